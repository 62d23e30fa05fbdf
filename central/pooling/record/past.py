"""Sums over the past as it was known on the day before. All learning goes through here, so none can look ahead."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from central.assets.units import Floats
from central.pooling.arrays import Flags
from central.pooling.record.calendar import SLOTS, slots_apart

_OLDEST_SIMILAR_DAY = 56


@dataclass(frozen=True, eq=False)
class Past:
    """Arrays are by day, asset and slot. `is_early` marks the readings that had ended by their own day's cut-off."""

    is_known: Flags
    is_early: Flags

    def where(self, is_usable: Flags) -> "Past":
        return Past(self.is_known & is_usable, self.is_early)

    def sums(self, values: Floats | float, decay: float) -> Floats:
        """For each day, the sum of the known values before it. A day's weight shrinks by `decay` with each day."""
        known = np.where(self.is_known, values, 0.0)
        return _carried(known, known * self.is_early, decay)

    def products(self, left: Floats, right: Floats, decay: float) -> Floats:
        """As `sums`, but over all slots, for each product of an entry on the last axis of one and of the other."""

        def daily(counts: Flags) -> Floats:
            return np.where(counts[..., None], left, 0.0).swapaxes(2, 3) @ np.where(counts[..., None], right, 0.0)

        return _carried(daily(self.is_known), daily(self.is_known & self.is_early), decay)

    def weighted_sums(self, values: Floats | float, weights: Floats) -> Floats:
        """As `sums`, where `weights[day, earlier]` says how much an earlier day counts."""
        known = np.where(self.is_known, values, 0.0)
        sums = np.zeros(known.shape)
        for day in range(1, len(known)):
            whole = slice(max(day - _OLDEST_SIMILAR_DAY, 0), day - 1)
            sums[day] = np.tensordot(weights[day, whole], known[whole], 1)
            sums[day] += weights[day, day - 1] * known[day - 1] * self.is_early[day - 1]
        return sums

    @cached_property
    def recent_days(self) -> Floats:
        """By day and asset: how many days' worth of readings there are, with old ones counting less."""
        days: Floats = self.sums(1.0, 0.98).mean(axis=2, keepdims=True)
        return days


def smoothed(values: Floats, width_slots: float) -> Floats:
    """Over the time of day."""
    if not width_slots:
        return values
    weights = np.exp(-0.5 * (slots_apart(np.arange(SLOTS)) / width_slots) ** 2)
    means: Floats = values @ (weights / weights.sum(axis=0))
    return means


def _carried(whole_days: Floats, mornings: Floats, decay: float) -> Floats:
    sums, before = np.zeros(whole_days.shape), np.zeros(whole_days.shape[1:])
    for day in range(1, len(sums)):
        before *= decay
        sums[day] = before + mornings[day - 1]
        before += whole_days[day - 1]
    return sums
