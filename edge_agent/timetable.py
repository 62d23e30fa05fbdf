"""The calls that the agent has accepted, and what they ask of each asset at a given time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from protocol.day import STEP
from protocol.messages import Call


@dataclass(frozen=True)
class Commitment:
    """An accepted call. It starts late if it arrived late, and ends early if it was withdrawn."""

    call: Call
    start: datetime
    end: datetime

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end


@dataclass(frozen=True)
class Target:
    limit_w: int
    call_end: datetime


class Timetable:
    """The store's commitments, kept in memory so that a tick reads no disk. Any thread may use it."""

    def __init__(self, commitments: Iterable[Commitment] = ()) -> None:
        self.commitments = tuple(commitments)

    def target(self, asset: str, now: datetime) -> Target | None:
        for commitment in self.commitments:
            call = commitment.call
            if call.asset == asset and commitment.start <= now < commitment.end:
                return Target(call.limits_w[(now - call.start) // STEP], commitment.end)
        return None

    def is_called(self, asset: str, step: datetime) -> bool:
        return any(each.call.asset == asset and each.overlaps(step, step + STEP) for each in self.commitments)
