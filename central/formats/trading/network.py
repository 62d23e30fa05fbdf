"""buses.csv and lines.csv: a network for DC power flows."""

import math
from pathlib import Path

import numpy as np

from central.assets.units import Floats
from central.formats.tables.columns import by_line, distinct_names, named_in, require_rows
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.market.network import DcNetwork, NetworkLine, reached_from
from protocol.faults import Fault, InputError, collecting

MAX_BUSES, MAX_LINES = 2_000, 4_000
# Further apart, the smaller one is lost in the arithmetic.
_MOST_REACTANCE_RATIO = 1e9
_LEAST_REACTANCE_PU = 1e-15


def read_dc_network(folder: Path, *, needs_slack: bool = True) -> tuple[DcNetwork, bool]:
    """The network, and whether a bus is marked as its slack; if not, the first stands in. Raises `InputError`."""
    faults: list[Fault] = []
    buses = read_table(table_path(folder / "buses.csv"), ["bus"], ["is_slack", "base_kv"])
    require_rows(buses, 1, MAX_BUSES)
    bus_of = {name: row for row, name in enumerate(distinct_names(buses, "bus"))}
    slacks = np.flatnonzero(buses.flags("is_slack")).tolist()
    for row in slacks[1:]:
        buses.fault(row, "is_slack", f"line {buses.lines[slacks[0]]} is the slack already; mark only one bus")
    if needs_slack and not slacks and all(fault.column != "is_slack" for fault in buses.faults):
        buses.faults.append(
            Fault(buses.path, "no bus is the slack; put 1 in the feeding point's row", column="is_slack")
        )
    lines: list[NetworkLine] = []
    with collecting(faults):
        table = read_lines_table(table_path(folder / "lines.csv"), "line")
        ends = [named_in(table, column, bus_of, "buses.csv") for column in ("from_bus", "to_bus")]
        for row in np.flatnonzero((np.array(ends[0]) == ends[1]) & (np.array(ends[0]) >= 0)).tolist():
            table.fault(row, "to_bus", "the line ends where it starts; correct one of its buses")
        lines = list(map(NetworkLine, distinct_names(table, "line"), *ends, *reactances_and_limits(table)))
        faults += by_line(table.faults)
    slack = slacks[0] if slacks else 0
    if not faults and not buses.faults:
        reached = reached_from(slack, ((line.from_bus, line.to_bus) for line in lines))
        for name, row in bus_of.items():
            if row not in reached:
                buses.fault(row, "bus", f"{name} is on an island: no lines join it to {buses.cell(slack, 'bus')}")
    if buses.faults or faults:
        raise InputError([*by_line(buses.faults), *faults])
    return DcNetwork(bus_of, slack, tuple(lines)), bool(slacks)


def read_lines_table(path: Path, *further: str) -> Table:
    table = read_table(path, [*further, "from_bus", "to_bus", "x_pu"], ["r_pu", "limit_mw", "limit_kw"])
    require_rows(table, 0, MAX_LINES)
    if ("limit_mw" in table) == ("limit_kw" in table):
        raise InputError([Fault(path, "give one of the columns limit_mw and limit_kw; an empty cell is no limit", 1)])
    return table


def reactances_and_limits(table: Table) -> tuple[list[float], list[float]]:
    """The limits are in kW."""
    x_pu = table.numbers("x_pu", 0, required=True)
    least_pu = max(np.nan_to_num(x_pu).max(initial=0) / _MOST_REACTANCE_RATIO, _LEAST_REACTANCE_PU)
    for row in np.flatnonzero(x_pu <= least_pu).tolist():
        size = f"too small, at {least_pu:g} or less" if x_pu[row] else "zero"
        table.fault(row, "x_pu", f"the reactance is {size}; give the line one, or make its two buses one")
    limit_kw: Floats = table.numbers("limit_kw", 0) if "limit_kw" in table else table.numbers("limit_mw", 0) * 1000
    return x_pu.tolist(), np.where(np.isnan(limit_kw), math.inf, limit_kw).tolist()
