"""Central European weather that changes from day to day, and a forecast of it that is as wrong as real ones."""

from edge_agent.simulator.settings import WeatherSettings
from edge_agent.simulator.weather import HOUR_S, Weather

LATITUDE, LONGITUDE = 51.0, 10.0
OWN_CLOUDINESS = 0.6

_CLOUDINESS = 0.3
_CLEAR = Weather(WeatherSettings(latitude=LATITUDE, longitude=LONGITUDE, cloudiness=0))


def changing_weather(seed):
    """On average 1 °C in January and 19 °C in July."""
    changes = {"seasons_k": 9, "spells_k": 9, "overcast": 0.8, "cloudiness": _CLOUDINESS}
    return Weather(WeatherSettings(latitude=LATITUDE, longitude=LONGITUDE, mean_temperature_c=10, seed=seed, **changes))


def observed(weather, time_s):
    """The air's temperature in °C, and the irradiance on level ground in W/m²."""
    return weather.temperature_c(time_s), weather.irradiance_w_m2(time_s, 0, 180)


def forecast(weather, time_s):
    """As `observed`, but off by up to 3 K and 30 % of the clear sky for half a day, and blind to single clouds."""

    def miss(stream):
        return 2 * weather.noise(stream, time_s, period_s=12 * HOUR_S) - 1

    share = min(max(weather.brightness(time_s) + 0.3 * miss("sun missed"), 0.1), 1.0) * (1 - _CLOUDINESS / 2)
    return weather.temperature_c(time_s) + 3 * miss("air missed"), share * _CLEAR.irradiance_w_m2(time_s, 0, 180)
