"""A house whose heat pump behaves like a measured one.

Heat goes from the compressor into the heating water or the hot-water tank, from the water into the rooms, and from
there outdoors. Cycles and the rebound after a block both follow from a thermostat with hysteresis on that water.

All flows are steady within a *stretch*. One ends with its tick, at a switching point, or when the controls change. So
the result does not depend on how often anyone looks.
"""

from enum import Enum, auto
from math import floor, inf

from edge_agent.simulator.physics.house import SETPOINT_RISE_K, HeatedHouse, SgReady
from edge_agent.simulator.physics.household import Building, Habits, Pump
from edge_agent.simulator.physics.surroundings import RUN_IN_S, TICK_S, Surroundings
from edge_agent.simulator.settings import HeatPumpSettings
from edge_agent.simulator.weather import HOUR_S, Weather

_SHARE_OF_CARNOT = 0.48
# What the heat exchangers add to the difference between source and water.
_EXCHANGE_K = 10.0
_GROUND_C = 3.0
_TANK_C = 52.0
# The compressor draws its rating when it heats the tank, and less for cooler water.
_POWER_SHARE_PER_K = 0.008
# Under a limit below this share of its power, the compressor stops.
_LEAST_LIMITED_SHARE = 0.25
# The frost that people and appliances make up for.
_INNER_GAIN_K = 3.0
# In multiples of the heat that is missing when a reheating starts.
_TANK_SIZE, _TANK_LOSS_PER_H = 3.0, 0.01
_DEFROST_POWER_SHARE = 0.6
# A switching point is reached within this, so rounding cannot leave a stretch of no length.
_SHORTEST_STRETCH_S = 1.0


class Job(Enum):
    STANDBY = auto()
    HEATING = auto()
    HOT_WATER = auto()
    DEFROST = auto()


