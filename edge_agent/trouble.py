"""Living with a device that fails."""

import logging
import math

from protocol.clock import Clock

logger = logging.getLogger(__name__)

_FIRST_WAIT_S = 4.0
_LONGEST_WAIT_S = 60.0


class Trouble:
    """Logs a failure once and its end once, and spaces out the attempts in between."""

    def __init__(self, task: str, clock: Clock) -> None:
        self._task = task
        self._clock = clock
        self._logged: str | None = None
        self._wait_s = _FIRST_WAIT_S
        self._retry_at_s = -math.inf

    @property
    def is_waiting(self) -> bool:
        return self._clock.monotonic_s() < self._retry_at_s

    def stop_waiting(self) -> None:
        self._wait_s, self._retry_at_s = _FIRST_WAIT_S, -math.inf

    def failed(self, cause: str) -> None:
        if cause != self._logged:
            logger.warning("%s fails: %s", self._task, cause)
        self._logged = cause
        self._retry_at_s = self._clock.monotonic_s() + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)

    def succeeded(self) -> None:
        if self._logged is not None:
            logger.info("%s works again", self._task)
        self._logged = None
        self.stop_waiting()
