"""The steps that a column of times means."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import count

import numpy as np

from central.formats.tables.moments import NoSuchTimeError, UnclearTimeError, is_time_of_day, parse_moments
from central.formats.tables.table import Table
from protocol.day import DeliveryDay, step_start

HOURLY = "all times are full hours, but a row stands for only one quarter hour"


@lru_cache(maxsize=4096)
def _steps_meant(text: str, day: DeliveryDay) -> tuple[int, ...]:
    try:
        moments = parse_moments(text, day.timezone, day.date)
    except UnclearTimeError:
        raise
    except NoSuchTimeError:
        raise ValueError(f"{text} does not exist on {day.date}, which has {day.steps} steps, not 96") from None
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a time of day; write it like 6:15") from None
    if moments[0] != step_start(moments[0]):
        raise ValueError(f"{text} is not the start of a quarter hour")
    if not day.start <= moments[0] < day.end:
        raise ValueError(f"{text} is not on the delivery day" + ("" if is_time_of_day(text) else f", {day.date}"))
    return tuple(map(day.step_of, moments))


def read_steps(table: Table, column: str, day: DeliveryDay, series: Sequence[str]) -> list[int]:
    """Each row's step, or -1. `series` names what a row belongs to; within one, a step may occur only once."""
    meant = table.parsed(column, lambda cell: _steps_meant(cell, day), (-1,))
    steps = [options[0] for options in meant]
    repeated: dict[tuple[str, int], list[int]] = defaultdict(list)
    if day.steps > 96:
        for row, options in enumerate(meant):
            if len(options) > 1:
                repeated[series[row], options[0]].append(row)
    for (name, _), rows in repeated.items():
        if len(rows) > 1:
            steps[rows[1]] = meant[rows[1]][1]
        else:
            first, second = (day.local_time_of(step).isoformat(timespec="minutes")[11:] for step in meant[rows[0]])
            table.fault(
                rows[0],
                column,
                f"{day.date} has {day.steps} steps, not 96, so {table.cell(rows[0], column)} comes twice, but {name!r} "
                f"has it once; give both rows, or write {first} or {second}",
            )
    refuse_repeats(table, column, series, steps)
    return steps


def refuse_repeats(table: Table, column: str, series: Sequence[object], steps: Sequence[int]) -> None:
    code_of: dict[object, int] = defaultdict(count().__next__)
    keys = np.fromiter(map(code_of.__getitem__, series), np.int64, len(series)) * 1000 + np.array(steps, dtype=np.int64)
    if np.diff(np.sort(keys)).all():
        return
    first_rows: dict[tuple[object, int], int] = {}
    for row, key in enumerate(zip(series, steps, strict=True)):
        if (first := first_rows.setdefault(key, row)) != row and key[1] >= 0:
            table.fault(row, column, f"duplicate step: line {table.lines[first]} already gives it; remove one")


def are_hourly(starts: Iterable[datetime]) -> bool:
    return len(distinct := set(starts)) > 2 and not any(start.minute for start in distinct)


def wrong_day_length(steps: Sequence[int], day: DeliveryDay) -> str | None:
    """A message if the steps fill an ordinary day, although the delivery day is longer."""
    if day.steps > len(steps) == 96 and set(steps) == set(range(96)):
        return f"96 values, but {day.date} has {day.steps} steps; give all of them, counting the repeated hour twice"
    return None
