"""When a search has to stop."""

import threading
import time
from typing import Any


class Deadline:
    """Passes at a time, or earlier once `end` is called. It is pickled as the seconds left, since clocks differ."""

    def __init__(self, left_s: float) -> None:
        self._at_s = time.monotonic() + left_s
        self._ended = threading.Event()

    def left_s(self) -> float:
        return 0.0 if self._ended.is_set() else max(self._at_s - time.monotonic(), 0.0)

    def has_passed(self) -> bool:
        return self.left_s() == 0

    def end(self) -> None:
        self._ended.set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.left_s(),)
