"""Repeating tasks, each on a thread of its own. They wait on the monotonic clock, so setting the time stalls none."""

import logging
import math
import threading
import time
from collections.abc import Callable
from datetime import datetime

from protocol.clock import Clock
from protocol.day import STEP, step_start

logger = logging.getLogger(__name__)

# May return a time at which it wants to run again, ahead of its next tick.
Task = Callable[[], datetime | None]

_SHORTEST_WAIT_S = 0.001


def ticks_per_step(interval_s: float) -> int:
    return math.ceil(STEP.total_seconds() / interval_s)


def next_tick(moment: datetime, interval_s: float, *, centred: bool = False) -> datetime:
    """Ticks come at least every `interval_s`, evenly within each quarter hour: from its start, or half a period on."""
    start, per_step, phase = step_start(moment), ticks_per_step(interval_s), 0.5 if centred else 0.0
    index = math.floor((moment - start) / STEP * per_step - phase)
    while (tick := start + STEP * (index + phase) / per_step) <= moment:
        index += 1
    return tick


class Loop:
    def __init__(self, name: str, task: Task, clock: Clock, interval_s: float, *, centred: bool = False) -> None:
        self.name = name
        self._task = task
        self._clock = clock
        self._interval_s = interval_s
        self._centred = centred
        self._stopping = False
        self._busy_since_s: float | None = None
        self._logged: str | None = None
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.woken = threading.Event()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self.woken.set()

    def join(self, timeout_s: float) -> None:
        if self._thread.ident is not None:
            self._thread.join(timeout_s)

    def hangs_for(self, real_s: float) -> bool:
        since_s = self._busy_since_s
        return not self._thread.is_alive() or (since_s is not None and time.monotonic() - since_s > real_s)

    def step(self) -> float:
        """Runs the task once, and returns how long to wait, in the clock's seconds."""
        self.woken.clear()
        # From before the task, so that a tick that falls due meanwhile is not skipped.
        due = next_tick(self._clock.now(), self._interval_s, centred=self._centred)
        try:
            due = min(due, self._task() or due)
            self._logged = None
        except Exception as error:
            if repr(error) != self._logged:
                logger.exception("%s failed", self.name)
            self._logged = repr(error)
        return min(max((due - self._clock.now()).total_seconds(), 0.0), self._interval_s)

    def _run(self) -> None:
        while not self._stopping:
            self._busy_since_s = time.monotonic()
            wait_s = self.step()
            self._busy_since_s = None
            if not self._stopping:
                self.woken.wait(max(self._clock.real_duration_s(wait_s), _SHORTEST_WAIT_S))
