"""When things happen on the demo's clock, and how long that takes in real time."""

from dataclasses import dataclass
from datetime import UTC, datetime, time
from itertools import pairwise
from zoneinfo import ZoneInfo

from protocol.clock import FastClock, Pace
from protocol.day import DeliveryDay

BASELINE_HOUR = 9
TIMETABLE = {"weather": time(8), "pool": time(11, 30), "gate": time(12), "settle": time(1)}


def gate_of(day: DeliveryDay) -> datetime:
    return _on(day.shifted(-1), TIMETABLE["gate"])


def _on(day: DeliveryDay, local: time) -> datetime:
    return datetime.combine(day.date, local, ZoneInfo(day.timezone)).astimezone(UTC)


@dataclass(frozen=True)
class Timeline:
    """The start of each stretch, and its real seconds. The last one ends when the day is settled.

    The clock is slowest where devices are switched, so that a busy machine's delay is a small part of a quarter hour.
    """

    day: DeliveryDay
    stretches: tuple[tuple[datetime, float], ...]

    @property
    def start(self) -> datetime:
        return self.stretches[0][0]

    @property
    def end(self) -> datetime:
        return _on(self.day.shifted(1), TIMETABLE["settle"])

    def start_clock(self) -> FastClock:
        paces = [
            Pace(start=start, speed=(end - start).total_seconds() / real_s)
            for (start, real_s), (end, _) in pairwise((*self.stretches, (self.end, 0.0)))
        ]
        return FastClock(real_start=datetime.now(UTC), paces=(*paces, Pace(start=self.end, speed=1)))


class WaitingClock:
    """Stands at `start` until it is given the `running` clock, so that the platform can be set up at leisure."""

    def __init__(self, start: datetime) -> None:
        self._start = start
        self.running: FastClock | None = None

    def now(self) -> datetime:
        return self.running.now() if self.running else self._start

    def monotonic_s(self) -> float:
        return self.now().timestamp()

    def real_duration_s(self, duration_s: float) -> float:
        return self.running.real_duration_s(duration_s) if self.running else 0.0
