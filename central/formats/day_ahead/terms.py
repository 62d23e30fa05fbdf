"""The columns of call restrictions and rebound, which offers and assets share."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

from central.assets.restrictions import Rebound, Restrictions, steps_at_least
from central.assets.units import Floats
from central.formats.tables.table import Table
from protocol.day import STEP_H

MAX_CALLS = "Max. Number of Calls Per Day"
MAX_TOTAL = "Max. Duration Per Day, h"
BLOCKING = "Blocking Time between Two Calls, h"
MAX_CALL = "Max Call Duration, h"
MIN_CALL = "Min Call Duration, h"
REMAINING_BLOCKING = "Remaining Blocking Time, h"
REBOUND_SHARE = "Rebound Share"
REBOUND_DURATION = "Rebound Duration, h"

_RESTRICTION_COLUMNS = (MAX_CALLS, MAX_TOTAL, BLOCKING, MAX_CALL, MIN_CALL, REMAINING_BLOCKING)
TERM_COLUMNS = (*_RESTRICTION_COLUMNS, REBOUND_SHARE, REBOUND_DURATION)
_HIGHEST = {REBOUND_SHARE: 2.0, REBOUND_DURATION: 24.0}


def read_term_columns(table: Table) -> dict[str, Floats]:
    return {
        column: table.numbers(
            column,
            0,
            _HIGHEST.get(column, math.inf),
            whole=column == MAX_CALLS,
            hundred_percent=1 if column == REBOUND_SHARE else None,
        )
        for column in TERM_COLUMNS
    }


def restrictions_of(terms: dict[str, Floats], rows: Sequence[int]) -> list[Restrictions]:
    columns = ([None if math.isnan(x) else x for x in terms[name][rows].tolist()] for name in _RESTRICTION_COLUMNS)
    return list(map(cache(Restrictions.of_hours), *columns))


def restrictions_in(row: Mapping[str, str]) -> Restrictions:
    """Of a row in plain form."""
    return Restrictions.of_hours(*(float(row[column]) if column in row else None for column in _RESTRICTION_COLUMNS))


def rebounds_of(table: Table, terms: dict[str, Floats], rows: Sequence[int]) -> list[Rebound | None]:
    rebounds: list[Rebound | None] = []
    shares, durations_h = terms[REBOUND_SHARE][rows].tolist(), terms[REBOUND_DURATION][rows].tolist()
    for row, share, duration_h in zip(rows, shares, durations_h, strict=True):
        if share > 0 and (duration_h == 0 or not table.cell(row, REBOUND_DURATION)):
            table.fault(row, REBOUND_DURATION, "a rebound needs a duration above 0; enter it in hours")
        if duration_h > 0 and not table.cell(row, REBOUND_SHARE):
            table.fault(row, REBOUND_SHARE, "a rebound needs its share of the call's energy; enter one like 0.8")
        rebounds.append(Rebound(share, max(steps_at_least(duration_h), 1)) if share > 0 and duration_h > 0 else None)
    return rebounds


def term_cells(limits: Restrictions, rebound: Rebound | None) -> dict[str, float | None]:
    steps = {
        MAX_TOTAL: limits.max_total_steps,
        BLOCKING: limits.blocking_steps,
        MAX_CALL: limits.max_call_steps,
        MIN_CALL: limits.min_call_steps,
        REMAINING_BLOCKING: limits.remaining_blocking_steps,
        REBOUND_DURATION: rebound.steps if rebound else None,
    }
    hours = {column: None if count is None else count * STEP_H for column, count in steps.items()}
    return {MAX_CALLS: limits.max_calls, **hours, REBOUND_SHARE: rebound.share if rebound else None}
