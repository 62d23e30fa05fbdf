"""When a search has to stop."""

import math
import time
from typing import Any


class Deadline:
    """Passes at a time, or earlier once `end` is called. It is pickled as the seconds left, since clocks differ."""

    def __init__(self, left_s: float, outer: "Deadline | None" = None) -> None:
        self._at_s = time.monotonic() + left_s
        self._outer = outer

    def left_s(self) -> float:
        if self._outer is not None and self._outer.has_passed():
            return 0.0
        return max(self._at_s - time.monotonic(), 0.0)

    def share(self, share: float, less_s: float = 0.0) -> "Deadline":
        """A deadline for part of the time left, which also passes if this one is ended."""
        return Deadline(max(self.left_s() * share - less_s, 0.0), self)

    def has_passed(self) -> bool:
        return self.left_s() == 0

    def end(self) -> None:
        self._at_s = -math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.left_s(),)
