"""A house whose heat pump never stops, so that a test can tell its power in advance."""

from edge_agent.simulator.physics.house import COMFORT_C, SETPOINT_RISE_K, STANDBY_W, HeatedHouse, SgReady
from edge_agent.simulator.physics.slices import slices
from edge_agent.simulator.settings import HeatPumpSettings
from edge_agent.simulator.weather import HOUR_S, Weather

_DESIGN_OUTDOOR_C = -12.0
_FLOW_C = 45.0
_SHARE_OF_CARNOT = 0.42
_COOLING_TIME_H = 40.0
_RECOVERY_TIME_H = 3.0
_LOSS_VARIATION = 0.06


class SmoothHouse(HeatedHouse):
    """One thermal mass, and a modulating heat pump that just keeps it warm at the design temperature."""

    def __init__(self, settings: HeatPumpSettings, weather: Weather, time_s: float) -> None:
        super().__init__(settings, time_s)
        self._weather = weather
        self._stream = f"house {settings.unit}"
        self._loss_w_per_k = self._rated_w * _cop(_DESIGN_OUTDOOR_C) / (COMFORT_C - _DESIGN_OUTDOOR_C)
        self._capacity_wh_per_k = self._loss_w_per_k * _COOLING_TIME_H

    @property
    def power_w(self) -> float:
        return self._flows_w(self._time_s)[0]

    def advance_to(self, time_s: float) -> None:
        for middle_s, length_h in slices(self._time_s, time_s):
            drawn_w, net_heat_w = self._flows_w(middle_s)
            self.energy_wh += drawn_w * length_h
            self.indoor_c += net_heat_w * length_h / self._capacity_wh_per_k
        self._time_s = max(self._time_s, time_s)

    def _flows_w(self, time_s: float) -> tuple[float, float]:
        """The electricity drawn, and the heat gained less the heat lost."""
        outdoor_c = self._weather.temperature_c(time_s)
        habits = 1 + _LOSS_VARIATION * (2 * self._weather.noise(self._stream, time_s, period_s=HOUR_S) - 1)
        loss_w = self._loss_w_per_k * habits * (self.indoor_c - outdoor_c)
        if self.state is SgReady.BLOCKED:
            return STANDBY_W, -loss_w
        too_cold_k = COMFORT_C + SETPOINT_RISE_K[self.state] - self.indoor_c
        wanted_w = loss_w + too_cold_k * self._capacity_wh_per_k / _RECOVERY_TIME_H
        compressor_w = min(max(wanted_w / _cop(outdoor_c), 0.0), self._rated_w, self.limit_w)
        return max(compressor_w, STANDBY_W), compressor_w * _cop(outdoor_c) - loss_w


def _cop(outdoor_c: float) -> float:
    return _SHARE_OF_CARNOT * (_FLOW_C + 273.15) / max(_FLOW_C - outdoor_c, 15.0)
