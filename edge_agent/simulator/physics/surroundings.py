"""What the weather and the household do to a house, five minutes at a time."""

from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

from edge_agent.simulator.physics.household import Building, Habits
from edge_agent.simulator.weather import DAY_S, HOUR_S, Weather

TICK_S = 300
RUN_IN_S = 2 * DAY_S

_TICKS_A_DAY = DAY_S // TICK_S
# A controller damps its outdoor sensor: a little for the heating curve, and more to tell winter from summer.
_CURVE_LAG_S, _SEASON_LAG_S = 3 * HOUR_S, DAY_S
_AIRING_SPREAD = 0.13
_THERMOSTAT_SPREAD_K = 0.4
# Wind changes the loss of all houses at once, by up to this share. Without it, a pool's errors would cancel too well.
_WIND_SHARE = 0.45
# Ice grows fastest just around freezing. Warmer air leaves none, and colder air is dry.
_FROST_BELOW_C, _WORST_FROST_C = 5.0, 1.0
_SHORTEST_FROSTING_H = 35 / 60
# 1 January 1970 was a Thursday.
_WEEKEND_DAYS = (2, 3)


class _Sky(NamedTuple):
    outdoor_c: float
    south_w_m2: float
    frost_per_h: float
    draught: float
    day: int
    hour: float


class Surroundings:
    """The values hold until `until_s`. `loss_factor` scales the heat loss; `draw_wh` is the tick's hot water."""

    def __init__(self, weather: Weather, building: Building, habits: Habits, seed: int, tick: int) -> None:
        self._weather = weather
        self._building = building
        self._habits = habits
        self._seed = seed
        self._tick = tick - 1
        self._day: int | None = None
        self._season_c = fmean(weather.temperature_c(tick * TICK_S - hours * HOUR_S) for hours in range(24))
        self.felt_c = weather.temperature_c(tick * TICK_S - _CURVE_LAG_S)
        self.tick()

    def tick(self) -> None:
        self._tick += 1
        self.until_s = (self._tick + 1) * TICK_S
        self.outdoor_c, south_w_m2, self.frost_per_h, draught, day, hour = _sky(self._weather, self._tick)
        if day != self._day:
            self._begin(day)
        self.felt_c += (self.outdoor_c - self.felt_c) * TICK_S / _CURVE_LAG_S
        self._season_c += (self.outdoor_c - self._season_c) * TICK_S / _SEASON_LAG_S
        self.is_heating_season = self._season_c < self._building.heating_limit_c
        self.sun_k = self._building.sun_gain_k * south_w_m2 / 1000
        self.setpoint_c = self._habits.setpoint_c(hour) + self._turned_up_k
        self.loss_factor = self._airing * draught
        self.draw_wh = self._draws_wh.get(int(hour / 24 * _TICKS_A_DAY), 0.0)

    def _begin(self, day: int) -> None:
        self._day = day
        chance = self._weather.chance(f"household {self._seed}", day)
        self._airing = chance.lognormvariate(0, _AIRING_SPREAD)
        self._turned_up_k = chance.gauss(0, _THERMOSTAT_SPREAD_K)
        self._draws_wh = self._habits.draws_wh(chance, _TICKS_A_DAY, is_weekend=day % 7 in _WEEKEND_DAYS)


# The houses of a fleet ask for the same ticks in turn, at most a whole run-in at a time.
@lru_cache(maxsize=RUN_IN_S // TICK_S + _TICKS_A_DAY)
def _sky(weather: Weather, tick: int) -> _Sky:
    time_s = (tick + 0.5) * TICK_S
    outdoor_c = weather.temperature_c(time_s)
    if outdoor_c > _WORST_FROST_C:
        icing = max((_FROST_BELOW_C - outdoor_c) / (_FROST_BELOW_C - _WORST_FROST_C), 0.0)
    else:
        icing = 0.92 ** (_WORST_FROST_C - outdoor_c)
    dampness = weather.noise("dampness", time_s, period_s=12 * HOUR_S)
    draught = 1 + _WIND_SHARE * (2 * weather.noise("wind", time_s, period_s=15 * HOUR_S) - 1)
    day, hour = divmod(weather.solar_hours(time_s), 24)
    south_w_m2 = weather.irradiance_w_m2(time_s, tilt_deg=90, azimuth_deg=180)
    return _Sky(outdoor_c, south_w_m2, icing * dampness / _SHORTEST_FROSTING_H, draught, int(day), hour)
