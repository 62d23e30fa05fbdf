"""What the assets' records say about one delivery day."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from central.assets.asset import Asset
from central.assets.history import History
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.pooling.record.errors import CALIBRATED_AFTER_DAYS, days_of_errors, quantile_shares, window_of
from central.pooling.record.hindcast import Hindcast, Record
from protocol.day import DeliveryDay

# The longest window of errors, and four weeks before it for the forecasts to settle.
HISTORY_DAYS = 84
# A controller and a circulation pump. A heat pump that never draws less has not been seen idle.
_MOST_STANDBY_KW = 0.25
_STANDBY_QUANTILE = 0.05


class DayRecord:
    """Of assets of one kind, by name. Arrays are by the day's steps, and powers are magnitudes."""

    def __init__(self, record: Record, day: int) -> None:
        self.record, self._day = record, day
        # Those of the record that have a say.
        self.days = window_of(record.kind, day)
        self._slots = record.calendar.slots_of_steps[day]
        is_forecast = ~np.isnan(record.expected_kw[day, :, 0])
        self._row_of = {record.assets[row]: row for row in np.flatnonzero(is_forecast).tolist()}

    def expected_kw(self, asset: str) -> Floats | None:
        row = self._row_of.get(asset)
        return None if row is None else self.record.expected_kw[self._day, row, self._slots].astype(float)

    @cached_property
    def calibrated(self) -> frozenset[str]:
        """The assets that have a forecast, recent readings, and enough errors to judge it by."""
        days = days_of_errors(self.record, self._day) * self.record.is_read_lately(self._day)
        return frozenset(name for name, row in self._row_of.items() if days[row] >= CALIBRATED_AFTER_DAYS)

    def standby_kw(self, asset: str) -> float:
        """What a heat pump draws even while it is blocked."""
        if self.record.kind.rules.power_sign > 0 or (row := self._row_of.get(asset)) is None:
            return 0.0
        seen_kw = self.record.real_kw[self.days.start : self._day - 1, row]
        seen_kw = seen_kw[~np.isnan(seen_kw)]
        idle_kw = float(np.quantile(seen_kw, _STANDBY_QUANTILE)) if len(seen_kw) else 0.0
        return idle_kw if idle_kw <= _MOST_STANDBY_KW else 0.0

    def shares(self, assets: Sequence[str], weights: Floats, steps: Sequence[int], chances: Sequence[float]) -> Floats:
        """See `quantile_shares`."""
        rows = np.array([self._row_of[name] for name in assets])
        return quantile_shares(self.record, self._day, rows, weights, self._slots[list(steps)], chances)


def day_records(history: History | None, assets: Sequence[Asset], day: DeliveryDay) -> dict[AssetKind, DayRecord]:
    if history is None:
        return {}
    past_days = min((day.date - DeliveryDay.containing(history.start, day.timezone).date).days, HISTORY_DAYS)
    days = [day.shifted(-back) for back in range(past_days, -1, -1)]
    known, records = set(history.assets), {}
    for kind in AssetKind:
        if past_days > 0 and (read := [asset for asset in assets if asset.kind is kind and asset.name in known]):
            records[kind] = DayRecord(Hindcast(history, read, days).record_for(past_days), past_days)
    return records
