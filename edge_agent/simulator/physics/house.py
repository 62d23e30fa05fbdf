"""What every house with a heat pump shows to its registers, and takes from them."""

from abc import ABC, abstractmethod
from enum import Enum
from math import inf

from edge_agent.simulator.settings import HeatPumpSettings

COMFORT_C = 21.0
STANDBY_W = 12.0


class SgReady(Enum):
    """By whether contacts 1 and 2 are closed."""

    BLOCKED = (True, False)
    NORMAL = (False, False)
    RECOMMENDED_ON = (False, True)
    FORCED_ON = (True, True)


SETPOINT_RISE_K = {SgReady.NORMAL: 0.0, SgReady.RECOMMENDED_ON: 1.0, SgReady.FORCED_ON: 3.0}


class HeatedHouse(ABC):
    """`state` and `limit_w` act from the time that the house was last advanced to."""

    def __init__(self, settings: HeatPumpSettings, time_s: float) -> None:
        self._time_s = time_s
        self._rated_w = settings.rated_kw * 1000
        self.peak_w = self._rated_w
        self.state = SgReady.NORMAL
        self.limit_w = inf
        self.indoor_c = COMFORT_C
        self.energy_wh = settings.counter_kwh * 1000
        self.is_known = True

    @property
    @abstractmethod
    def power_w(self) -> float:
        """The electricity drawn."""

    @abstractmethod
    def advance_to(self, time_s: float) -> None: ...
