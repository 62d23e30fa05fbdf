"""The calls that the agent has accepted, and what they ask of each asset at a given time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from edge_agent.config.limits import CallSpan
from edge_agent.devices.roles import Cap
from protocol.day import STEP
from protocol.messages import Call

_INSTANT = timedelta(microseconds=1)


@dataclass(frozen=True)
class Commitment:
    """An accepted call. It starts late if it arrived late, and ends early if it was withdrawn."""

    call: Call
    start: datetime
    end: datetime

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end

    def cap_at(self, moment: datetime) -> Cap:
        return Cap(self.call.action, self.call.limits_w[(min(moment, self.end - _INSTANT) - self.call.start) // STEP])


@dataclass(frozen=True)
class Target:
    """`end` is that of the last of the calls that follow each other without a gap."""

    cap: Cap
    end: datetime


class Timetable:
    """The store's commitments, kept in memory so that a tick reads no disk. Any thread may use it."""

    def __init__(self, commitments: Iterable[Commitment] = ()) -> None:
        self.commitments = tuple(commitments)

    def target(self, asset: str, now: datetime, lingering: timedelta = timedelta()) -> Target | None:
        """What is called for now, or else what was until at most `lingering` ago."""
        since = now - lingering
        own = [each for each in self.commitments if each.end > since and each.call.asset == asset]
        own.sort(key=lambda each: each.start)
        if not (begun := [each for each in own if each.start <= now]):
            return None
        end = begun[-1].end
        for each in own:
            if each.start == end:
                end = each.end
        return Target(begun[-1].cap_at(now), end)

    def spans_after(self, asset: str, moment: datetime) -> list[CallSpan]:
        return [
            CallSpan(one.start, one.end) for one in self.commitments if one.start > moment and one.call.asset == asset
        ]

    def is_called(self, asset: str, start: datetime, end: datetime) -> bool:
        return any(each.overlaps(start, end) and each.call.asset == asset for each in self.commitments)