class CyclingHouse(HeatedHouse):
    """It has been running for a while by `time_s`, so the pumps of a fleet do not all start together."""

    def __init__(self, settings: HeatPumpSettings, weather: Weather, time_s: float) -> None:
        super().__init__(settings, time_s - RUN_IN_S)
        self.pump = pump = Pump.drawn(settings)
        self._building = building = Building.drawn(settings)
        self._habits = habits = Habits.drawn(settings)
        self._around = Surroundings(weather, building, habits, settings.own_seed, floor(self._time_s / TICK_S))
        self.peak_w += pump.backup_w
        self.indoor_c = habits.comfort_c

        water_c = habits.comfort_c + building.water_above_room_k
        heat_w = self._full_w(water_c) * self._cop(water_c, outdoor_c=0.0)
        self._loss_w_per_k = building.duty_at_freezing * heat_w / (habits.comfort_c - _INNER_GAIN_K)
        self._emission_w_per_k = building.duty_at_freezing * heat_w / building.water_above_room_k
        self._rooms_wh_per_k = self._loss_w_per_k * building.cooling_time_h
        self._water_wh_per_k = heat_w * pump.swing_h / pump.hysteresis_k

        self._water_c = max(self._aim_c() - pump.hysteresis_k / 2, self.indoor_c)
        self._tank_lacks_wh = habits.reheat_wh
        self._wants_heating = self._wants_hot_water = True
        self._frost = self._defrost_left_h = self._flat_out_h = 0.0
        self._begin_stretch()
        self.advance_to(time_s)
        self.energy_wh = settings.counter_kwh * 1000

    @property
    def power_w(self) -> float:
        self._follow_controls()
        return self._drawn_w

    def advance_to(self, time_s: float) -> None:
        self._follow_controls()
        while self._until_s <= time_s:
            self._meter_to(self._until_s)
            self._end_stretch()
            self._begin_stretch()
        self._meter_to(max(time_s, self._time_s))

    def _meter_to(self, time_s: float) -> None:
        self.energy_wh += self._drawn_w * (time_s - self._time_s) / HOUR_S
        self._time_s = time_s

    def _follow_controls(self) -> None:
        if self._controls != (self.state, self.limit_w):
            self._end_stretch()
            self._begin_stretch()

    def _begin_stretch(self) -> None:
        self._controls = (self.state, self.limit_w)
        aim_c = self._aim_c()
        self.job = self._choose_job(aim_c)
        heat_w = self._run(aim_c)
        around, to_tank = self._around, self.job is Job.HOT_WATER
        emitted_w = self._emission_w_per_k * (self._water_c - self.indoor_c)
        lost_w = self._loss_w_per_k * (
            around.loss_factor * (self.indoor_c - around.outdoor_c) - _INNER_GAIN_K - around.sun_k
        )
        self._rooms_k_per_h = (emitted_w - lost_w) / self._rooms_wh_per_k
        self._water_k_per_h = ((0.0 if to_tank else heat_w) - emitted_w) / self._water_wh_per_k
        self._tank_w = (heat_w if to_tank else 0.0) - _TANK_LOSS_PER_H * self._habits.reheat_wh
        lasts_s = max(self._until_switch_h(aim_c) * HOUR_S, 0.0) + _SHORTEST_STRETCH_S
        self._since_s, self._until_s = self._time_s, min(self._time_s + lasts_s, around.until_s)

    def _end_stretch(self) -> None:
        around, length_h = self._around, (self._time_s - self._since_s) / HOUR_S
        self.indoor_c += self._rooms_k_per_h * length_h
        self._water_c += self._water_k_per_h * length_h
        self._tank_lacks_wh -= self._tank_w * length_h
        self._flat_out_h = self._flat_out_h + length_h if self._is_flat_out else 0.0
        if self.job is Job.DEFROST:
            self._defrost_left_h -= length_h
        elif self.job is not Job.STANDBY and self.pump.is_air_source:
            self._frost += around.frost_per_h * length_h
            if self._frost >= 1:
                self._frost, self._defrost_left_h = 0.0, self.pump.defrost_h
        if self._time_s >= around.until_s:
            around.tick()
            self._tank_lacks_wh = min(self._tank_lacks_wh + around.draw_wh, _TANK_SIZE * self._habits.reheat_wh)

    def _aim_c(self) -> float:
        """The heating curve, corrected by the room's temperature."""
        setpoint_c = self._around.setpoint_c + SETPOINT_RISE_K.get(self.state, 0.0)
        needed_w = self._loss_w_per_k * (setpoint_c - _INNER_GAIN_K - self._around.felt_c)
        correction_k = self._building.room_influence * (setpoint_c - self.indoor_c)
        return min(setpoint_c + needed_w / self._emission_w_per_k + correction_k, _TANK_C)

    def _choose_job(self, aim_c: float) -> Job:
        margin_k = self.pump.hysteresis_k / 2
        self._wants_heating = self._around.is_heating_season and (
            self._water_c < aim_c + (margin_k if self._wants_heating else -margin_k)
        )
        reheat_wh = self._habits.reheat_wh / (4 if self.state is SgReady.FORCED_ON else 1)
        self._wants_hot_water = self._tank_lacks_wh > (0.0 if self._wants_hot_water else reheat_wh)
        if self.state is SgReady.BLOCKED or self.limit_w < _LEAST_LIMITED_SHARE * self._rated_w:
            return Job.STANDBY
        if self._defrost_left_h > 0:
            return Job.DEFROST
        if self._wants_hot_water:
            return Job.HOT_WATER
        return Job.HEATING if self._wants_heating else Job.STANDBY

    def _run(self, aim_c: float) -> float:
        """Sets what is drawn, and returns the heat that it gives."""
        pump, outdoor_c = self.pump, self._around.outdoor_c
        self._is_flat_out, self.backup_w = False, 0.0
        if self.job is Job.STANDBY:
            self._drawn_w = pump.standby_w
            return 0.0
        water_c = _TANK_C if self.job is Job.HOT_WATER else self._water_c
        full_w, cop = self._full_w(water_c), self._cop(water_c, outdoor_c)
        if self.job is Job.DEFROST:
            # The circuit runs backwards, and melts the ice with the heating water's heat.
            self._drawn_w = min(_DEFROST_POWER_SHARE * full_w, self.limit_w)
            return -self._drawn_w * (cop - 1)
        lacks = 1.0 if self.job is Job.HOT_WATER else (aim_c - water_c) / pump.hysteresis_k
        compressor_w = min(full_w * min(pump.least_share + max(lacks, 0.0), 1.0), self.limit_w)
        self._is_flat_out = compressor_w == full_w
        if self._is_flat_out and self._flat_out_h >= pump.backup_after_h and outdoor_c < pump.backup_below_c:
            # It is on or off, and only helps while the water is below its aim.
            self.backup_w = pump.backup_w if lacks > 0 and full_w + pump.backup_w <= self.limit_w else 0.0
        self._drawn_w = compressor_w + self.backup_w
        return compressor_w * cop + self.backup_w

    def _until_switch_h(self, aim_c: float) -> float:
        if self.job is Job.DEFROST:
            return self._defrost_left_h
        if self.job is Job.HOT_WATER:
            return self._tank_lacks_wh / self._tank_w if self._tank_w > 0 else inf
        if self.job is Job.HEATING and self._water_k_per_h > 0:
            return (aim_c + self.pump.hysteresis_k / 2 - self._water_c) / self._water_k_per_h
        if self._around.is_heating_season and not self._wants_heating and self._water_k_per_h < 0:
            return (aim_c - self.pump.hysteresis_k / 2 - self._water_c) / self._water_k_per_h
        return inf

    def _full_w(self, water_c: float) -> float:
        return self._rated_w * (1 - _POWER_SHARE_PER_K * max(_TANK_C - water_c, 0.0))

    def _cop(self, water_c: float, outdoor_c: float) -> float:
        source_c = outdoor_c if self.pump.is_air_source else _GROUND_C
        return _SHARE_OF_CARNOT * (water_c + 273.15) / (max(water_c - source_c, 15.0) + _EXCHANGE_K)
