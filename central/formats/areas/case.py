"""A case of several areas: the public terms at its top, and each area's private files in a folder under areas/."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from central.assets.units import Floats
from central.formats.areas.agents import read_agents, steps_in
from central.formats.tables.columns import by_line, distinct_names, named_in, require_rows
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.formats.trading.network import reactances_and_limits, read_dc_network, read_lines_table
from central.market.areas import Area, AreaCase, Terms, Tie
from central.market.network import DcNetwork, reached_from
from protocol.day import DEFAULT_TIMEZONE, DeliveryDay, known_timezone
from protocol.faults import Fault, InputError, collecting, did_you_mean
from protocol.settings import Settings, read_settings

SETTINGS_FILE = "areas.toml"
MAX_TIES, MAX_TIES_OF_AREA, MAX_BUSES_IN_ALL = 64, 12, 5_000
_MAX_KW, _MAX_EUR_MWH = 1e6, 1e5
# An area's name is a folder's, and part of a topic.
_AREA_NAME = re.compile(r"[A-Za-z0-9][\w-]{0,63}", re.ASCII)
_Ratio = Annotated[float, Field(ge=1, le=3, strict=True)]


class AreaSettings(Settings):
    day: Annotated[date, Field(ge=date(2000, 1, 1), le=date(2200, 1, 1))]
    timezone: Annotated[str, AfterValidator(known_timezone)] = DEFAULT_TIMEZONE
    reserve_ratio_up: _Ratio = 1.05
    reserve_ratio_down: _Ratio = 1.05
    shortage_eur_mwh: Annotated[float, Field(ge=100, le=1e6, strict=True)] = 10_000


def read_area_case(folder: Path) -> AreaCase:
    """Raises `InputError`."""
    terms, areas, faults = read_terms(folder), list[Area](), list[Fault]()
    for name in terms.areas:
        with collecting(faults):
            areas.append(read_area(folder, terms, name))
    for path in sorted((folder / "areas").glob("[!.]*/")):
        if path.name not in terms.areas:
            faults.append(Fault(path, "no tie in ties.csv reaches this area; add one, or move the folder away"))
    if not faults and len(feeding := [area.name for area in areas if area.has_slack]) != 1:
        marked = f"{' and '.join(feeding)} each mark one" if feeding else "none marks one in its buses.csv"
        faults.append(Fault(folder / "areas", f"exactly one area must have the slack bus, but {marked}"))
    if sum(area.network.size for area in areas) > MAX_BUSES_IN_ALL:
        faults.append(Fault(folder / "areas", f"one process takes at most {MAX_BUSES_IN_ALL:,} buses in all"))
    if faults:
        raise InputError(faults)
    return AreaCase(terms, tuple(areas))


def read_terms(folder: Path) -> Terms:
    """Raises `InputError`."""
    if not folder.is_dir():
        raise InputError([Fault(folder, "there is no such folder; 'flexclear example two-areas DIR' writes one")])
    settings, faults, ties = read_settings(folder / SETTINGS_FILE, AreaSettings), list[Fault](), list[Tie]()
    day = DeliveryDay(settings.day, settings.timezone)
    with collecting(faults):
        ties = _read_ties(table_path(folder / "ties.csv"))
    table = read_table(table_path(folder / "steps.csv"), ["step_index", "wholesale_eur_mwh"], ["imbalance_kw"])
    require_rows(table, 1, day.steps)
    indices = table.numbers("step_index", 0, day.steps - 1, required=True, whole=True)
    wholesale = table.numbers("wholesale_eur_mwh", -_MAX_EUR_MWH, _MAX_EUR_MWH, required=True)
    imbalance_kw, order = np.nan_to_num(table.numbers("imbalance_kw", -_MAX_KW, _MAX_KW)), np.argsort(indices)
    for before, row in zip(order.tolist(), order[1:].tolist(), strict=False) if not table.faults else ():
        if (gap := indices[row] - indices[before]) != 1:
            why = f"step {indices[row] - 1:g} is missing; add it" if gap else f"duplicate of line {table.lines[before]}"
            table.fault(row, "step_index", why)
    if faults or table.faults:
        raise InputError([*faults, *by_line(table.faults)])
    steps, ratios = (
        range(int(indices.min()), int(indices.max()) + 1),
        (settings.reserve_ratio_up, settings.reserve_ratio_down),
    )
    return Terms(day, steps, wholesale[order], imbalance_kw[order], ratios, settings.shortage_eur_mwh, tuple(ties))


def read_area(folder: Path, terms: Terms, name: str) -> Area:
    """`folder` is the case's, and needs to hold only this area. Raises `InputError`."""
    own, ties_path = folder / "areas" / name, table_path(folder / "ties.csv")
    if name not in terms.areas:
        raise InputError([Fault(ties_path, f"no tie reaches an area {name!r:.70}{did_you_mean(name, terms.areas)}")])
    if not own.is_dir():
        hint = did_you_mean(name, (path.name for path in own.parent.glob("*/") if path.name not in terms.areas))
        raise InputError(
            Fault(ties_path, f"tie {tie.name} leads nowhere: there is no folder areas/{name}{hint}")
            for tie in terms.ties_of(name)
        )
    network, has_slack = read_dc_network(own, needs_slack=False)
    faults = [
        Fault(ties_path, f"tie {tie.name} leads nowhere: areas/{name}/buses.csv has no bus {bus!r}")
        for tie in terms.ties_of(name)
        if (bus := tie.buses[tie.areas.index(name)]) not in network.bus_of
    ]
    if twice := {line.name for line in network.lines} & {tie.name for tie in terms.ties_of(name)}:
        faults.append(Fault(table_path(own / "lines.csv"), f"line {min(twice)} has the name of a tie; rename one"))
    injection_kw = np.zeros((len(terms.steps), network.size))
    with collecting(faults):
        injection_kw = _read_set_points(table_path(own / "setpoints.csv"), terms, network)
    with collecting(faults):
        agents, scheduled_kw = read_agents(own, terms, network)
    if faults:
        raise InputError(faults)
    return Area(name, network, has_slack, injection_kw + scheduled_kw, agents)


