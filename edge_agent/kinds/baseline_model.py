"""How an asset can depend on the time of day and on the weather."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import exp

# By the start of the step: a figure from 0 up to which the power is roughly proportional.
Drive = dict[datetime, float]

# The usual choice comes first, and stays unless another fits clearly better.
_HEATING_LIMITS_C = (18.0, 12.0, 15.0, 21.0)
_BUILDING_LAGS_H = (3.0, 0.0, 12.0)
# Colder air also lowers the coefficient of performance.
_EXTRA_ELECTRICITY_PER_K = 0.025


@dataclass(frozen=True, slots=True)
class StepWeather:
    """The centre's latest word on one quarter hour. The irradiance is global and horizontal."""

    temperature_c: float | None
    irradiance_w_m2: float | None


@dataclass(frozen=True)
class Influence:
    """`drives` are the readings of the weather from which the best fit is taken."""

    drives: Callable[[Mapping[datetime, StepWeather]], Iterator[Drive]]
    # 1 if the weather makes the asset feed in, -1 if it makes it draw.
    sign: int
    # A roof's yield per W/m² depends on where the sun stands; a house's need per kelvin does not.
    varies_with_time_of_day: bool
    # A drive this small says little, and dividing by it would blow noise up.
    faint: float


@dataclass(frozen=True)
class BaselineModel:
    # The sun ignores the clock change, and a heating timer follows it.
    follows_local_time: bool
    catches_up: bool
    influence: Influence | None = None
    # Without weather, each day counts this much of the one after it.
    fading: float = 1.0


def sun(weather: Mapping[datetime, StepWeather]) -> Iterator[Drive]:
    yield {start: step.irradiance_w_m2 for start, step in weather.items() if step.irradiance_w_m2 is not None}


def cold(weather: Mapping[datetime, StepWeather]) -> Iterator[Drive]:
    air_c = sorted((start, step.temperature_c) for start, step in weather.items() if step.temperature_c is not None)
    for lag_h in _BUILDING_LAGS_H:
        felt_c = dict(_lagging(air_c, lag_h) if lag_h else air_c)
        for limit_c in _HEATING_LIMITS_C:
            below_k = ((start, max(limit_c - value_c, 0.0)) for start, value_c in felt_c.items())
            yield {start: kelvin * (1 + _EXTRA_ELECTRICITY_PER_K * kelvin) for start, kelvin in below_k}


def _lagging(air_c: list[tuple[datetime, float]], lag_h: float) -> Iterator[tuple[datetime, float]]:
    if not air_c:
        return
    before, felt_c = air_c[0]
    for start, value_c in air_c:
        felt_c = value_c + (felt_c - value_c) * exp((before - start) / timedelta(hours=lag_h))
        before = start
        yield start, felt_c
