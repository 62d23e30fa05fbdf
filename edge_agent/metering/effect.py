"""Whether a limit shows in the measured power. Neither an answered write nor a read-back proves that."""

from dataclasses import dataclass

from edge_agent.devices.roles import Cap
from protocol.messages import Action, Cause, Hindrance

# Room for a blocked pump's controller and circulator, and for an inverter's control error.
_LEAST_TOLERANCE_W = 150.0
_TOLERANCE_SHARE = 0.03
_SAMPLES_TO_BE_SURE = 2


@dataclass(frozen=True)
class PowerSample:
    at_s: float
    power_w: float


def flow_w(action: Action, power_w: float) -> float:
    """The power in the direction that `action` limits."""
    return power_w if action is Action.CAP_FEED_IN else -power_w


def is_within(cap: Cap, power_w: float, rated_w: float) -> bool:
    return flow_w(cap.action, power_w) <= cap.limit_w + max(_LEAST_TOLERANCE_W, _TOLERANCE_SHARE * rated_w)


class Effect:
    """Watches one written limit, from when the device has had time to react."""

    def __init__(self, cap: Cap, rated_w: float, from_s: float) -> None:
        self._cap = cap
        self._rated_w = rated_w
        self._from_s = from_s
        self._excesses = 0
        self.shortfall: Hindrance | None = None

    def wait_until(self, from_s: float) -> None:
        self._from_s, self._excesses = from_s, 0

    def is_missing_again(self, sample: PowerSample | None) -> bool:
        """Whether this sample is new, and one more of a row above the limit."""
        if sample is None or sample.at_s <= self._from_s:
            return False
        self._from_s = sample.at_s
        if is_within(self._cap, sample.power_w, self._rated_w):
            self._excesses, self.shortfall = 0, None
            return False
        self._excesses += 1
        if self._excesses < _SAMPLES_TO_BE_SURE:
            return False
        detail = f"{abs(sample.power_w):.0f} W were measured under a limit of {self._cap.limit_w} W"
        self.shortfall = Hindrance(cause=Cause.NO_EFFECT, detail=detail)
        return True
