"""The call restrictions, stated once for offers and assets alike."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from central.market.offer import Restrictions
from protocol.day import STEP_H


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
