"""weather.csv: each row gives the means from its time until the next row's."""

import math
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from central.assets.history import WeatherHistory
from central.assets.units import Floats
from central.assets.weather import Weather
from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import read_table, table_of
from central.formats.tables.step_means import STEP_S, step_means
from central.formats.tables.table import Table
from central.formats.writing import csv_text, number_cell
from central.weather.steps import GHI_W_M2, TEMPERATURE_C, WIND_M_S, WeatherStep
from protocol.day import STEP, DeliveryDay
from protocol.faults import Fault

MAX_UPLOAD_DAYS = 400
_MAX_HISTORY_DAYS = 4000
_LONGEST_INTERVAL_S = 3600
_DEFAULT_WIND_M_S = 1.0
_ALIASES = {"temperature": "temperature_c", "temp_air": "temperature_c", "ghi": "ghi_w_m2", "wind_speed": "wind_m_s"}


def read_weather(path: Path, day: DeliveryDay, needs_sun: bool, faults: list[Fault]) -> Weather | None:
    """Adds to `faults`."""
    required = ["time", "temperature_c", *(["ghi_w_m2"] if needs_sun else [])]
    table = read_table(path, required, ["ghi_w_m2", "wind_m_s"], _ALIASES)
    times_s = _read_times_s(table, lambda cell: parse_moments(cell, day.timezone, day.date))
    temperature_c = table.numbers("temperature_c", *TEMPERATURE_C, required=True)
    sun_w_m2 = np.nan_to_num(table.numbers("ghi_w_m2", *GHI_W_M2, required=needs_sun))
    wind_m_s = np.nan_to_num(table.numbers("wind_m_s", *WIND_M_S), nan=_DEFAULT_WIND_M_S)
    faults += table.faults
    if table.faults:
        return None
    order = np.argsort(times_s)
    times_s, temperature_c = times_s[order], temperature_c[order]
    if gap := _first_gap(times_s, day):
        line = table.lines[order[min(int(np.searchsorted(times_s, gap.timestamp())), len(table) - 1)]] if table else 1
        message = f"{len(table)} rows do not cover the {day.steps} steps of {day.date}: add one for {gap.isoformat()}"
        faults.append(Fault(path, message, line, "time"))
        return None
    daily_means_c: list[float] = []
    while len(daily_means_c) < 4 and not _first_gap(times_s, past := day.shifted(-len(daily_means_c))):
        daily_means_c.append(float(_step_means(times_s, temperature_c, past).mean()))
    by_step = (_step_means(times_s, values, day) for values in (temperature_c, sun_w_m2[order], wind_m_s[order]))
    return Weather(tuple(daily_means_c), *by_step)


def read_weather_steps(path: Path, timezone: str, faults: list[Fault]) -> list[WeatherStep]:
    """The quarter hours that the rows cover wholly, on whatever days. Adds to `faults`."""
    starts_s, columns = _read_steps(path, lambda cell: parse_moments(cell, timezone), faults, is_upload=True)
    return _weather_steps(starts_s, columns)


def weather_table(steps: Iterable[WeatherStep]) -> Table:
    rows = (step._asdict() | {"time": step.start.isoformat()} for step in steps)
    return table_of("weather", ("time", *WeatherStep._fields[1:]), rows)


def weather_steps_of(table: Table, timezone: str, faults: list[Fault]) -> list[WeatherStep]:
    """In order. Unlike a file's, each row stands for just one quarter hour. Adds to `faults`."""
    # An hourly file's last quarter hour starts 45 minutes after its last row.
    most_s = MAX_UPLOAD_DAYS * 86400 + _LONGEST_INTERVAL_S
    times_s, columns = _read_columns(table, lambda cell: parse_moments(cell, timezone), faults, most_s, is_upload=True)
    if not table or (times_s % STEP_S).any():
        faults.append(Fault(table.path, "give one row or more, each at the start of a quarter hour", column="time"))
    return [] if faults else sorted(_weather_steps(times_s, columns))


def _weather_steps(starts_s: Floats, columns: list[Floats]) -> list[WeatherStep]:
    means = ([None if math.isnan(mean) else round(mean, 2) + 0.0 for mean in column.tolist()] for column in columns)
    rows = zip(starts_s.tolist(), *means, strict=True)
    return [WeatherStep(datetime.fromtimestamp(at_s, UTC), *row) for at_s, *row in rows if row[0] is not None]


def read_weather_history(path: Path, timezone: str, on: date | None, faults: list[Fault]) -> WeatherHistory | None:
    """A time without a date is `on` that day, and an empty cell is a gap. Adds to `faults`."""
    starts_s, columns = _read_steps(path, lambda cell: parse_moments(cell, timezone, on), faults, is_upload=False)
    if not len(starts_s):
        return None
    temperature_c, sun_w_m2, _ = (column.round(2).astype(np.float32) for column in columns)
    return WeatherHistory(datetime.fromtimestamp(starts_s[0], UTC), temperature_c, sun_w_m2)


