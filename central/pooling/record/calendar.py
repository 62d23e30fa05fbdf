"""Days side by side, so that a quarter hour can be compared with the same one on other days."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from central.assets.history import Singles
from protocol.day import STEP, DeliveryDay

SLOTS = 96
# Readings that end later on the day before are not used, which leaves them time to arrive before any usual gate.
READINGS_UNTIL = time(10)

Indices = NDArray[np.intp]


class Calendar:
    """Every day has 96 slots. Households follow the clock, whereas the sun ignores summer time."""

    def __init__(self, days: Sequence[DeliveryDay], follows_sun: bool) -> None:
        self.days = days
        self.slots_of_steps = [_slots(day, follows_sun) for day in days]
        self.is_weekend = np.array([day.date.weekday() >= 5 for day in days])
        # By day and slot, counted from the first day's start; -1 for the hour that the clocks skip.
        self._steps = np.full((len(days), SLOTS), -1)
        for row, (day, slots) in enumerate(zip(days, self.slots_of_steps, strict=True)):
            self._steps[row, slots] = days[0].step_of(day.start) + np.arange(day.steps)
        cut_offs = [days[0].step_of(datetime.combine(day.date, READINGS_UNTIL, ZoneInfo(day.timezone))) for day in days]
        # By day and slot: the steps from the slot's end until `READINGS_UNTIL`.
        self.spare_steps: Indices = np.array(cut_offs)[:, None] - self._steps - 1

    def by_slot(self, start: datetime, values: Singles | NDArray[np.uint8]) -> Singles:
        """Turns rows of steps from `start` into an array by day, row and slot. It is NaN where they do not reach."""
        steps = self._steps - self.days[0].step_of(start)
        is_there = (self._steps >= 0) & (steps >= 0) & (steps < values.shape[1])
        laid_out = np.full((len(values), *steps.shape), np.nan, np.float32)
        laid_out[:, is_there] = values[:, steps[is_there]]
        return np.ascontiguousarray(laid_out.swapaxes(0, 1))


def slots_apart(slots: Indices) -> Indices:
    """From each of these to every slot, the shorter way around the clock."""
    later: Indices = (np.arange(SLOTS) - slots[:, None]) % SLOTS
    return np.minimum(later, SLOTS - later)


def _slots(day: DeliveryDay, follows_sun: bool) -> Indices:
    def slot(step: int) -> int:
        local = day.local_time_of(step)
        summer_time = (local.dst() if follows_sun else None) or timedelta()
        return (local.hour * 4 + local.minute // 15 - summer_time // STEP) % SLOTS

    if day.steps == SLOTS:
        return (slot(0) + np.arange(SLOTS)) % SLOTS
    return np.array([slot(step) for step in range(day.steps)])
