"""Forecasts each past day as it could have been forecast on the day before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.asset import Asset
from central.assets.history import History, Singles
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.pooling.arrays import Flags
from central.pooling.record import conditions, learning
from central.pooling.record.calendar import SLOTS, Calendar
from central.pooling.record.past import Past
from protocol.day import DeliveryDay

# One whole day and the next morning are enough. Even an old record says more than a rating does.
_LEAST_RECENT_DAYS = 0.75
_LATELY_DAYS = 3
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Record:
    """Of assets of one kind. Arrays are by day, asset and slot; powers are magnitudes, and NaN where there is none."""

    kind: AssetKind
    assets: tuple[str, ...]
    calendar: Calendar
    real_kw: Singles
    is_early: Flags
    expected_kw: Singles
    variance_kw2: Singles
    # By day and slot, for PV with weather.
    clearness: Floats | None = None

    def is_read_lately(self, day: int) -> Flags:
        """By asset, as known at that day's gate."""
        recent = slice(max(day - _LATELY_DAYS, 0), day)
        is_read = ~np.isnan(self.real_kw[recent])
        is_read[-1:] &= self.is_early[recent][-1:]
        return np.asarray(is_read.any(axis=(0, 2)))


class Hindcast:
    """The records of assets of one kind, all of which `history` must have, over days that follow each other."""

    def __init__(self, history: History, assets: Sequence[Asset], days: Sequence[DeliveryDay]) -> None:
        self._kind, self._names = assets[0].kind, tuple(asset.name for asset in assets)
        rules = self._kind.rules
        self._rated_kw = np.array([asset.rated_kw for asset in assets])
        self._calendar = calendar = Calendar(days, rules.follows_sun)
        row_of = {name: row for row, name in enumerate(history.assets)}
        rows = [row_of[asset.name] for asset in assets]
        self._real_kw = np.maximum(calendar.by_slot(history.start, history.power_kw[rows]) * rules.power_sign, 0)
        outlasting_steps = calendar.by_slot(history.start, history.outlasting_steps[rows])
        self._is_early = outlasting_steps <= calendar.spare_steps[:, None]
        self._weather = np.full((len(days), SLOTS), np.nan)
        if history.weather:
            self._weather = (conditions.sunshine_w_m2 if rules.follows_sun else conditions.heating_degrees_k)(
                history.weather, calendar
            )
        has_readings = np.asarray(~np.isnan(self._real_kw).all(axis=(1, 2)))
        self.uses_weather = conditions.days_with_weather(self._weather, has_readings)
        self._records: dict[bool, Record] = {}

    def record_for(self, day: int) -> Record:
        """A day without weather is judged by how forecasts without weather have done."""
        uses_weather = bool(self.uses_weather[day])
        if uses_weather not in self._records:
            self._records[uses_weather] = self._record(uses_weather)
        return self._records[uses_weather]

    def _record(self, uses_weather: bool) -> Record:
        weather = self._weather if uses_weather else np.ones(self._weather.shape)
        expected_kw, variance_kw2 = np.empty_like(self._real_kw), np.empty_like(self._real_kw)
        at_once = max(_CELLS_AT_ONCE // weather.size, 1)
        for first in range(0, len(self._rated_kw), at_once):
            rows = slice(first, first + at_once)
            expected_kw[:, rows], variance_kw2[:, rows] = self._forecast(rows, weather[:, None])
        clearness = conditions.clearness(weather) if uses_weather and self._kind.rules.follows_sun else None
        return Record(
            self._kind, self._names, self._calendar, self._real_kw, self._is_early, expected_kw, variance_kw2, clearness
        )

    def _forecast(self, rows: slice, weather: Floats) -> tuple[Floats, Floats]:
        real_kw, has_weather = self._real_kw[:, rows].astype(float), ~np.isnan(weather)
        past = Past(~np.isnan(real_kw) & has_weather, self._is_early[:, rows])
        weather = np.nan_to_num(weather)
        if self._kind.rules.follows_sun:
            expected_kw, variance_of = learning.pv_forecast_kw(past, real_kw, weather), learning.pv_variance_kw2
        else:
            expected_kw = learning.heat_pump_forecast_kw(past, real_kw, weather, self._calendar.is_weekend)
            variance_of = learning.heat_pump_variance_kw2
        expected_kw = np.minimum(expected_kw, self._rated_kw[rows, None])
        is_forecast = has_weather & (past.recent_days >= _LEAST_RECENT_DAYS)
        variance_kw2 = variance_of(past.where(is_forecast), real_kw, expected_kw)
        return np.where(is_forecast, expected_kw, np.nan), np.where(is_forecast, variance_kw2, np.nan)
