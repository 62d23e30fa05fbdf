"""Devices that do what a measured one did, unless they are limited. They make up for nothing afterwards."""

from statistics import median

from edge_agent.simulator.physics.house import STANDBY_W, HeatedHouse, SgReady
from edge_agent.simulator.physics.pv import PvPlant
from edge_agent.simulator.recordings import Recording
from edge_agent.simulator.settings import HeatPumpSettings, PvSettings
from edge_agent.simulator.weather import Weather

# A heat pump that draws less runs no compressor.
_IDLE_BELOW_W = 100.0


class ReplayedPlant(PvPlant):
    def __init__(self, settings: PvSettings, weather: Weather, time_s: float, recording: Recording) -> None:
        super().__init__(settings, weather, time_s)
        self._recording = recording
        self.is_known = recording.power_w(time_s) is not None

    def advance_to(self, time_s: float) -> None:
        self.energy_wh += self._recording.energy_wh(self._time_s, time_s, self.limit_w)
        self._time_s = max(self._time_s, time_s)
        self.is_known = self._recording.power_w(self._time_s) is not None

    def _available_w(self, time_s: float) -> float:
        return self._recording.power_w(time_s) or 0.0


class ReplayedHouse(HeatedHouse):
    def __init__(self, settings: HeatPumpSettings, time_s: float, recording: Recording) -> None:
        super().__init__(settings, time_s)
        self._recording = recording
        idle_w = [power_w for power_w in recording.powers_w.values() if power_w < _IDLE_BELOW_W]
        self._standby_w = median(idle_w) if idle_w else STANDBY_W
        self.is_known = recording.power_w(time_s) is not None

    @property
    def power_w(self) -> float:
        return min(self._recording.power_w(self._time_s) or 0.0, self._allowed_w)

    def advance_to(self, time_s: float) -> None:
        self.energy_wh += self._recording.energy_wh(self._time_s, time_s, self._allowed_w)
        self._time_s = max(self._time_s, time_s)
        self.is_known = self._recording.power_w(self._time_s) is not None

    @property
    def _allowed_w(self) -> float:
        return self._standby_w if self.state is SgReady.BLOCKED else max(self.limit_w, self._standby_w)
