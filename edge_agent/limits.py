"""The owner's contract limits, and whether one more call would break them."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Annotated, NamedTuple

from pydantic import Field

from protocol.day import DeliveryDay, step_start
from protocol.settings import Settings

# No limit looks further back than this, so older calls can be forgotten.
MEMORY_H = 168

_Hours = Annotated[float, Field(ge=0, le=MEMORY_H)]


class OwnerLimits(Settings):
    """`None` is no limit."""

    max_calls_per_day: Annotated[int, Field(ge=0)] | None = None
    max_hours_per_day: _Hours | None = None
    max_call_h: _Hours | None = None
    min_call_h: _Hours | None = None
    blocking_h: _Hours | None = None


class Span(NamedTuple):
    start: datetime
    end: datetime


def breach(limits: OwnerLimits, new: Span, others: Iterable[Span], timezone: str) -> str | None:
    """Which limit `new` would break, in words, beside the asset's other past and coming calls.

    Calls that touch are one call to the device, also across midnight.
    """
    runs = _merged([*others, new])
    run = next(run for run in runs if run.start <= new.start < run.end)
    return next(_breaches_of_run(limits, new, run, runs), None) or next(
        _breaches_of_days(limits, new, runs, timezone), None
    )


def _breaches_of_run(limits: OwnerLimits, new: Span, run: Span, runs: list[Span]) -> Iterator[str]:
    if limits.max_call_h is not None and (length_h := _hours(run.end - run.start)) > limits.max_call_h:
        yield f"the call would last {length_h:.4g} h, and the owner allows at most {limits.max_call_h:g} h"
    # From the start of the quarter hour, so that a call of just the minimum may arrive a moment late.
    if limits.min_call_h is not None and (length_h := _hours(new.end - step_start(run.start))) < limits.min_call_h:
        yield f"the call would last {length_h:.4g} h, and the owner asks for at least {limits.min_call_h:g} h"
    pauses_h = [_hours(max(other.start - run.end, run.start - other.end)) for other in runs if other != run]
    if limits.blocking_h is not None and pauses_h and min(pauses_h) < limits.blocking_h:
        yield f"the pause between calls would be {min(pauses_h):.4g} h, and the owner asks for {limits.blocking_h:g} h"


def _breaches_of_days(limits: OwnerLimits, new: Span, runs: list[Span], timezone: str) -> Iterator[str]:
    day = DeliveryDay.containing(new.start, timezone)
    while day.start < new.end:
        parts = [
            min(run.end, day.end) - max(run.start, day.start)
            for run in runs
            if run.start < day.end and day.start < run.end
        ]
        if limits.max_calls_per_day is not None and len(parts) > limits.max_calls_per_day:
            yield f"{day.date} would have {len(parts)} calls, and the owner allows {limits.max_calls_per_day} a day"
        total_h = _hours(sum(parts, timedelta()))
        if limits.max_hours_per_day is not None and total_h > limits.max_hours_per_day:
            yield f"{day.date} would have {total_h:.4g} h of calls, and the owner allows {limits.max_hours_per_day:g} h"
        day = day.shifted(1)


def _merged(spans: Iterable[Span]) -> list[Span]:
    runs: list[Span] = []
    for span in sorted(spans):
        if runs and span.start <= runs[-1].end:
            runs[-1] = Span(runs[-1].start, max(runs[-1].end, span.end))
        else:
            runs.append(span)
    return runs


def _hours(duration: timedelta) -> float:
    return duration / timedelta(hours=1)
