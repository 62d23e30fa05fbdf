"""Checks that the columns of many kinds of table need."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from central.formats.tables.table import Table
from protocol.faults import Fault, InputError, did_you_mean


def require_rows(table: Table, least: int, most: int) -> None:
    if not least <= len(table) <= most:
        raise InputError([Fault(table.path, f"there are {len(table):,} rows; there must be {least} to {most:,}")])


def distinct_names(table: Table, column: str, fix: str = "rename one") -> list[str]:
    names, first_rows = table.names(column, required=True), dict[str, int]()
    for row, name in enumerate(names):
        if name and (first := first_rows.setdefault(name, row)) != row:
            table.fault(row, column, f"duplicate: line {table.lines[first]} already has {name!r}; {fix}")
    return names


def named_in(table: Table, column: str, known: Mapping[str, int], source: str, noun: str = "bus") -> list[int]:
    """Each row's position by `known`, or -1."""
    names = table.names(column, required=True)
    for row, name in enumerate(names):
        if name and name not in known:
            hint = did_you_mean(name, _numbered_alike(name, known)) if len(table.faults) < 20 else ""
            table.fault(row, column, f"unknown {noun} {name!r}: it is not in {source}{hint}")
    return [known.get(name, -1) for name in names]


def _numbered_alike(name: str, known: Iterable[str]) -> list[str]:
    """Bus 71 is no likelier to mean bus 7 than any other."""
    numbers = re.findall(r"[1-9]\d*", name)
    return [other for other in known if re.findall(r"[1-9]\d*", other) == numbers]


def by_line(faults: Iterable[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: fault.line or 0)


def one_of(*choices: str) -> Callable[[str], str]:
    """A parser of cells for `Table.parsed`."""

    def parse(cell: str) -> str:
        if cell.casefold() not in choices:
            raise ValueError(f"{cell!r:.40} is not allowed; write {_either(choices)}")
        return cell.casefold()

    return parse


def _either(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}"
