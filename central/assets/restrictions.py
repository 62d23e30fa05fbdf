"""The call restrictions and the rebound, stated once for offers and assets alike."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from protocol.day import STEP_H


def _steps_at_most(hours: float | None) -> int | None:
    return None if hours is None else math.floor(hours / STEP_H + 1e-6)


def steps_at_least(hours: float | None) -> int:
    return math.ceil((hours or 0.0) / STEP_H - 1e-6)


@dataclass(frozen=True)
class Restrictions:
    """Limits on when an offer may be called; `None` is no limit."""

    max_calls: int | None = None
    max_total_steps: int | None = None
    max_call_steps: int | None = None
    min_call_steps: int = 1
    blocking_steps: int = 0
    remaining_blocking_steps: int = 0

    @classmethod
    def of_hours(
        cls,
        calls: float | None,
        total_h: float | None,
        blocking_h: float | None,
        longest_h: float | None,
        shortest_h: float | None,
        remaining_h: float | None = None,
    ) -> Self:
        """Hours between two steps are rounded in the owner's favour."""
        return cls(
            max_calls=None if calls is None else int(calls),
            max_total_steps=_steps_at_most(total_h),
            max_call_steps=_steps_at_most(longest_h),
            min_call_steps=max(steps_at_least(shortest_h), 1),
            blocking_steps=steps_at_least(blocking_h),
            remaining_blocking_steps=steps_at_least(remaining_h),
        )

    @property
    def link_steps(self) -> bool:
        """Whether being called at one step limits another."""
        maxima = (self.max_calls, self.max_total_steps, self.max_call_steps)
        return any(limit is not None for limit in maxima) or self.min_call_steps > 1 or self.blocking_steps > 0

    @property
    def pause_steps(self) -> int:
        """Between calls that are cleared apart, as on two days. If they touched, they could be too long together."""
        return max(self.blocking_steps, int(self.max_call_steps is not None))


@dataclass(frozen=True)
class Rebound:
    """After each call, `share` of its energy comes back with the opposite sign, evenly over `steps`."""

    share: float
    steps: int
    # Only for a pool: the part of it that comes back at each node.
    node_shares: tuple[tuple[str, float], ...] | None = None


def calls_of(steps: Iterable[int]) -> list[range]:
    """The unbroken runs among the called steps."""
    calls: list[range] = []
    start = stop = None
    for step in sorted(steps):
        if step != stop:
            if start is not None and stop is not None:
                calls.append(range(start, stop))
            start = step
        stop = step + 1
    if start is not None and stop is not None:
        calls.append(range(start, stop))
    return calls


def broken_restrictions(limits: Restrictions, calls: list[range]) -> Iterator[str]:
    if limits.max_calls is not None and len(calls) > limits.max_calls:
        yield f"{len(calls)} calls, but at most {limits.max_calls} a day are allowed"
    if limits.max_total_steps is not None and (total := sum(map(len, calls))) > limits.max_total_steps:
        yield f"called for {_hours(total)}, but at most {_hours(limits.max_total_steps)} a day are allowed"
    if calls and calls[0].start < limits.remaining_blocking_steps:
        left = _hours(limits.remaining_blocking_steps)
        yield f"the call at step {calls[0].start} falls within the {left} of blocking time left from the day before"
    for call in calls:
        if len(call) < limits.min_call_steps:
            shortest = _hours(limits.min_call_steps)
            yield f"the call at step {call.start} lasts {_hours(len(call))}, but the shortest allowed is {shortest}"
        if limits.max_call_steps is not None and len(call) > limits.max_call_steps:
            longest = _hours(limits.max_call_steps)
            yield f"the call at step {call.start} lasts {_hours(len(call))}, but the longest allowed is {longest}"
    for before, after in pairwise(calls):
        if (pause := after.start - before.stop) < limits.blocking_steps:
            blocking = _hours(limits.blocking_steps)
            yield f"the call at step {after.start} follows after {_hours(pause)}, but the blocking time is {blocking}"


def _hours(steps: int) -> str:
    return f"{steps * STEP_H:g} h"
