"""A table of the power that a network's elements are expected to have, by quarter hour."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from central.assets.restrictions import calls_of
from central.assets.units import Floats
from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import read_table
from central.formats.tables.table import Table
from central.formats.tables.times import refuse_repeats
from central.formats.writing import csv_text, number_cell
from central.grid.circuit import Complexes
from central.grid.model import ELEMENT_SIGNS, Grid
from protocol.day import STEP, DeliveryDay, step_start
from protocol.faults import Fault, InputError

MAX_STEPS = 200
_LEAST_LIKELY_SHARE = 0.01
_ELEMENT = re.compile(rf"(bus|{'|'.join(ELEMENT_SIGNS)})-(0|[1-9]\d{{0,8}})")


@dataclass(frozen=True)
class Profiles:
    """By element, like `load-3` or `bus-7`: its feed-in at each of the quarter hours from `start`.

    The reactive part is NaN where the element keeps the power factor that it has in the network.
    """

    path: Path
    start: datetime
    steps: int
    feed_in_kva: Mapping[str, Complexes]
    warnings: tuple[str, ...] = ()

    def whole_day(self, timezone: str) -> DeliveryDay:
        """Raises `InputError` unless they cover exactly one."""
        day = DeliveryDay.containing(self.start + self.steps // 2 * STEP, timezone)
        if (self.start, self.steps) != (day.start, day.steps):
            first, last = (_shown(self.start + step * STEP, timezone) for step in (0, self.steps - 1))
            found = f"the profiles give {self.steps} quarter hours from {first} to {last}"
            raise InputError([Fault(self.path, f"{found}; give the {day.steps} of {day.date} in {timezone}")])
        return day


def read_profiles(path: Path, grid: Grid, timezone: str) -> Profiles:
    """Every element must have every quarter hour from the file's first to its last. Raises `InputError`."""
    table = read_table(path, ["time", "element", "power_kw"], ["reactive_kvar"], {"node": "element", "bus": "element"})
    if not len(table):
        raise InputError([Fault(path, "there are no rows; give each element's power at each quarter hour")])
    elements = table.parsed("element", lambda cell: _element_named(cell, grid), "")
    start, steps = _read_times(table, elements, timezone)
    power_kva = table.numbers("power_kw", required=True).astype(np.complex128)
    power_kva.imag = table.numbers("reactive_kvar")
    if table.faults:
        raise InputError(_once_each(table.faults))
    count, rows_of = max(steps) + 1, defaultdict(list)
    for row, element in enumerate(elements):
        rows_of[element].append(row)
    by_step = np.array(steps)
    feed_in_kva = {name: power_kva[rows][np.argsort(by_step[rows])] for name, rows in rows_of.items()}
    absent = np.setdiff1d(np.arange(count), by_step)
    if len(absent):
        table.faults.append(Fault(path, f"there is a gap: no row for {_spans(absent.tolist(), start, timezone)}"))
    for name, rows in rows_of.items():
        if len(rows) < count - len(absent):
            own = set(range(count)) - {*by_step[rows].tolist(), *absent.tolist()}
            table.fault(rows[0], "time", f"there is a gap: {name} has no row for {_spans(own, start, timezone)}")
        for message in _implausible(name, feed_in_kva[name].real, grid, rows_of):
            table.fault(rows[0], "element", message)
    if table.faults:
        raise InputError(table.faults)
    return Profiles(path, start, count, feed_in_kva, tuple(_suspiciously_small(path, feed_in_kva, grid)))


def profiles_text(profiles: Profiles, timezone: str) -> str:
    times = [
        (profiles.start + step * STEP).astimezone(ZoneInfo(timezone)).isoformat() for step in range(profiles.steps)
    ]
    rows = (
        (time, name, number_cell(kva.real), "" if np.isnan(kva.imag) else number_cell(kva.imag))
        for name, series in profiles.feed_in_kva.items()
        for time, kva in zip(times, series.round(4).tolist(), strict=True)
    )
    return csv_text(("time", "element", "power_kw", "reactive_kvar"), rows)


def at_own_power_factor(feed_in_kw: Floats) -> Complexes:
    power_kva = feed_in_kw.astype(np.complex128)
    power_kva.imag = np.nan
    return power_kva


def bus_feed_in_kva(grid: Grid, profiles: Profiles) -> Complexes:
    """By step and electrical bus. What has no profile keeps the power that it was saved with."""
    total_kva = np.tile(grid.saved_kva, (profiles.steps, 1))
    saved = saved_elements(grid)
    held_share = grid.circuit.share_at(np.abs(grid.start.voltage_pu)).real
    for name, series in profiles.feed_in_kva.items():
        if name.startswith("bus-"):
            node = grid.options.prefix + name
            parts = {own: one for own, one in saved.items() if one.node == node}
            was_kva = sum(one.feed_in_kva for one in parts.values())
            load_kva = sum(one.nominal_kva for own, one in parts.items() if own.startswith("load-"))
            own_kvar = np.minimum(series.real, 0) * _tangent(load_kva)
        else:
            node, was_kva = saved[name].node, saved[name].feed_in_kva
            own_kvar = series.real * _tangent(saved[name].nominal_kva)
        if (bus := grid.bus_of[node]) >= 0:
            change_kva = series.real + 1j * np.where(np.isnan(series.imag), own_kvar, series.imag) - was_kva
            # A generator's power does not depend on the voltage, whatever the loads beside it do.
            total_kva[:, bus] += change_kva / (held_share[bus] if name.startswith("gen-") else 1)
    return total_kva


@dataclass(frozen=True)
class SavedElement:
    node: str
    nominal_kva: complex
    feed_in_kva: complex  # after its scaling, and 0 if it is out of service