def _read_ties(path: Path) -> list[Tie]:
    table = read_lines_table(path, "line", "from_area", "to_area")
    require_rows(table, 1, MAX_TIES)
    areas = list(zip(*(table.parsed(f"{end}_area", _area_name, "") for end in ("from", "to")), strict=True))
    buses = zip(*(table.names(f"{end}_bus", required=True) for end in ("from", "to")), strict=True)
    ties = list(map(Tie, distinct_names(table, "line"), areas, buses, *reactances_and_limits(table)))
    if not table.faults:
        _check_joined(table, ties, {name: at for at, name in enumerate(dict.fromkeys(sum(areas, ())))})
    if table.faults:
        raise InputError(by_line(table.faults))
    return ties


def _area_name(cell: str) -> str:
    if not _AREA_NAME.fullmatch(cell):
        raise ValueError(f"{cell!r:.70} is no name for an area; use up to 64 of the letters a-z, digits, - and _")
    return cell


def _check_joined(table: Table, ties: list[Tie], place: Mapping[str, int]) -> None:
    reached = reached_from(0, ((place[tie.areas[0]], place[tie.areas[1]]) for tie in ties))
    for row, tie in enumerate(ties):
        if tie.areas[0] == tie.areas[1]:
            table.fault(row, "to_area", "a tie joins two areas; a line within one belongs in its lines.csv")
        elif place[tie.areas[0]] not in reached:
            table.fault(row, "from_area", f"no ties join {tie.areas[0]} to {ties[0].areas[0]}; add one")
        for name in tie.areas:
            if sum(name in other.areas for other in ties[: row + 1]) == MAX_TIES_OF_AREA + 1:
                table.fault(row, None, f"{name} has more than the limit of {MAX_TIES_OF_AREA} ties")


def _read_set_points(path: Path, terms: Terms, network: DcNetwork) -> Floats:
    table = read_table(path, ["step_index", "bus", "injection_kw"])
    buses = named_in(table, "bus", network.bus_of, "buses.csv")
    powers_kw, steps = table.numbers("injection_kw", -_MAX_KW, _MAX_KW, required=True), steps_in(table, terms, "bus")
    if len(table) and not table.faults and (absent := set(range(len(terms.steps))) - set(steps)):
        table.faults.append(
            Fault(path, f"{len(absent)} step(s) have no row, like {terms.steps[min(absent)]}; add them")
        )
    if table.faults:
        raise InputError(by_line(table.faults))
    injection_kw = np.zeros((len(terms.steps), network.size))
    injection_kw[steps, buses] = powers_kw
    return injection_kw
