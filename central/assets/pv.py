"""A PV plant. Its feed-in is forecast from the sunshine, by pvlib's models."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from central.assets.asset import CAPS_PERCENT, Asset
from central.assets.kinds import KindRules
from central.assets.units import Floats
from central.assets.weather import Weather
from protocol.day import STEP, DeliveryDay
from protocol.messages import Action

_TEMPERATURE_COEFFICIENT_PER_K = -0.004
_SYSTEM_EFFICIENCY = 0.86 * 0.96  # PVWatts' default losses, then its inverter


def forecast_pv_kw(assets: Sequence[Asset], weather: Weather, day: DeliveryDay) -> Floats:
    """By asset and step."""
    # pvlib and pandas take a second to load.
    import pandas as pd
    from pvlib import irradiance, pvsystem, solarposition, temperature

    middles = pd.date_range(day.start + STEP / 2, periods=day.steps, freq=STEP)
    sun_w_m2 = weather.global_horizontal_w_m2
    by_place = defaultdict(list)
    for row, asset in enumerate(assets):
        if roof := asset.roof:
            # A tenth of a degree moves the sun by under half a minute.
            place = (round(roof.latitude_deg, 1), round(roof.longitude_deg, 1))
            by_place[place].append((row, asset.rated_kw, roof.tilt_deg, roof.azimuth_deg))
    power_kw = np.zeros((len(assets), day.steps))
    for place, plants in by_place.items():
        sun = solarposition.get_solarposition(middles, *place)
        zenith_deg, sun_azimuth_deg = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
        split = irradiance.erbs(sun_w_m2, zenith_deg, middles.day_of_year.to_numpy())
        rows, rated_kw, tilt_deg, azimuth_deg = (np.array(column)[:, None] for column in zip(*plants, strict=True))
        plane_w_m2 = irradiance.get_total_irradiance(
            tilt_deg, azimuth_deg, zenith_deg, sun_azimuth_deg, split["dni"], sun_w_m2, split["dhi"]
        )["poa_global"]
        cell_c = temperature.faiman(plane_w_m2, weather.temperature_c, weather.wind_m_s)
        direct_kw = pvsystem.pvwatts_dc(plane_w_m2, cell_c, rated_kw, _TEMPERATURE_COEFFICIENT_PER_K)
        power_kw[rows[:, 0]] = np.clip(np.nan_to_num(direct_kw) * _SYSTEM_EFFICIENCY, 0, rated_kw)
    return power_kw


RULES = KindRules("PV plant", Action.CAP_FEED_IN, CAPS_PERCENT, forecast_pv_kw, follows_sun=True, is_renewable=True)
