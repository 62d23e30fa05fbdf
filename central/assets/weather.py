"""The weather that forecasts start from."""

from dataclasses import dataclass

from central.assets.units import Floats


@dataclass(frozen=True, eq=False)
class Weather:
    # The delivery day's mean, then those of up to three days before it.
    daily_mean_temperatures_c: tuple[float, ...]
    # The rest are by step.
    temperature_c: Floats
    global_horizontal_w_m2: Floats
    wind_m_s: Floats
