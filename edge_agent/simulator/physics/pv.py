"""A PV plant under the shared sky, and under clouds of its own."""

from edge_agent.simulator.physics.slices import slices
from edge_agent.simulator.settings import PvSettings
from edge_agent.simulator.weather import HOUR_S, Weather

_PV_EFFICIENCY = 0.94
_PV_LOSS_PER_K = 0.004
_CELL_WARMING_K_PER_W_M2 = 0.028


class PvPlant:
    """Feeds in what the sun gives, up to `limit_w`."""

    is_known = True

    def __init__(self, settings: PvSettings, weather: Weather, time_s: float) -> None:
        self._settings = settings
        self._weather = weather
        self._time_s = time_s
        self._stream = f"roof {settings.own_seed}"
        self.rated_w = settings.rated_kw * 1000
        self.limit_w = self.rated_w
        self.energy_wh = settings.counter_kwh * 1000
        self._modules_w = (settings.modules_kw or settings.rated_kw) * 1000

    @property
    def available_w(self) -> float:
        return self._available_w(self._time_s)

    @property
    def power_w(self) -> float:
        return min(self.available_w, self.limit_w)

    def advance_to(self, time_s: float) -> None:
        for middle_s, length_h in slices(self._time_s, time_s):
            self.energy_wh += min(self._available_w(middle_s), self.limit_w) * length_h
        self._time_s = max(self._time_s, time_s)

    def _available_w(self, time_s: float) -> float:
        irradiance_w_m2 = self._weather.irradiance_w_m2(time_s, self._settings.tilt, self._settings.azimuth)
        if not irradiance_w_m2:
            return 0.0
        if self._settings.own_cloudiness:
            irradiance_w_m2 *= 1 - self._settings.own_cloudiness * self._own_shade(time_s)
        cell_c = self._weather.temperature_c(time_s) + _CELL_WARMING_K_PER_W_M2 * irradiance_w_m2
        share = irradiance_w_m2 / 1000 * _PV_EFFICIENCY * (1 - _PV_LOSS_PER_K * (cell_c - 25))
        return min(self._modules_w * share, self.rated_w)

    def _own_shade(self, time_s: float) -> float:
        """From 0 to 1. Single clouds pass in spells, with clearer hours between."""
        spell = self._weather.noise(f"{self._stream} spells", time_s, period_s=3 * HOUR_S)
        return spell * self._weather.noise(f"{self._stream} clouds", time_s, period_s=HOUR_S / 4)
