"""Day-ahead forecasts from an asset's own readings. Arrays are by day, asset and slot, and powers are magnitudes.

No one simple forecast suits every house, so several are blended by how well each has done for this asset.
"""

import numpy as np

from central.assets.units import Floats
from central.pooling.arrays import Flags, ratio
from central.pooling.record.past import Past, smoothed

# Pulls the blend towards equal weights, as a share of the forecasts' mean square.
_RIDGE = 0.005
_SIMILAR_DEGREES_K = 2.0
# Gives a pump that is expected to be off some variance too.
_IDLE_KW = 0.02


def heat_pump_forecast_kw(past: Past, real_kw: Floats, degrees_k: Floats, is_weekend: Flags) -> Floats:
    daily_k = degrees_k.mean(axis=(1, 2))
    age_days = np.abs(np.subtract.outer(np.arange(len(daily_k)), np.arange(len(daily_k))))
    likeness = np.exp(-0.5 * (np.subtract.outer(daily_k, daily_k) / _SIMILAR_DEGREES_K) ** 2) + 0.01
    weights = 0.95**age_days * likeness * np.where(np.equal.outer(is_weekend, is_weekend), 1.0, 0.5)
    by_similar_days = _per_unit(past.weighted_sums(real_kw, weights), past.weighted_sums(degrees_k, weights), 1)
    sums_kw, sums_k = past.sums(real_kw, 0.9), past.sums(degrees_k, 0.9)
    per_degree = [_per_unit(sums_kw, sums_k, width_slots) for width_slots in (0, 4)]
    usual_kw = _per_unit(past.sums(real_kw, 0.8), past.sums(1.0, 0.8), 1)
    latest_kw, latest_k = past.sums(real_kw, 0.6), past.sums(degrees_k, 0.6)
    forecasts_kw = [
        *(each * degrees_k * _latest_level(latest_kw, each * latest_k) ** 0.8 for each in per_degree),
        usual_kw * _latest_level(latest_kw, usual_kw * past.sums(1.0, 0.6)) ** 0.5,
        by_similar_days * degrees_k,
    ]
    return _blend(past, real_kw, forecasts_kw, 0.95)


def pv_forecast_kw(past: Past, real_kw: Floats, sunshine_w_m2: Floats) -> Floats:
    """A slot that never had a reading gets 0, since many inverters are silent at night."""
    sums_kw = past.sums(real_kw, 0.9)
    by_sunshine_kw = ratio(sums_kw, past.sums(sunshine_w_m2, 0.9)) * sunshine_w_m2
    return _blend(past, real_kw, [by_sunshine_kw, ratio(sums_kw, past.sums(1.0, 0.9))], 0.97)


def heat_pump_variance_kw2(past: Past, real_kw: Floats, expected_kw: Floats) -> Floats:
    """It grows with the expected power, by a factor that depends on the time of day."""
    error_kw = real_kw - expected_kw
    # Drawing more than expected breaks no promise, so it says less about the risk.
    squares = past.sums(np.where(error_kw > 0, 0.5 * error_kw, error_kw) ** 2, 0.9)
    sizes = past.sums(expected_kw + _IDLE_KW, 0.9)
    all_day = ratio(squares.sum(axis=2, keepdims=True), sizes.sum(axis=2, keepdims=True), expected_kw)
    by_slot = ratio(smoothed(squares, 1), smoothed(sizes, 1), all_day)
    return (0.7 * by_slot + 0.3 * all_day) * (expected_kw + _IDLE_KW)


def pv_variance_kw2(past: Past, real_kw: Floats, expected_kw: Floats) -> Floats:
    squares = smoothed(past.sums((real_kw - expected_kw) ** 2, 0.97), 2)
    usual_error_kw = np.sqrt(ratio(squares, smoothed(past.sums(1.0, 0.97), 2), expected_kw**2))
    variance_kw2: Floats = usual_error_kw * expected_kw
    return variance_kw2


def _per_unit(sums_kw: Floats, sums: Floats, width_slots: float) -> Floats:
    """A slot that never had a reading gets the mean of the day."""
    part, whole = (smoothed(each, width_slots) + 1e-3 * each.mean(axis=2, keepdims=True) for each in (sums_kw, sums))
    return ratio(part, whole)


def _latest_level(real_kw: Floats, fitted_kw: Floats) -> Floats:
    """How the last two or three days compare with the longer habit, as when a house stands empty."""
    return np.clip(ratio(real_kw.sum(axis=2, keepdims=True), fitted_kw.sum(axis=2, keepdims=True), 1.0), 0.0, 4.0)


def _blend(past: Past, real_kw: Floats, forecasts_kw: list[Floats], decay: float) -> Floats:
    count, with_real_kw = len(forecasts_kw), np.stack([*forecasts_kw, real_kw], axis=3)
    stacked = with_real_kw[..., :count]
    products = past.where(past.recent_days > 1).products(stacked, with_real_kw, decay)
    among, with_real = products[..., :count], products[..., count:]
    ridge = _RIDGE * np.trace(among, axis1=2, axis2=3)[..., None, None] / count + 1e-9
    weights = np.maximum(np.linalg.solve(among + ridge * np.eye(count), with_real + ridge / count), 0.0)
    blend_kw: Floats = (stacked @ ratio(weights, weights.sum(axis=2, keepdims=True), 1 / count))[..., 0]
    return blend_kw
