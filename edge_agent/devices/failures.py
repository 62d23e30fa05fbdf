"""Living with a device that fails."""

import logging
import math

from edge_agent.devices.roles import DeviceError, SettingLostError, UnreachableError
from protocol.clock import Clock
from protocol.messages import MAX_TEXT_CHARS, Cause, Hindrance

logger = logging.getLogger(__name__)

_FIRST_WAIT_S = 4.0
_LONGEST_WAIT_S = 60.0
_CAUSES = {UnreachableError: Cause.UNREACHABLE, SettingLostError: Cause.SETTING_LOST}


def hindrance_of(error: DeviceError, subject: str = "device") -> Hindrance:
    cause = next((cause for kind, cause in _CAUSES.items() if isinstance(error, kind)), Cause.DEVICE_FAULT)
    return Hindrance(cause=cause, detail=f"the {subject} {error}"[:MAX_TEXT_CHARS])


class Trouble:
    """Logs a failure once and its end once, and spaces out the attempts in between."""

    def __init__(self, task: str, clock: Clock, subject: str = "device") -> None:
        self._task = task
        self._clock = clock
        self._subject = subject
        self._last: Hindrance | None = None
        self._wait_s = _FIRST_WAIT_S
        self._retry_at_s = -math.inf
        # Set from the second failure in a row, since one lost frame says little.
        self.lasting: Hindrance | None = None

    @property
    def wait_left_s(self) -> float:
        # Rounded, because a wake-up is timed to the microsecond.
        return round(max(self._retry_at_s - self._clock.monotonic_s(), 0.0), 3)

    def stop_waiting(self) -> None:
        self._wait_s, self._retry_at_s = _FIRST_WAIT_S, -math.inf

    def failed(self, error: DeviceError) -> None:
        hindrance = hindrance_of(error, self._subject)
        if hindrance != self._last:
            logger.warning("%s fails: %s", self._task, hindrance.detail)
        self.lasting, self._last = self._last and hindrance, hindrance
        self._retry_at_s = self._clock.monotonic_s() + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)

    def succeeded(self) -> None:
        if self._last is not None:
            logger.info("%s works again", self._task)
        self._last = self.lasting = None
        self.stop_waiting()
