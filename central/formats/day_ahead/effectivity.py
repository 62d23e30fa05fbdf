"""effectivity.csv: how power at a node acts on a component."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from operator import not_
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats
from central.formats.tables.reader import read_table, table_of
from central.formats.tables.table import Table
from central.formats.tables.times import wrong_day_length
from central.formats.writing import csv_text, number_cell, text_cell
from central.market.demand import Component, Effect, Effectivity, Kind
from protocol.day import DeliveryDay
from protocol.faults import Fault, did_you_mean

_ALL_STEPS = -1
_NAME_COLUMNS = ("node", "grid_part_name", "grid_component_name")
_COLUMNS = ("node", *Component._fields, "effectivity", "step_index")

KeyT = TypeVar("KeyT")


@dataclass(frozen=True)
class Nodes:
    """The nodes that the grid operator named."""

    listed: frozenset[str]
    # How the names are formed, if the file leaves zeros out; a node of no effect then has no row at all.
    sparse_patterns: frozenset[str]
    # All that the file names, also those that no problem asks for.
    components: frozenset[Component] = frozenset()

    def fault_of(self, node: str) -> str | None:
        if node in self.listed or _pattern(node) in self.sparse_patterns:
            return None
        hint = did_you_mean(node, self.listed) if len(self.listed) < 1000 else ""
        return f"unknown node {node!r}: effectivity.csv has no row for it (add one with 0 if it has no effect){hint}"


def read_effectivity(
    path: Path, day: DeliveryDay, wanted: Collection[Component], faults: list[Fault]
) -> tuple[Effectivity, Nodes]:
    """Adds to `faults`. All rows are checked, but only those of the `wanted` components are kept."""
    return effectivity_of(read_effectivity_table(path), day, wanted, faults)


def read_effectivity_table(path: Path) -> Table:
    return read_table(path, [*_NAME_COLUMNS, "effectivity"], ["kind", "step_index"])


def effectivity_table(effects: Iterable[Effect]) -> Table:
    rows = (dict(zip(_COLUMNS, (node, *component, *rest), strict=True)) for node, component, *rest in effects)
    return table_of("effectivity", _COLUMNS, rows)


def effects_of(table: Table) -> list[Effect]:
    """Of a table without faults."""
    components = map(Component, table.parsed("kind", _parse_kind, "current"), *map(table.names, _NAME_COLUMNS[1:]))
    steps = (None if math.isnan(step) else int(step) for step in table.numbers("step_index").tolist())
    return list(map(Effect, table.names("node"), components, table.numbers("effectivity").tolist(), steps))


def effectivity_rows(table: Table) -> list[dict[str, str]]:
    """Of a table without faults."""
    kinds = table.parsed("kind", _parse_kind, "current")
    return table.plain_rows(_NAME_COLUMNS, ("effectivity", "step_index"), kind=kinds)


def effectivity_of(
    table: Table, day: DeliveryDay, wanted: Collection[Component], faults: list[Fault]
) -> tuple[Effectivity, Nodes]:
    nodes = table.names("node", required=True)
    kinds = table.parsed("kind", _parse_kind, "current")
    parts, names = (table.names(column, required=True) for column in ("grid_part_name", "grid_component_name"))
    values = table.numbers("effectivity", required=True)
    given_steps = table.numbers("step_index", 0, day.steps - 1, whole=True)
    steps = np.nan_to_num(given_steps, nan=_ALL_STEPS).astype(np.int64)
    component_of_row, keys = _numbered(zip(kinds, parts, names, strict=True))
    node_of_row, listed = _numbered(nodes)
    components = [Component(*key) for key in keys]
    is_usable = ~np.isnan(given_steps) | np.array(table.parsed("step_index", not_, True), dtype=bool)
    pair_of_row = component_of_row * len(listed) + node_of_row
    rows = _first_of_each(table, np.flatnonzero(is_usable), pair_of_row * (day.steps + 1) + steps + 1)
    pairs, pair_numbers, counts = np.unique(pair_of_row[rows], return_inverse=True, return_counts=True)
    # Most pairs need no closer look: they are not wanted, and cannot be an ordinary day given for a longer one.
    is_wanted = np.array([component in wanted for component in components], dtype=bool)[component_of_row[rows]]
    by_pair: dict[int, dict[int, int]] = defaultdict(dict)
    for row in rows[is_wanted | (counts[pair_numbers] == 96)].tolist():
        by_pair[int(pair_of_row[row])][int(steps[row])] = row
    effectivity: dict[Component, dict[str, Floats]] = defaultdict(dict)
    for pair, by_step in by_pair.items():
        if wrong := wrong_day_length(list(by_step), day):
            table.fault(by_step[0], "step_index", wrong)
        if (component := components[pair // len(listed)]) in wanted:
            series = _series({step: values[row] for step, row in by_step.items()}, day.steps)
            effectivity[component][listed[pair % len(listed)]] = series
    faults += table.faults
    patterns = frozenset(map(_pattern, listed) if len(pairs) < len(listed) * len(components) else ())
    return dict(effectivity), Nodes(frozenset(listed), patterns, frozenset(components))


def _numbered(keys: Iterable[KeyT]) -> tuple[NDArray[np.int64], list[KeyT]]:
    """Each key's position among the distinct ones, and those."""
    position_of: dict[KeyT, int] = defaultdict(count().__next__)
    return np.fromiter(map(position_of.__getitem__, keys), np.int64), list(position_of)


