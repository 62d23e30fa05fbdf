"""Each day's promise of each pool, made by the market's own code from what was known on the day before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.asset import Asset
from central.assets.history import History
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.market.settings import PoolingSettings
from central.pooling.arrays import Flags
from central.pooling.forecast import expected_with_risk
from central.pooling.record.calendar import SLOTS
from central.pooling.record.day_record import DayRecord
from central.pooling.record.hindcast import Hindcast
from protocol.day import STEP, DeliveryDay


@dataclass(frozen=True, eq=False)
class PoolPromises:
    """Arrays are by step from the first day's start, and powers are magnitudes."""

    node: str
    kind: AssetKind
    members: tuple[Asset, ...]
    # The position of the first day with a reading.
    first_day: int
    promised_kw: Floats
    # Of the members that the promise counted on; NaN unless all of them have a reading.
    real_kw: Floats
    counted_members: Floats
    is_calibrated: Flags
    # The steps in which every member's reading lasts into the next one.
    continues: Flags
    # For each day with a promise.
    used_weather: list[bool]


def days_of(history: History, timezone: str) -> list[DeliveryDay]:
    """From that of the first reading through the one after the last."""
    first, last = (DeliveryDay.containing(moment, timezone) for moment in (history.start, history.end - STEP))
    return [first.shifted(days) for days in range((last.date - first.date).days + 2)]


def promises(
    assets: Sequence[Asset], history: History, days: Sequence[DeliveryDay], settings: PoolingSettings
) -> list[PoolPromises]:
    """Each node's assets of a kind are one pool."""
    pools = defaultdict(list)
    for asset in assets:
        pools[asset.node, asset.kind].append(asset)
    return [_of_pool(pools[key], history, days, settings) for key in sorted(pools)]


def steps_of(day: DeliveryDay, days: Sequence[DeliveryDay]) -> slice:
    return slice(days[0].step_of(day.start), days[0].step_of(day.end))


def _of_pool(
    members: list[Asset], history: History, days: Sequence[DeliveryDay], settings: PoolingSettings
) -> PoolPromises:
    kind, steps = members[0].kind, days[0].step_of(days[-1].end)
    row_of = {name: row for row, name in enumerate(history.assets)}
    read = [asset for asset in members if asset.name in row_of]
    rows = [row_of[asset.name] for asset in read]
    span = slice(days[0].step_of(history.start), days[0].step_of(history.end))
    readings_kw, continues = np.full((len(read), steps), np.nan, np.float32), np.zeros(steps, dtype=bool)
    readings_kw[:, span] = np.maximum(history.power_kw[rows] * kind.rules.power_sign, 0)
    is_read = ~np.isnan(readings_kw)
    continues[span] = ((history.outlasting_steps[rows] > 0) | ~is_read[:, span]).all(axis=0) & is_read[:, span].any(
        axis=0
    )
    first_day = int(is_read.any(axis=0).argmax()) // SLOTS
    promised_kw, real_kw, counted = np.zeros(steps), np.full(steps, np.nan), np.zeros(steps)
    is_calibrated = np.zeros(steps, dtype=bool)
    weather_days = []
    for day, record, present, uses_weather in _days_with_members(read, history, days):
        weather_days.append(uses_weather)
        today, at = [read[row] for row in present], steps_of(day, days)
        baseline_kw, risk = expected_with_risk(today, day, None, {}, {kind: record}, settings)
        share = risk.sure_share(today, baseline_kw, np.ones(baseline_kw.shape))
        promised_kw[at] = np.floor(share * np.abs(baseline_kw).sum(axis=0) * 1000) / 1000
        real_kw[at], counted[at] = readings_kw[present, at].sum(axis=0), len(today)
        is_calibrated[at] = 2 * sum(map(risk.is_calibrated, today)) > len(today)
    return PoolPromises(
        members[0].node,
        kind,
        tuple(members),
        first_day,
        promised_kw,
        real_kw,
        counted,
        is_calibrated,
        continues,
        weather_days,
    )


def _days_with_members(
    assets: list[Asset], history: History, days: Sequence[DeliveryDay]
) -> Iterator[tuple[DeliveryDay, DayRecord, list[int], bool]]:
    if not assets:
        return
    hindcast = Hindcast(history, assets, days)
    for index, day in enumerate(days):
        record = hindcast.record_for(index)
        # Readings do not say when a contract ends, so an asset counts as gone once they stop.
        if present := np.flatnonzero(
            record.is_read_lately(index) & ~np.isnan(record.expected_kw[index, :, 0])
        ).tolist():
            yield day, DayRecord(record, index), present, bool(hindcast.uses_weather[index])