def _read_steps(
    path: Path, parse: Callable[[str], tuple[datetime, ...]], faults: list[Fault], *, is_upload: bool
) -> tuple[Floats, list[Floats]]:
    """The steps' starts, and their temperature, sunshine and wind. There are none if the file has a fault."""
    table = read_table(path, ["time", "temperature_c"], ["ghi_w_m2", "wind_m_s"], _ALIASES)
    most_days = MAX_UPLOAD_DAYS if is_upload else _MAX_HISTORY_DAYS
    times_s, columns = _read_columns(table, parse, faults, most_days * 86400, is_upload=is_upload)
    if not columns:
        return times_s, []
    if len(order := np.argsort(times_s)) > 1:
        times_s = times_s[order]
        starts_s = np.arange(times_s[0] // STEP_S * STEP_S, times_s[-1] + _LONGEST_INTERVAL_S, STEP_S)
        gaps_s = np.append(np.diff(times_s), np.inf)
        usual_s = min(float(np.median(gaps_s[:-1])), _LONGEST_INTERVAL_S)
        lasts_s = np.where(gaps_s <= _LONGEST_INTERVAL_S, gaps_s, usual_s)
        means = [step_means(times_s, lasts_s, values[order], starts_s, 0.999) for values in columns]
        if not np.isnan(means[0]).all():
            return starts_s, means
    faults.append(Fault(path, f"{len(table)} row(s) cover no quarter hour; give one at least every hour"))
    return np.zeros(0), []


def _read_columns(
    table: Table, parse: Callable[[str], tuple[datetime, ...]], faults: list[Fault], most_s: int, *, is_upload: bool
) -> tuple[Floats, list[Floats]]:
    times_s = _read_times_s(table, parse)
    columns = [
        table.numbers("temperature_c", *TEMPERATURE_C, required=is_upload),
        table.numbers("ghi_w_m2", *GHI_W_M2),
        table.numbers("wind_m_s", *WIND_M_S),
    ]
    if not table.faults and len(times_s) and np.ptp(times_s) > most_s:
        row = int(np.argmax(np.abs(times_s - np.median(times_s))))
        table.fault(row, "time", f"the rows span more than {most_s // 86400} days; check the year")
    faults += table.faults
    return (np.zeros(0), []) if table.faults else (times_s, columns)


def weather_text(steps: Iterable[WeatherStep], timezone: str) -> str:
    zone = ZoneInfo(timezone)
    rows = ([step.start.astimezone(zone).isoformat(" ", "minutes"), *map(number_cell, step[1:])] for step in steps)
    return csv_text(["time", *WeatherStep._fields[1:]], rows)


def _read_times_s(table: Table, parse: Callable[[str], tuple[datetime, ...]]) -> Floats:
    first_rows: dict[datetime, int] = {}
    for row, moments in enumerate(table.parsed("time", parse, ())):
        if unused := [moment for moment in moments if moment not in first_rows]:
            first_rows[unused[0]] = row
        elif moments:
            table.fault(row, "time", f"duplicate: line {table.lines[first_rows[moments[0]]]} already gives this time")
    return np.array([moment.timestamp() for moment in first_rows])


def _first_gap(times_s: Floats, day: DeliveryDay) -> datetime | None:
    """The start of the first stretch of the day that no row covers."""
    within = times_s[(times_s > day.start.timestamp() - _LONGEST_INTERVAL_S) & (times_s < day.end.timestamp())]
    # A row lasts as long as is usual in the file, so that a missing one is noticed.
    interval_s = min(float(np.median(np.diff(within))), _LONGEST_INTERVAL_S) if len(within) > 1 else 0.0
    covered_s = day.start.timestamp()
    for time_s in within.tolist():
        if time_s <= covered_s:
            covered_s = max(covered_s, time_s + interval_s)
    return datetime.fromtimestamp(covered_s, ZoneInfo(day.timezone)) if covered_s < day.end.timestamp() else None


def _step_means(times_s: Floats, values: Floats, day: DeliveryDay) -> Floats:
    edges_s = np.append(times_s, times_s[-1] + _LONGEST_INTERVAL_S)
    integral = np.append(0.0, np.cumsum(values * np.diff(edges_s)))
    step_s = STEP.total_seconds()
    step_edges_s = day.start.timestamp() + step_s * np.arange(day.steps + 1)
    means: Floats = np.diff(np.interp(step_edges_s, edges_s, integral)) / step_s
    return means
