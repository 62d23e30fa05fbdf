"""The owner's contract limits: whether one more call would break them, and how long a block may go on."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from protocol.day import DeliveryDay, step_start
from protocol.quiet_hours import normalised, quiet_steps
from protocol.settings import Settings

# No limit looks further back than this, so older calls can be forgotten.
MEMORY_H = 168

# A release shorter than this, as during a restart, warms no house: the longest block counts on through it.
_NO_REAL_PAUSE = timedelta(minutes=5)

_Hours = Annotated[float, Field(ge=0, le=MEMORY_H, strict=True)]


class OwnerLimits(Settings):
    """`None` is no limit."""

    max_calls_per_day: Annotated[int, Field(ge=0, strict=True)] | None = None
    max_hours_per_day: _Hours | None = None
    max_call_h: _Hours | None = None
    min_call_h: _Hours | None = None
    blocking_h: _Hours | None = None
    floor_kw: Annotated[float, Field(ge=0, strict=True)] = 0.0
    quiet_hours: Annotated[tuple[Annotated[str, AfterValidator(normalised)], ...], Field(max_length=48)] = ()
    min_temperature_c: Annotated[float, Field(ge=-30, le=90, strict=True)] | None = None


class CallSpan(NamedTuple):
    start: datetime
    end: datetime


def breach(
    limits: OwnerLimits, new: CallSpan, others: Iterable[CallSpan], timezone: str, *, shortest: bool = True
) -> str | None:
    """Which limit `new` would break, in words, beside the asset's other past and coming calls.

    Calls that touch are one call to the device, also across midnight.
    """
    if any(quiet_steps(limits.quiet_hours, new.start, new.end, timezone)):
        return f"the call falls into the owner's quiet hours, {', '.join(limits.quiet_hours)}"[:300]
    runs = _merged([*others, new])
    run = next(run for run in runs if run.start <= new.start < run.end)
    # From the start of the quarter hour, so that a call of just the minimum may arrive a moment late.
    if shortest and limits.min_call_h and (length_h := _hours(new.end - step_start(run.start))) < limits.min_call_h:
        return f"the call would last {length_h:.4g} h, and the owner asks for at least {limits.min_call_h:g} h"
    return next(_breaches_of_run(limits, run, runs), None) or next(_breaches_of_days(limits, new, runs, timezone), None)


def pause_end(limits: OwnerLimits, past: Sequence[CallSpan]) -> datetime | None:
    return max(span.end for span in past) + timedelta(hours=limits.blocking_h) if past and limits.blocking_h else None


def latest_end(
    limits: OwnerLimits, block: CallSpan, past: Sequence[CallSpan], timezone: str
) -> tuple[datetime, str | None]:
    """When `block` must end after the `past` ones, and the limit that says so; its own end if none does."""
    ends = [end for end in _ends(limits, block, past, timezone) if end[0] < block.end]
    return min(ends) if ends else (block.end, None)


def _ends(
    limits: OwnerLimits, block: CallSpan, past: Sequence[CallSpan], timezone: str
) -> Iterator[tuple[datetime, str]]:
    if limits.max_call_h is not None:
        start = block.start
        for span in sorted(past, reverse=True):
            if start - span.end < _NO_REAL_PAUSE:
                start = min(start, span.start)
        yield start + timedelta(hours=limits.max_call_h), f"the longest block of {limits.max_call_h:g} h is reached"
    if quiet := next(quiet_steps(limits.quiet_hours, block.start, block.end, timezone), None):
        yield quiet, "it is the owner's quiet hours"
    for day, parts in _parts_by_day(block, past, timezone):
        start = max(block.start, day.start)
        if limits.max_calls_per_day is not None and len(parts) >= limits.max_calls_per_day:
            yield start, f"the day's {limits.max_calls_per_day} blocks are used up"
        if limits.max_hours_per_day is not None:
            end = start + timedelta(hours=limits.max_hours_per_day) - sum(parts, timedelta())
            if end < day.end:
                yield end, f"the day's {limits.max_hours_per_day:g} h are used up"


def _parts_by_day(
    within: CallSpan, spans: Sequence[CallSpan], timezone: str
) -> Iterator[tuple[DeliveryDay, list[timedelta]]]:
    """For each day that `within` touches, how long each of the `spans` lasts on it."""
    day = DeliveryDay.containing(within.start, timezone)
    while day.start < within.end:
        on_day = (span for span in spans if span.start < day.end and day.start < span.end)
        yield day, [min(span.end, day.end) - max(span.start, day.start) for span in on_day]
        day = day.shifted(1)


def _breaches_of_run(limits: OwnerLimits, run: CallSpan, runs: list[CallSpan]) -> Iterator[str]:
    if limits.max_call_h is not None and (length_h := _hours(run.end - run.start)) > limits.max_call_h:
        yield f"the call would last {length_h:.4g} h, and the owner allows at most {limits.max_call_h:g} h"
    pauses_h = [_hours(max(other.start - run.end, run.start - other.end)) for other in runs if other != run]
    if limits.blocking_h is not None and pauses_h and min(pauses_h) < limits.blocking_h:
        yield f"the pause between calls would be {min(pauses_h):.4g} h, and the owner asks for {limits.blocking_h:g} h"


def _breaches_of_days(limits: OwnerLimits, new: CallSpan, runs: list[CallSpan], timezone: str) -> Iterator[str]:
    for day, parts in _parts_by_day(new, runs, timezone):
        if limits.max_calls_per_day is not None and len(parts) > limits.max_calls_per_day:
            yield f"{day.date} would have {len(parts)} calls, and the owner allows {limits.max_calls_per_day} a day"
        total_h = _hours(sum(parts, timedelta()))
        if limits.max_hours_per_day is not None and total_h > limits.max_hours_per_day:
            yield f"{day.date} would have {total_h:.4g} h of calls, and the owner allows {limits.max_hours_per_day:g} h"


def _merged(spans: Iterable[CallSpan]) -> list[CallSpan]:
    runs: list[CallSpan] = []
    for span in sorted(spans):
        if runs and span.start <= runs[-1].end:
            runs[-1] = CallSpan(runs[-1].start, max(runs[-1].end, span.end))
        else:
            runs.append(span)
    return runs


def _hours(duration: timedelta) -> float:
    return duration / timedelta(hours=1)
