"""An APScheduler trigger that keeps the time of a `Clock`, however fast that runs."""

import math
from datetime import datetime, timedelta

from apscheduler.triggers.base import BaseTrigger

from protocol.clock import Clock
from protocol.day import STEP, step_start

# Real times are rounded to this, which must not make a tick come before its quarter hour.
_RESOLUTION = timedelta(microseconds=1)


def ticks_per_step(interval_s: float) -> int:
    return math.ceil(STEP.total_seconds() / interval_s)


class Ticks(BaseTrigger):  # type: ignore[misc]
    """Fires at least every `interval_s`, evenly within each quarter hour, and skips the ticks that it has missed.

    The first tick is at the quarter hour's start, or half a period later if `centred`.
    """

    def __init__(self, clock: Clock, interval_s: float, *, centred: bool = False) -> None:
        self._clock = clock
        self._per_step = ticks_per_step(interval_s)
        self._phase = 0.5 if centred else 0.0

    def after(self, moment: datetime) -> datetime:
        """The first tick after `moment`, in the clock's time."""
        start = step_start(moment)
        index = math.floor((moment - start) / STEP * self._per_step - self._phase)
        while (tick := start + STEP * (index + self._phase) / self._per_step) <= moment:
            index += 1
        return tick

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return max(self._clock.real_time_of(self.after(self._clock.now())), now) + _RESOLUTION
