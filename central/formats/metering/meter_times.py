"""The quarter hour that each row of meter data stands for. Portals give its start, its end or both."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from itertools import pairwise
from zoneinfo import ZoneInfo

from central.formats.tables.moments import is_time_of_day, parse_as_written, parse_moments, without_end
from central.formats.tables.table import Table
from protocol.day import STEP, step_start
from protocol.faults import Fault, InputError

# The starts that a row may mean: two in the hour that repeats, and none if it is faulty.
_Meant = tuple[datetime, ...]


def _time_column(table: Table) -> str:
    if "time" in table and "start" in table:
        raise InputError([*table.faults, Fault(table.path, "both 'time' and 'start' give the time; remove one", 1)])
    if column := next((name for name in ("start", "time", "end", "date") if name in table), None):
        return column
    raise InputError([*table.faults, Fault(table.path, "the column is missing; add it", 1, "time")])


def _meant(table: Table, column: str, timezone: str) -> list[_Meant]:
    days: list[date | None] = [None] * len(table)
    if has_dates := "date" in table and column != "date":
        days = table.parsed("date", lambda cell: parse_as_written(cell).date(), None)
    starts_meant = cache(partial(_starts_meant, timezone=timezone, is_end=column == "end"))
    require_quarter_hour = cache(partial(_require_quarter_hour, timezone=timezone))
    meant: list[_Meant] = [()] * len(table)
    for row, (day, cell) in enumerate(zip(days, table.parsed(column, str, ""), strict=True)):
        if has_dates and not day:
            continue
        try:
            meant[row] = starts_meant(cell, day)
            if "end" in table and column != "end":
                require_quarter_hour(cell, day, table.cell(row, "end"))
        except ValueError as error:
            table.fault(row, "end" if meant[row] else column, str(error))
    return meant


def _starts_meant(cell: str, day: date | None, timezone: str, *, is_end: bool) -> _Meant:
    moments = parse_moments(cell, timezone, day)
    if ":" not in cell:
        raise ValueError(f"{cell} has no time of day; write it like 2026-03-27 06:15")
    if without_end(cell, timezone, day) != cell:
        is_end = False
    if moments[0] != step_start(moments[0]):
        raise ValueError(f"{cell} is not the {'end' if is_end else 'start'} of a quarter hour")
    if is_end and is_time_of_day(cell) and not cell.startswith("24") and parse_as_written(cell, day).time() == time():
        raise ValueError(f"{cell} could end {day} or the day before; write 24:00 with the date of the day that ends")
    return tuple(moment - STEP for moment in moments) if is_end else moments


def _require_quarter_hour(start_cell: str, day: date | None, cell: str, timezone: str) -> None:
    """At a clock change, some portals write the end by the old clock and some by the new. Some end at 0:14:59."""
    start_cell = without_end(start_cell, timezone, day)
    start, starts = parse_as_written(start_cell, day), parse_moments(start_cell, timezone, day)
    end = parse_as_written(cell, (start + STEP).date() if not cell.startswith("24") else start.date())
    lengths = [end.replace(tzinfo=None) - start.replace(tzinfo=None)]
    for fold in (0, 1):
        lengths += (end.replace(tzinfo=end.tzinfo or ZoneInfo(timezone), fold=fold) - each for each in starts)
    if not any(STEP - timedelta(minutes=1) <= length <= STEP for length in lengths):
        raise ValueError(f"{cell} is not a quarter hour after the start; export the data by quarter hour")


def read_starts(table: Table, offers: list[str], timezone: str, now: datetime) -> list[datetime | None]:
    column = _time_column(table)
    meant = _meant(table, column, timezone)
    rows_by_time: dict[tuple[str, _Meant], list[int]] = defaultdict(list)
    first_given: dict[str, datetime] = {}
    last_given: dict[str, datetime] = {}
    for row, (offer, moments) in enumerate(zip(offers, meant, strict=True)):
        if moments:
            rows_by_time[offer, moments].append(row)
            first_given.setdefault(offer, moments[0])
            last_given[offer] = moments[0]
    if column == "end":
        _regroup_ends_by_the_old_clock(rows_by_time)
    starts: list[datetime | None] = [None] * len(table)
    first_rows: dict[tuple[str, datetime], int] = {}
    for (offer, moments), rows in rows_by_time.items():
        if len(rows) < len(moments):
            table.fault(rows[0], column, "the clock change repeats this time; give both rows, or add the UTC offset")
        elif len(moments) > 1 and first_given[offer] > last_given[offer]:
            fix = "export the oldest row first, or add the UTC offset"
            table.fault(rows[0], column, f"the clock change repeats this time, and the rows run backward; {fix}")
        for turn, row in enumerate(rows):
            start = starts[row] = moments[min(turn, len(moments) - 1)]
            if (first := first_rows.setdefault((offer, start), row)) != row:
                table.fault(row, column, f"duplicate: line {table.lines[first]} gives this time too; remove one")
            elif start + STEP > now:
                table.fault(row, column, "this quarter hour has not ended yet; the time is that of its start")
    if column in ("time", "date") and "end" not in table and first_rows:
        _refuse_likely_ends(table, column, list(first_rows), timezone)
    return starts


def _regroup_ends_by_the_old_clock(rows_by_time: dict[tuple[str, _Meant], list[int]]) -> None:
    """The repeated hour's first pass may end at 3:00 and not at 2:00. Then it is 3:00 that comes twice."""
    for (offer, moments), rows in list(rows_by_time.items()):
        if len(moments) > len(rows) and len(rows_by_time.get(last := (offer, (moments[1] + 4 * STEP,)), ())) == 2:
            rows_by_time[offer, moments[:1]] = rows_by_time.pop((offer, moments))
            rows_by_time[offer, (moments[1], *last[1])] = rows_by_time.pop(last)


def _refuse_likely_ends(table: Table, column: str, rows: list[tuple[str, datetime]], timezone: str) -> None:
    """Many portals stamp a quarter hour with its end, which would shift every value. Some date 24:00 as 0:00."""
    zone, last_step = ZoneInfo(timezone), time(23, 45)
    extremes = [pick(start for _, start in rows).astimezone(zone).time() for pick in (min, max)]
    jumps = (sorted((a, b)) for (one, a), (other, b) in pairwise(rows) if one == other and abs(b - a) > 88 * STEP)
    wraps = len(rows) > 2 and any(
        (b := late.astimezone(zone)).time() == last_step and early == datetime.combine(b.date(), time(), zone)
        for early, late in jumps
    )
    if wraps or extremes == [time(0, 15), time()]:
        message = "the times run from 0:15 to 24:00, as the ends of quarter hours do; name the column end or start"
        table.fault(0, column, message)
