"""Measures an asset, and sums the samples up by quarter hour."""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from edge_agent.devices.roles import DeviceError, Meter
from edge_agent.trouble import Trouble
from protocol.clock import Clock
from protocol.day import step_start
from protocol.messages import Quality

UNRESTRICTED_PERCENT = 100
_GOOD_SHARE = 0.75
_MAX_POWER_W = 10**9  # the most that a reading can carry


@dataclass
class Tally:
    """The samples of one quarter hour."""

    expected: int
    measured: int = 0
    sum_w: float = 0.0
    levels_percent: Counter[int | None] = field(default_factory=Counter)

    @property
    def mean_power_w(self) -> int | None:
        return round(self.sum_w / self.measured) if self.measured else None

    @property
    def quality(self) -> Quality:
        if not self.measured:
            return Quality.MISSING
        return Quality.GOOD if self.measured >= _GOOD_SHARE * self.expected else Quality.PARTIAL

    @property
    def level_percent(self) -> int | None:
        """The level that most samples found."""
        return self.levels_percent.most_common(1)[0][0] if self.levels_percent else None

    @property
    def was_restricted(self) -> bool:
        return any(level != UNRESTRICTED_PERCENT for level in self.levels_percent)


class Sampler:
    """`applied_w` gives the limit in force: infinite if there is none, `None` if that is unknown."""

    def __init__(
        self,
        asset: str,
        rated_w: float,
        meter: Meter,
        applied_w: Callable[[], float | None],
        samples_per_step: int,
        clock: Clock,
    ) -> None:
        self._rated_w = rated_w
        self._meter = meter
        self._applied_w = applied_w
        self._clock = clock
        self._trouble = Trouble(f"measuring {asset}", clock)
        self._lock = threading.Lock()
        self._tallies: defaultdict[datetime, Tally] = defaultdict(lambda: Tally(samples_per_step))

    def tick(self) -> None:
        power_w, applied_w = self._measure(), self._applied_w()
        level = None if applied_w is None else round(100 * min(applied_w / self._rated_w, 1))
        with self._lock:
            # By the time of the answer, since a tick can come late.
            tally = self._tallies[step_start(self._clock.now())]
            tally.levels_percent[level] += 1
            if power_w is not None and math.fabs(power_w) <= _MAX_POWER_W:
                tally.measured += 1
                tally.sum_w += power_w

    def tally(self, step: datetime) -> Tally:
        with self._lock:
            return self._tallies[step]

    def forget_before(self, step: datetime) -> None:
        with self._lock:
            for old in [start for start in self._tallies if start < step]:
                del self._tallies[old]

    def _measure(self) -> float | None:
        if self._trouble.is_waiting:
            return None
        try:
            power_w = self._meter.power_w()
        except DeviceError as error:
            self._trouble.failed(f"the device {error}")
            return None
        self._trouble.succeeded()
        return power_w
