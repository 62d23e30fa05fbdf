"""A heat pump. Its power is forecast from the daily mean temperature: BDEW's load profile over an air-source COP."""

from collections.abc import Sequence

import numpy as np

from central.assets.asset import Asset
from central.assets.kinds import KindRules
from central.assets.units import Floats
from central.assets.weather import Weather
from protocol.messages import Action

# Without a yearly heat demand, a pump is taken to run flat out at this temperature.
_DESIGN_TEMPERATURE_C = -12.0
# The profile's sum over a year of German weather: a sine of 9.5 +- 9.5 degrees stands in for that.
_TYPICAL_YEAR_C = 9.5 + 9.5 * np.sin(np.linspace(0, 2 * np.pi, 365, endpoint=False))


def forecast_heat_pumps_kw(assets: Sequence[Asset], weather: Weather) -> Floats:
    """By asset and step, negative. The daily mean is spread evenly over the day."""
    today_c = weather.daily_mean_temperatures_c[0]
    electrical = heat_factor(felt_temperature_c(weather.daily_mean_temperatures_c)) / cop(today_c)
    full_load = heat_factor(_DESIGN_TEMPERATURE_C) / cop(_DESIGN_TEMPERATURE_C)
    yearly_factor_h = 24 * sum(map(heat_factor, _TYPICAL_YEAR_C.tolist()))
    scale_kw = [
        asset.rated_kw / full_load if asset.yearly_heat_kwh is None else asset.yearly_heat_kwh / yearly_factor_h
        for asset in assets
    ]
    mean_kw = np.minimum(np.array(scale_kw) * electrical, [asset.rated_kw for asset in assets])
    return np.repeat(-mean_kw[:, None], len(weather.temperature_c), axis=1)


def felt_temperature_c(daily_means_c: Sequence[float]) -> float:
    """A building remembers: each earlier day weighs half as much as the next."""
    return float(np.average(daily_means_c, weights=0.5 ** np.arange(len(daily_means_c))))


def heat_factor(temperature_c: float) -> float:
    """A single-family house's daily heat demand, relative to that at 8 degrees."""
    celsius = min(temperature_c, 39.0)  # The curve has a pole at 40.
    curve = 1.6209544 / (1 + float((-37.1833141 / (celsius - 40)) ** 5.6727847)) + 0.0716431
    return curve + max(-0.04957 * celsius + 0.8401015, -0.002209 * celsius + 0.1074468)


def cop(air_c: float) -> float:
    """Air source, feeding radiators."""
    lift_k = max((40 - air_c) - air_c, 15.0)
    return 0.85 * (6.08 - 0.0941 * lift_k + 0.000464 * lift_k**2)


# SG Ready can only block.
RULES = KindRules(
    "heat pump", Action.CAP_CONSUMPTION, (0.0,), lambda assets, weather, _: forecast_heat_pumps_kw(assets, weather)
)
