"""Sun, clouds and air temperature as functions of Unix time, so that a seed always gives the same day."""

import random
from functools import lru_cache
from math import cos, floor, pi, radians, sin, tau

from edge_agent.simulator.settings import WeatherSettings

HOUR_S = 3600
DAY_S = 24 * HOUR_S

_YEAR_DAYS = 365.2422
_SOLAR_CONSTANT_W_M2 = 1353
_DIFFUSE_SHARE = 0.1
_DAILY_SWING_K = 3.0
_DRIFT_K = 1.0
_WARMEST_HOUR = 15
_COLDEST_DAY = 20
# So much of the range of the fronts' noise leaves the sky as it is.
_FAIR_SHARE = 0.3


class Weather:
    def __init__(self, settings: WeatherSettings) -> None:
        self._settings = settings

    def temperature_c(self, time_s: float) -> float:
        swing = cos(tau * (self._solar_hour(time_s) - _WARMEST_HOUR) / 24)
        drift = 2 * self.noise("temperature", time_s, period_s=9 * HOUR_S) - 1
        return self._mean_c(time_s) + _DAILY_SWING_K * swing + _DRIFT_K * drift

    def irradiance_w_m2(self, time_s: float, tilt_deg: float, azimuth_deg: float) -> float:
        """On a plane whose azimuth counts clockwise from north."""
        east, north, up = self._toward_sun(time_s)
        if up <= 0:
            return 0.0
        beam_w_m2: float = _SOLAR_CONSTANT_W_M2 * 0.7 ** ((1 / up) ** 0.678)  # Meinel's clear sky
        tilt, azimuth = radians(tilt_deg), radians(azimuth_deg)
        facing = (east * sin(azimuth) + north * cos(azimuth)) * sin(tilt) + up * cos(tilt)
        clear_w_m2 = beam_w_m2 * (max(facing, 0.0) + _DIFFUSE_SHARE * (1 + cos(tilt)) / 2)
        cloud = self._settings.cloudiness * self.noise("clouds", time_s, period_s=HOUR_S / 3)
        return clear_w_m2 * (1 - cloud) * self.brightness(time_s)

    def brightness(self, time_s: float) -> float:
        """The share of the sunlight that the day's overcast lets through."""
        if not self._settings.overcast:
            return 1.0
        front = (self.noise("fronts", time_s, period_s=DAY_S) - _FAIR_SHARE) / (1 - _FAIR_SHARE)
        return 1 - self._settings.overcast * max(front, 0.0)

    def noise(self, stream: str, time_s: float, period_s: float) -> float:
        """A smooth random curve between 0 and 1 that takes a new value every `period_s`."""
        knot = floor(time_s / period_s)
        blend = (1 - cos(pi * (time_s / period_s - knot))) / 2
        seed = self._settings.seed
        return (1 - blend) * _draw(seed, stream, knot) + blend * _draw(seed, stream, knot + 1)

    def chance(self, stream: str, day: int) -> random.Random:
        """Random numbers that are the same whenever that day is asked for."""
        return random.Random(f"{self._settings.seed}/{stream}/day {day}")

    def solar_hours(self, time_s: float) -> float:
        """Since 1970, in mean solar time. The sun is up to 16 minutes off it, which no test of a market notices."""
        return time_s / HOUR_S + self._settings.longitude / 15

    def _mean_c(self, time_s: float) -> float:
        settings = self._settings
        winter = cos(tau * (time_s / DAY_S - _COLDEST_DAY) / _YEAR_DAYS) * (1 if settings.latitude >= 0 else -1)
        mean_c = settings.mean_temperature_c - settings.seasons_k * winter
        if settings.spells_k:
            spell = self.noise("spells", time_s, period_s=4 * DAY_S) + self.noise("days", time_s, period_s=DAY_S) - 1
            mean_c += settings.spells_k * spell
        return mean_c

    def _solar_hour(self, time_s: float) -> float:
        return self.solar_hours(time_s) % 24

    def _toward_sun(self, time_s: float) -> tuple[float, float, float]:
        """The unit vector as east, north and up."""
        days_since_solstice = time_s / DAY_S + 10
        declination = radians(-23.44) * cos(tau * days_since_solstice / _YEAR_DAYS)
        hour_angle = tau * (self._solar_hour(time_s) - 12) / 24
        latitude = radians(self._settings.latitude)
        return (
            -cos(declination) * sin(hour_angle),
            sin(declination) * cos(latitude) - cos(declination) * sin(latitude) * cos(hour_angle),
            sin(declination) * sin(latitude) + cos(declination) * cos(latitude) * cos(hour_angle),
        )


@lru_cache(maxsize=1024)
def _draw(seed: int, stream: str, knot: int) -> float:
    return random.Random(f"{seed}/{stream}/{knot}").random()
