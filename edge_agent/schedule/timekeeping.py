"""The time on a machine that has no real-time clock: the monotonic clock, plus an offset that somebody vouched for."""

import ctypes
import logging
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self
from uuid import uuid4

from protocol.clock import Clock, SystemClock

logger = logging.getLogger(__name__)

# A crystal that is 50 ppm off drifts by a minute in this time.
_TRUSTED_FOR_S = 14 * 86_400
_MAX_ROUND_TRIP_S = 20.0
_MAX_DISAGREEMENT_S = 120.0
_NOISE_S = 1.0
_SIMULATED = "simulated"
_TIME_ERROR = 5  # from adjtimex: not synchronised, or set by hand since


@dataclass(frozen=True)
class Mark:
    """A moment that can be found again after a restart. `time_s` is `None` if the time was not known."""

    boot: str
    monotonic_s: float
    time_s: float | None


class Timekeeper:
    """Setting the system's clock moves nothing here, unless NTP did it.

    `synchronised_offset_s` gives the system's time less its monotonic time, while that is known to be right.
    """

    def __init__(self, clock: Clock, boot: str, synchronised_offset_s: Callable[[], float | None]) -> None:
        self.monotonic_s = clock.monotonic_s
        self.real_duration_s = clock.real_duration_s
        self._boot = boot
        self._synchronised_offset_s = synchronised_offset_s
        self._lock = threading.Lock()
        self._vouched_at_s: float | None = None
        self._centre_offset_s: float | None = None
        self._disagreement_s: float | None = None
        self.offset_s = clock.now().timestamp() - clock.monotonic_s()
        if (offset_s := synchronised_offset_s()) is not None:
            self.offset_s, self._vouched_at_s = offset_s, self.monotonic_s()

    @classmethod
    def simulated(cls, clock: Clock) -> Self:
        """For a clock whose monotonic time is its timestamp. It is right by definition, whatever the centre says."""
        return cls(clock, _SIMULATED, lambda: 0.0)

    @classmethod
    def of_machine(cls, *, trust_system_clock: bool) -> Self:
        def offset_s() -> float | None:
            before_s = time.time() - time.monotonic()
            is_right = trust_system_clock or _kernel_is_synchronised()
            # Read on both sides of the question, since the clock may be set in between.
            return before_s if is_right and abs(time.time() - time.monotonic() - before_s) < _NOISE_S else None

        return cls(SystemClock(), _boot_id(), offset_s)

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.monotonic_s() + self.offset_s, UTC)

    @property
    def doubt(self) -> str | None:
        """Why `now` is not to be trusted."""
        if (disagreement_s := self._disagreement_s) is not None:
            return f"the gateway's clock and the centre's differ by {abs(disagreement_s):.0f} s"
        if self._vouched_at_s is None or self.monotonic_s() - self._vouched_at_s > _TRUSTED_FOR_S:
            return "neither NTP nor the centre has confirmed the time"
        return None

    def look_at_system(self) -> None:
        with self._lock:
            offset_s, centre_s = self._synchronised_offset_s(), self._centre_offset_s
            if offset_s is not None and centre_s is not None and abs(offset_s - centre_s) > _MAX_DISAGREEMENT_S:
                self._disagreement_s = offset_s - centre_s
                return
            if offset_s is not None:
                self._adopt(offset_s, _NOISE_S)
            self._disagreement_s = None

    def heard_centre(self, centre_time: datetime, asked_at_s: float) -> bool:
        """Takes the time from the answer to a message that was new at `asked_at_s`, unless that took too long."""
        round_trip_s = self.monotonic_s() - asked_at_s
        if round_trip_s > _MAX_ROUND_TRIP_S or self._boot == _SIMULATED:
            return False
        with self._lock:
            self._centre_offset_s = centre_time.timestamp() - asked_at_s - round_trip_s / 2
            offset_s = self._synchronised_offset_s()
            if offset_s is not None and abs(offset_s - self._centre_offset_s) > _MAX_DISAGREEMENT_S:
                self._disagreement_s = offset_s - self._centre_offset_s
            # In a disagreement the status still goes out by the centre's time, so that the centre takes it.
            if offset_s is None or self._disagreement_s is not None:
                self._adopt(self._centre_offset_s, _NOISE_S + round_trip_s / 2)
        self.look_at_system()
        return True

    @property
    def anchor(self) -> Mark | None:
        """When the time was last vouched for. With it, `resume` spares a restart within one boot the wait."""
        at_s = self._vouched_at_s
        return None if at_s is None or self.doubt else Mark(self._boot, at_s, at_s + self.offset_s)

    def resume(self, anchor: Mark | None) -> None:
        if anchor and anchor.boot == self._boot and anchor.time_s is not None and self._vouched_at_s is None:
            self.offset_s, self._vouched_at_s = anchor.time_s - anchor.monotonic_s, anchor.monotonic_s

    def mark(self) -> Mark:
        return self.dated(Mark(self._boot, self.monotonic_s(), None))

    def dated(self, mark: Mark) -> Mark:
        """The same moment, with the best knowledge of its time."""
        if self.doubt:
            return mark
        monotonic_s = self.monotonic_of(mark)
        return Mark(self._boot, monotonic_s, monotonic_s + self.offset_s)

    def monotonic_of(self, mark: Mark) -> float:
        if mark.boot == self._boot:
            return mark.monotonic_s
        # What happened in an earlier boot at an unknown time happened at its very end, for all that the owner knows.
        return 0.0 if mark.time_s is None or self.doubt else min(mark.time_s - self.offset_s, 0.0)

    def time_of(self, mark: Mark) -> datetime:
        return datetime.fromtimestamp(self.monotonic_of(mark) + self.offset_s, UTC)

    def _adopt(self, offset_s: float, uncertainty_s: float) -> None:
        if abs(error_s := offset_s - self.offset_s) > uncertainty_s:
            logger.log(
                logging.WARNING if abs(error_s) > 60 else logging.DEBUG, "corrected the time by %+.0f s", error_s
            )
            self.offset_s = offset_s
        self._vouched_at_s = self.monotonic_s()


def _kernel_is_synchronised() -> bool:
    if sys.platform != "linux":
        return False
    # A zeroed `struct timex` only asks; the buffer is larger than that on every architecture.
    return 0 <= int(_libc.adjtimex(ctypes.create_string_buffer(512))) < _TIME_ERROR


def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return uuid4().hex


_libc = ctypes.CDLL(None)