def saved_elements(grid: Grid) -> dict[str, SavedElement]:
    elements = {}
    for kind, sign in ELEMENT_SIGNS.items():
        table = grid.net[kind]
        nominal_kva = sign * 1000 * (table.p_mw + 1j * table.get("q_mvar", 0.0)).to_numpy(complex)
        now_kva = np.where(table.in_service.to_numpy(bool), nominal_kva * table.scaling.to_numpy(float), 0)
        for index, bus, nominal, now in zip(table.index, table.bus, nominal_kva, now_kva, strict=True):
            elements[f"{kind}-{index}"] = SavedElement(grid.node_name(bus), nominal, now)
    return elements


def _tangent(power_kva: complex) -> float:
    return power_kva.imag / power_kva.real if power_kva.real else 0.0


def _element_named(cell: str, grid: Grid) -> str:
    found = _ELEMENT.fullmatch(name := cell.removeprefix(grid.options.prefix).casefold())
    if not found:
        raise ValueError(f"{cell!r:.60} is no element; write a table and an index, like load-3, sgen-0 or bus-7")
    if int(found[2]) not in grid.net[found[1]].index:
        raise ValueError(f"unknown {found[1]}: {grid.path.name} has no {name}")
    return name


def _read_times(table: Table, elements: Sequence[str], timezone: str) -> tuple[datetime, list[int]]:
    """The first quarter hour, and each row's step from there. In the hour that repeats, the rows' order tells."""

    def parse(cell: str) -> tuple[datetime, ...]:
        if (moments := parse_moments(cell, timezone))[0] != step_start(moments[0]):
            raise ValueError(f"{cell} is not the start of a quarter hour")
        return moments

    meant = table.parsed("time", parse, ())
    if table.faults:
        raise InputError(_once_each(table.faults))
    first_clear = min((options[0] for options in set(meant) if len(options) == 1), default=meant[0][0])
    left, moments = Counter(zip(elements, meant, strict=True)), []
    is_twice = {key for key, count in left.items() if count > 1}
    for key in zip(elements, meant, strict=True):
        left[key] -= 1
        # Given once, a repeated time is the second only in a file that starts there.
        is_second = not left[key] if key in is_twice else key[1][0] < first_clear
        moments.append(key[1][-1 if is_second else 0])
    start = min(moments)
    step_of = {moment: (moment - start) // STEP for moment in set(moments)}
    steps = list(map(step_of.__getitem__, moments))
    if (last := max(steps)) >= MAX_STEPS:
        span = f"{_shown(start, timezone)} to {_shown(start + last * STEP, timezone)}"
        raise InputError([Fault(table.path, f"the profiles run from {span}; give one day at a time")])
    refuse_repeats(table, "time", elements, steps)
    return start, steps


def _implausible(name: str, feed_in_kw: Floats, grid: Grid, given: Mapping[str, object]) -> Iterator[str]:
    kind, _, index = name.partition("-")
    row = grid.net[kind].loc[int(index)]
    bus = int(index if kind == "bus" else row.bus)
    if kind != "bus" and f"bus-{bus}" in given:
        yield f"{name} is at bus-{bus}, whose own profile stands for all that is there; give only one of the two"
    if not feed_in_kw.any():
        return
    if not row.in_service:
        yield f"{name} is out of service in {grid.path.name}, but has power here; change one of the two"
    elif grid.bus_of[grid.node_name(bus)] < 0:
        yield f"{name} is on an island: no feeding point reaches bus-{bus}; close a switch, or remove its rows"
    elif kind == "load" and feed_in_kw.min() >= 0 and row.p_mw >= 0:
        yield f"{name} never draws power; positive power is feed-in, so write a load's as negative numbers"
    elif kind in ("sgen", "gen") and feed_in_kw.max() <= 0 and row.p_mw >= 0:
        yield f"{name} never feeds in; positive power is feed-in, so write a generator's as positive numbers"


def _suspiciously_small(path: Path, feed_in_kva: Mapping[str, Complexes], grid: Grid) -> Iterator[str]:
    """Too much power ends in a power flow without a solution, but too little only in a grid that seems to hold."""
    given_kw = sum(np.abs(series.real).max() for series in feed_in_kva.values())
    saved_kw = sum(
        abs(one.feed_in_kva.real)
        for name, one in saved_elements(grid).items()
        if name in feed_in_kva or one.node.removeprefix(grid.options.prefix) in feed_in_kva
    )
    if given_kw < _LEAST_LIKELY_SHARE * saved_kw:
        found = f"the peaks in {path.name} add up to {given_kw:,.3f} kW, but the same elements were saved with"
        yield f"{found} {saved_kw:,.0f} kW; check that power_kw is in kW, and p_mw in MW"


def _once_each(faults: list[Fault]) -> list[Fault]:
    """A wrong name or time stands in a hundred rows; its first will do."""
    first: dict[tuple[str | None, str | int | None], Fault] = {}
    for fault in faults:
        first.setdefault((fault.column, fault.message if fault.column in ("time", "element") else fault.line), fault)
    return list(first.values())


def _spans(steps: Sequence[int] | set[int], start: datetime, timezone: str) -> str:
    runs = calls_of(steps)
    shown = (" to ".join(_shown(start + step * STEP, timezone) for step in sorted({r[0], r[-1]})) for r in runs[:3])
    return ", ".join(shown) + f" and {len(runs) - 3} more; every quarter hour is needed" * (len(runs) > 3)


def _shown(moment: datetime, timezone: str) -> str:
    return moment.astimezone(ZoneInfo(timezone)).isoformat(" ", "minutes")
