"""What each asset is expected to do without a call."""

from collections.abc import Mapping, Sequence

import numpy as np

from central.market.asset import Asset, AssetKind
from central.market.offer import Floats
from central.market.weather import Weather
from central.pooling.heat_pump import forecast_heat_pumps_kw
from central.pooling.pv import forecast_pv_kw
from protocol.day import DeliveryDay


def expected_power_kw(
    assets: Sequence[Asset], day: DeliveryDay, weather: Weather | None, reported_kw: Mapping[str, Floats]
) -> Floats:
    """By asset and step, signed: the reported baseline, else the forecast, else 0, which offers nothing."""
    power_kw = np.full((len(assets), day.steps), np.nan)
    for row, asset in enumerate(assets):
        if asset.name in reported_kw:
            power_kw[row] = reported_kw[asset.name]
    has_gaps = np.isnan(power_kw).any(axis=1)
    is_pv = np.array([asset.kind is AssetKind.PV for asset in assets], dtype=bool)
    for of_kind in (is_pv, ~is_pv):
        rows = np.flatnonzero(has_gaps & of_kind)
        if weather is not None and len(rows):
            chosen = [assets[row] for row in rows.tolist()]
            forecast_kw = (
                forecast_pv_kw(chosen, weather, day) if of_kind is is_pv else forecast_heat_pumps_kw(chosen, weather)
            )
            power_kw[rows] = np.where(np.isnan(power_kw[rows]), forecast_kw, power_kw[rows])
    rated_kw = np.array([asset.rated_kw for asset in assets])
    within_rating_kw: Floats = np.clip(
        np.nan_to_num(power_kw), (-rated_kw * ~is_pv)[:, None], (rated_kw * is_pv)[:, None]
    )
    return within_rating_kw