def _first_of_each(table: Table, rows: NDArray[np.intp], key_of_row: NDArray[np.int64]) -> NDArray[np.intp]:
    """The rows whose key is new. Each of the others is a fault."""
    _, firsts, key_numbers = np.unique(key_of_row[rows], return_index=True, return_inverse=True)
    first_rows = rows[firsts][key_numbers]
    is_first = first_rows == rows
    for row, first in zip(rows[~is_first].tolist(), first_rows[~is_first].tolist(), strict=True):
        message = f"duplicate: line {table.lines[first]} already gives this node and component; remove one"
        table.fault(row, "step_index" if table.cell(row, "step_index") else "node", message)
    kept: NDArray[np.intp] = rows[is_first]
    return kept


def effectivity_text(effectivity: Effectivity) -> str:
    """A series of one value, or of equal ones, is one row for all steps. Zeros are left out, but no node is."""

    def rows() -> Iterator[tuple[object, ...]]:
        listed = {node for by_node in effectivity.values() for node, series in by_node.items() if series.any()}
        for component, by_node in effectivity.items():
            place = tuple(map(text_cell, component))
            for node, series in by_node.items():
                name, values = text_cell(node), series.tolist()
                if (series != series[0]).any():
                    yield from ((name, *place, number_cell(value), step) for step, value in enumerate(values) if value)
                elif values[0] or node not in listed:
                    listed.add(node)
                    yield name, *place, number_cell(values[0]), ""

    if any((series != series[0]).any() for by_node in effectivity.values() for series in by_node.values()):
        return csv_text(_COLUMNS, rows())
    return csv_text(_COLUMNS[:-1], (row[:-1] for row in rows()))


def _series(by_step: dict[int, float], steps: int) -> Floats:
    constant = np.broadcast_to(np.float64(by_step.pop(_ALL_STEPS, 0.0)), steps)
    if not by_step:
        return constant
    series = constant.copy()
    series[list(by_step)] = list(by_step.values())
    return series


def _parse_kind(cell: str) -> Kind:
    if cell.casefold() in ("", "current"):
        return "current"
    if cell.casefold() == "voltage":
        return "voltage"
    raise ValueError(f"{cell!r:.40} is not a kind; write current or voltage")


def _pattern(node: str) -> str:
    return re.sub(r"\d+", "0", node)
