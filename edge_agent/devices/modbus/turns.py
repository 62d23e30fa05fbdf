"""Who speaks next on a connection."""

import threading
import time
from dataclasses import dataclass
from enum import IntEnum

# One rank is worth this much waiting, so that a busy line starves nobody.
_RANK_S = 2.0
# A silent unit does not slip in between the requests of one switching or sample.
_LULL_S = 0.05


class Rank(IntEnum):
    """The lowest goes first."""

    WRITE = 0
    CONTROL = 1
    SAMPLE = 2
    SILENT = 3


@dataclass(frozen=True, eq=False)
class _Waiter:
    unit: int
    rank: Rank
    due_s: float


class Turns:
    """One request at a time has the line, and a unit has one request open at most."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[_Waiter] = []
        self._speaker: int | None = None
        self._busy: set[int] = set()
        self._rests_until_s: dict[int, float] = {}
        self._lull_at_s = 0.0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def take(self, unit: int, rank: Rank) -> None:
        with self._changed:
            waiter = _Waiter(unit, rank, time.monotonic() + rank * _RANK_S)
            self._waiting.append(waiter)
            try:
                while self._next(now_s := time.monotonic()) is not waiter:
                    rest_s = self._ready_at_s(waiter) - now_s
                    self._changed.wait(rest_s if rest_s > 0 else None)
            finally:
                self._waiting.remove(waiter)
                self._changed.notify_all()
            self._speaker = unit
            self._busy.add(unit)

    def step_aside(self, unit: int) -> None:
        """Lets other units have the line while this one's reply is still awaited."""
        with self._changed:
            if self._speaker == unit:
                self._speaker = None
                self._changed.notify_all()

    def finish(self, unit: int, rest_s: float, *, answered: bool) -> None:
        with self._changed:
            self.step_aside(unit)
            self._busy.discard(unit)
            self._rests_until_s[unit] = time.monotonic() + rest_s
            if answered:
                self._lull_at_s = time.monotonic() + _LULL_S
            self._changed.notify_all()

    def _ready_at_s(self, waiter: _Waiter) -> float:
        lull_at_s = min(self._lull_at_s, waiter.due_s) if waiter.rank is Rank.SILENT else 0
        return max(self._rests_until_s.get(waiter.unit, 0), lull_at_s)

    def _next(self, now_s: float) -> _Waiter | None:
        if self._speaker is not None:
            return None
        ready = [each for each in self._waiting if each.unit not in self._busy and self._ready_at_s(each) <= now_s]
        return min(ready, key=lambda waiter: waiter.due_s, default=None)
