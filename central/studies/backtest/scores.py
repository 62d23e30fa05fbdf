"""A pool's promises against its readings, at the readings' own step."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from central.assets.units import Floats
from central.pooling.kept import LEAST_SCORED_DAYS, Kept, is_clearly_below, kept_of
from central.studies.backtest.promises import PoolPromises, steps_of
from protocol.day import DeliveryDay

LEARNING_DAYS = 28


@dataclass(frozen=True, eq=False)
class PoolScore:
    pool: PoolPromises
    confidence: float
    # Only days after the pool's first weeks, on which it was calibrated and all its members have readings.
    by_day: dict[DeliveryDay, Kept]

    @property
    def name(self) -> str:
        count, kind = int(self.pool.counted_members.max()) or len(self.pool.members), self.pool.kind.rules.noun
        return f"{self.pool.node} ({count} {kind}{'s' * (count > 1)})"

    @cached_property
    def total(self) -> Kept | None:
        """`None` if the history is too short to say."""
        return sum(self.by_day.values(), Kept()) if len(self.by_day) >= LEAST_SCORED_DAYS else None

    @property
    def is_below(self) -> bool:
        return is_clearly_below(list(self.by_day.values()), self.confidence)

    @property
    def by_month(self) -> dict[str, Kept]:
        months: dict[str, Kept] = defaultdict(Kept)
        for day, kept in self.by_day.items():
            months[f"{day.date:%Y-%m}"] += kept
        return dict(months)

    def worst_days(self, count: int) -> list[DeliveryDay]:
        broken = [day for day, kept in self.by_day.items() if kept.missing_kwh > 0]
        return sorted(broken, key=lambda day: -self.by_day[day].missing_kwh)[:count]


def score(pool: PoolPromises, days: Sequence[DeliveryDay], confidence: float) -> PoolScore:
    promised_kw, real_kw = (_by_reading(pool, values) for values in (pool.promised_kw, pool.real_kw))
    by_day = {}
    for day in days[pool.first_day + LEARNING_DAYS :]:
        at = steps_of(day, days)
        if pool.is_calibrated[at.start] and not np.isnan(real_kw[at]).all():
            by_day[day] = kept_of(promised_kw[at], real_kw[at], pool.counted_members[at])
    return PoolScore(pool, confidence, by_day)


def _by_reading(pool: PoolPromises, values: Floats) -> Floats:
    """An hourly reading can only be held against the hour's mean promise."""
    reading = np.append(0, np.cumsum(~pool.continues[:-1]))
    means: Floats = (np.bincount(reading, values) / np.bincount(reading))[reading]
    return means
