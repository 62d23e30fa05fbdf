"""How far assets stray from their baselines when no record says so. Baselines are by member and step."""

from statistics import NormalDist

import numpy as np

from central.assets.units import Floats
from central.market.settings import PoolingSettings
from central.pooling.arrays import Flags, ratio

# In a quarter hour a real heat pump is on or off, so it strays by about as much as it draws.
_PUMP_OWN_SPREAD, _PUMP_COMMON_SPREAD = 1.0, 0.15
# A forecast that has only the rating or a yearly figure to go by can be far too high for a whole street.
_UNMEASURED_COMMON_SPREAD = 0.5
# Ratings often include a backup heater. Measured pumps drew half of the forecast from their rating, on average.
_SHARE_OF_RATED_FORECAST = 0.5
_PV_OWN_SPREAD, _PV_COMMON_SPREAD = 0.2, 0.5
# So that an asset is called now and then even before it has a record.
LEAST_SHARE = 0.02


def share_by_settings(baseline_kw: Floats, settings: PoolingSettings, chance: float) -> Floats:
    """By step: the part of their summed baseline that heat pumps stay below with this chance.

    Each pump strays from its baseline on its own, and all stray together with the weather; both are taken as normal.
    """
    spread = _spread(baseline_kw, settings.own_spread, settings.common_spread)
    return np.maximum(1 + NormalDist().inv_cdf(chance) * spread, 0.0) * baseline_kw.any(axis=0)


def cautious_heat_pump_share(baseline_kw: Floats, is_unmeasured: Flags, is_by_rating: Flags, chance: float) -> Floats:
    likely_kw = baseline_kw * np.where(is_by_rating, _SHARE_OF_RATED_FORECAST, 1.0)[:, None]
    common = np.where(is_unmeasured, _UNMEASURED_COMMON_SPREAD, _PUMP_COMMON_SPREAD)[:, None]
    share = _gamma_share(_spread(likely_kw, _PUMP_OWN_SPREAD, common), chance)
    return share * ratio(np.abs(likely_kw).sum(axis=0), np.abs(baseline_kw).sum(axis=0), 1.0)


def cautious_pv_share(baseline_kw: Floats, chance: float) -> Floats:
    """The forecast is taken as the median."""
    spread = _spread(baseline_kw, _PV_OWN_SPREAD, _PV_COMMON_SPREAD)
    return _gamma_share(spread, chance) / _gamma_share(spread, 0.5)


def _spread(baseline_kw: Floats, own: float, common: Floats | float) -> Floats:
    sizes_kw = np.abs(baseline_kw)
    variance_kw2 = own**2 * (sizes_kw**2).sum(axis=0) + (common * sizes_kw).sum(axis=0) ** 2
    return ratio(np.sqrt(variance_kw2), sizes_kw.sum(axis=0))


def _gamma_share(spread: Floats, chance: float) -> Floats:
    """Unlike a normal distribution, a gamma one knows that power has only one sign. Wilson and Hilferty's formula."""
    return np.maximum((1 - spread**2 / 9 + NormalDist().inv_cdf(chance) * spread / 3) ** 3, LEAST_SHARE)
