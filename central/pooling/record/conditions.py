"""The weather as the forecasts use it, by day and slot."""

from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from central.assets.history import WeatherHistory
from central.assets.units import Floats
from central.pooling.arrays import Flags, ratio
from central.pooling.record.calendar import Calendar
from central.pooling.record.past import smoothed
from protocol.day import STEP_H

_HEATING_LIMIT_C = 15.0
# Hot water and standby draw about as much as this many degrees of heating.
_BASE_LOAD_K = 3.0
# A house follows the air quickly through its controller, and slowly through its walls.
_LAGS_H = (2.0, 24.0)
# Keeps the ratio of power to sunshine finite at dawn.
_TWILIGHT_W_M2 = 10.0
_CLEAREST_OF_DAYS = 21


def heating_degrees_k(weather: WeatherHistory, calendar: Calendar) -> Floats:
    """What a heat pump's power is about proportional to; NaN on days without weather."""
    is_known = ~np.isnan(weather.temperature_c)
    known_c, lagged_c = np.nan_to_num(weather.temperature_c).astype(float), np.zeros(len(is_known))
    for lag_h in _LAGS_H:
        sums_c, counts = (_faded(each, np.exp(-STEP_H / lag_h)) for each in (known_c, is_known * 1.0))
        lagged_c += ratio(sums_c, counts) / len(_LAGS_H)
    degrees_k = np.where(is_known, _BASE_LOAD_K + np.maximum(_HEATING_LIMIT_C - lagged_c, 0.0), np.nan)
    return _whole_days(calendar.by_slot(weather.start, degrees_k[None].astype(np.float32))[:, 0].astype(float))


def sunshine_w_m2(weather: WeatherHistory, calendar: Calendar) -> Floats:
    """What PV's power is about proportional to; NaN on days without weather."""
    by_slot = calendar.by_slot(weather.start, weather.global_horizontal_w_m2[None])[:, 0]
    return _whole_days(np.maximum(by_slot.astype(float), 0.0)) + _TWILIGHT_W_M2


def clearness(sunshine: Floats) -> Floats:
    """The sunshine around each slot and over its day, as a share of the most in recent weeks."""
    known = np.nan_to_num(sunshine)
    padded = np.vstack([np.zeros((_CLEAREST_OF_DAYS - 1, known.shape[1])), known])
    clearest = sliding_window_view(padded, _CLEAREST_OF_DAYS, axis=0).max(axis=2)
    daily = ratio(known.sum(axis=1, keepdims=True), clearest.sum(axis=1, keepdims=True))
    return (ratio(smoothed(known, 6), smoothed(clearest, 6)) + daily) / 2


def days_with_weather(values: Floats, has_readings: Flags) -> Flags:
    """Those for which the weather can be used: it is known for the day, and for most recent days with readings."""
    is_known = ~np.isnan(values[:, 0])
    # Two days back, because whether yesterday has readings may not be known yet.
    both, read = (
        _faded(np.append(np.zeros(2), each * 1.0)[:-2], 0.95) for each in (is_known & has_readings, has_readings)
    )
    return np.asarray(is_known & (both >= 0.7 * read))


def _faded(values: Floats, decay: float) -> Floats:
    """Each value plus those before it, which shrink by `decay` with each position."""
    return np.fromiter(accumulate(values.tolist(), lambda before, value: decay * before + value), float)


def _whole_days(values: Floats) -> Floats:
    """Bridges short gaps, and blanks a day with more."""
    slots = np.arange(values.shape[1])
    for day in np.flatnonzero(np.isnan(values).any(axis=1)):
        is_known = ~np.isnan(values[day])
        values[day] = np.interp(slots, slots[is_known], values[day, is_known]) if is_known.mean() >= 0.9 else np.nan
    return values
