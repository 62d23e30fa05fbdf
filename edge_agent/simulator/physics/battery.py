"""A home battery."""

from edge_agent.simulator.physics.pv import PvPlant
from edge_agent.simulator.physics.slices import slices
from edge_agent.simulator.settings import BatterySettings, PvSettings
from edge_agent.simulator.weather import Weather


class Battery:
    """Stores the surplus of a roof as large as its rating, and covers a steady load. Discharging is positive."""

    is_known = True

    def __init__(self, settings: BatterySettings, weather: Weather, time_s: float) -> None:
        self._roof = PvPlant(PvSettings(unit=settings.unit, rated_kw=settings.rated_kw), weather, time_s)
        self._time_s = time_s
        self._load_w = settings.load_kw * 1000
        self.rated_w = self.charge_limit_w = self.discharge_limit_w = settings.rated_kw * 1000
        self.capacity_wh = settings.capacity_kwh * 1000
        self.stored_wh = self.capacity_wh * settings.charge_percent / 100
        self.charged_wh = self.discharged_wh = settings.counter_kwh * 1000

    @property
    def power_w(self) -> float:
        # A negative limit forces the opposite direction.
        wanted_w = min(max(self._load_w - self._roof.available_w, -self.charge_limit_w), self.discharge_limit_w)
        return wanted_w if (self.stored_wh > 0 if wanted_w > 0 else self.stored_wh < self.capacity_wh) else 0.0

    def advance_to(self, time_s: float) -> None:
        for middle_s, length_h in slices(self._time_s, time_s):
            self._roof.advance_to(middle_s)
            left_wh = min(max(self.stored_wh - self.power_w * length_h, 0.0), self.capacity_wh)
            self.discharged_wh += max(self.stored_wh - left_wh, 0.0)
            self.charged_wh += max(left_wh - self.stored_wh, 0.0)
            self.stored_wh = left_wh
        self._time_s = max(self._time_s, time_s)
