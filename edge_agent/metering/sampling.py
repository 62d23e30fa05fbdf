"""Measures an asset, and sums the samples up by quarter hour."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from edge_agent.devices.failures import Trouble
from edge_agent.devices.roles import DeviceError, Measurement, Meter, Thermometer
from edge_agent.metering.counters import EnergyCounter
from edge_agent.metering.effect import PowerSample
from edge_agent.schedule.timekeeping import Timekeeper
from protocol.clock import Clock
from protocol.day import STEP, step_start
from protocol.messages import Hindrance, Quality

UNRESTRICTED_PERCENT = 100
# Quarter hours wait in memory while the time is unknown or the disk is full.
MAX_WAITING_STEPS = 8 * 96
_GOOD_SHARE = 0.75
# Of the rating. Beyond it a value is a decoding fault, such as a scale factor that has just moved.
_PLAUSIBLE_FACTOR = 10
_SHARP_WITHIN = timedelta(minutes=1)
_TEMPERATURE_VALID_S = 600.0

# The agent's limit (infinite if there is none, `None` if unknown), and why a call falls short.
Condition = tuple[float | None, Hindrance | None]


@dataclass(slots=True)
class StepSamples:
    """The samples of one quarter hour."""

    expected: int
    measured: int = 0
    sum_w: float = 0.0
    levels_percent: Counter[int | None] = field(default_factory=Counter)
    shortfall: Hindrance | None = None
    # It was taken by a clock that turned out to be wrong, so it covers its quarter hour only in part.
    is_shifted: bool = False

    @property
    def mean_power_w(self) -> int | None:
        return round(self.sum_w / self.measured) if self.measured else None

    @property
    def quality(self) -> Quality:
        if not self.measured:
            return Quality.MISSING
        return Quality.GOOD if self.measured >= _GOOD_SHARE * self.expected and not self.is_shifted else Quality.PARTIAL

    @property
    def level_percent(self) -> int | None:
        """The level that most samples found."""
        return self.levels_percent.most_common(1)[0][0] if self.levels_percent else None

    @property
    def was_restricted(self) -> bool:
        """Leaves out a staggered release, which takes a small part of the quarter hour."""
        return self.levels_percent[UNRESTRICTED_PERCENT] < 0.9 * self.levels_percent.total()


class Sampler:
    def __init__(
        self,
        asset: str,
        rated_w: float,
        meter: Meter,
        condition: Callable[[], Condition],
        samples_per_step: int,
        time: Timekeeper,
    ) -> None:
        self._rated_w = rated_w
        self._meter = meter
        self._condition = condition
        self._samples_per_step = samples_per_step
        self._time = time
        self._counter = EnergyCounter(rated_w)
        self._lock = threading.Lock()
        self._tallies: dict[datetime, StepSamples] = {}
        self._offset_s = time.offset_s
        self._missed_at_s: list[float] = []
        self.trouble = Trouble(f"measuring {asset}", time, "meter")
        self.latest: PowerSample | None = None

    def tick(self) -> None:
        asked_at_s, measurement = self._time.monotonic_s(), self._measure()
        power_w, (applied_w, shortfall) = measurement.power_w, self._condition()
        with self._lock:
            self._follow_corrections()
            # By the time of the answer, since a tick can come late.
            now, now_s = self._time.now(), self._time.monotonic_s()
            tally = self._tallies.setdefault(step_start(now), StepSamples(self._samples_per_step))
            tally.levels_percent[None if applied_w is None else round(100 * min(applied_w / self._rated_w, 1))] += 1
            tally.shortfall = shortfall or tally.shortfall
            if power_w is not None and abs(power_w) <= min(_PLAUSIBLE_FACTOR * self._rated_w, 1e9):
                self.latest = PowerSample(asked_at_s, power_w)
                tally.measured += 1
                tally.sum_w += power_w
            else:
                self._missed_at_s = [*self._missed_at_s[-self._samples_per_step :], now_s]
            self._fill_gap(tally, measurement.energy_wh, now_s, (now - step_start(now)).total_seconds())
            if len(self._tallies) > MAX_WAITING_STEPS:
                del self._tallies[min(self._tallies)]

    def tally(self, step: datetime) -> StepSamples:
        with self._lock:
            self._follow_corrections()
            return self._tallies.get(step) or StepSamples(self._samples_per_step)

    def earliest_step(self) -> datetime | None:
        with self._lock:
            self._follow_corrections()
            return min(self._tallies, default=None)

    def forget_before(self, step: datetime) -> None:
        with self._lock:
            self._tallies = {start: tally for start, tally in self._tallies.items() if start >= step}

    def _fill_gap(self, tally: StepSamples, energy_wh: float | None, now_s: float, into_step_s: float) -> None:
        """The counter makes up for missed samples. Across a quarter hour's start it cannot tell what belongs where."""
        if found := self._counter.mean_power_w(energy_wh, now_s):
            mean_w, since_s = found
            if since_s >= now_s - into_step_s:
                missed = sum(at_s > since_s for at_s in self._missed_at_s)
                tally.measured += missed
                tally.sum_w += missed * mean_w
            self._missed_at_s = []

    def _follow_corrections(self) -> None:
        offset_s = self._time.offset_s
        error, self._offset_s = timedelta(seconds=offset_s - self._offset_s), offset_s
        if abs(error) > _SHARP_WITHIN:
            shift = round(error / STEP) * STEP
            self._tallies = {start + shift: tally for start, tally in self._tallies.items()}
            for tally in self._tallies.values():
                tally.is_shifted |= abs(error - shift) > _SHARP_WITHIN

    def _measure(self) -> Measurement:
        if not self.trouble.wait_left_s:
            try:
                measurement = self._meter.measure()
            except DeviceError as error:
                self.trouble.failed(error)
            else:
                self.trouble.succeeded()
                return measurement
        return Measurement(None)


class TemperatureWatch:
    def __init__(self, asset: str, thermometer: Thermometer, interval_s: float, clock: Clock) -> None:
        self._thermometer = thermometer
        self._valid_s = max(_TEMPERATURE_VALID_S, 2 * interval_s)
        self._clock = clock
        self._trouble = Trouble(f"reading the temperature of {asset}", clock, "thermometer")
        self._latest: tuple[float, float] | None = None

    def temperature_c(self) -> float | None:
        """An old value is no value."""
        latest = self._latest
        return latest[0] if latest and self._clock.monotonic_s() - latest[1] <= self._valid_s else None

    def tick(self) -> None:
        if self._trouble.wait_left_s:
            return
        try:
            temperature_c = self._thermometer.temperature_c()
        except DeviceError as error:
            self._trouble.failed(error)
            return
        self._trouble.succeeded()
        if temperature_c is not None:
            self._latest = (temperature_c, self._clock.monotonic_s())
