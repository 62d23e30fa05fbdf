"""The one reader of tables. It collects faults rather than stopping at the first."""

import csv
import gc
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from central.formats.numbers import decimal_marks_shown, is_ambiguous, parse_number
from central.market.offer import Floats
from protocol.faults import Fault, InputError, did_you_mean
from protocol.text import MIB, read_text

MAX_TABLE_BYTES = 256 * MIB
MAX_COLUMNS = 200
MAX_NAME_LENGTH = 200
_MAX_LINES_ABOVE_HEADER = 20
_YES, _NO = {"x", "yes", "y", "ja", "true", "wahr", "1"}, {"", "no", "n", "nein", "false", "falsch", "0", "-"}
# What a spreadsheet would run as a formula; `writing.text_cell` guards it with an apostrophe.
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")

ValueT = TypeVar("ValueT")


class Table:
    """Columns by their proper names. Each accessor records the faults of the cells that it reads."""

    def __init__(self, path: Path, columns: Mapping[str, Sequence[str]], lines: Sequence[int], delimiter: str) -> None:
        self.path = path
        self.lines = lines
        self.faults: list[Fault] = []
        self._columns = columns
        self._delimiter = delimiter

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def fault(self, row: int, column: str | None, message: str) -> None:
        self.faults.append(Fault(self.path, message, self.lines[row], column))

    def cell(self, row: int, column: str) -> str:
        return self._columns[column][row].strip() if column in self else ""

    def parsed(self, column: str, parse: Callable[[str], ValueT], fallback: Any) -> list[ValueT]:
        """`parse` of each trimmed cell, or `fallback` where it raises `ValueError`. An absent column is empty."""
        cells = self._columns.get(column)
        if cells is None:
            return [parse("")] * len(self)
        values, errors = {}, {}
        for cell in set(cells):  # Most cells repeat, so each is parsed once.
            try:
                values[cell] = parse(cell.strip())
            except ValueError as error:
                values[cell], errors[cell] = fallback, str(error)
        if errors:
            for row, cell in enumerate(cells):
                if cell in errors:
                    self.fault(row, column, errors[cell])
        return list(map(values.__getitem__, cells))

    def names(self, column: str, *, required: bool = False) -> list[str]:
        def parse(cell: str) -> str:
            if required and not cell:
                raise ValueError("the cell is empty; fill it in")
            return parse_name(cell[1:] if cell[:1] == "'" and FORMULA_START.match(cell) else cell)

        return self.parsed(column, parse, "")

    def flags(self, column: str) -> list[bool]:
        def parse(cell: str) -> bool:
            if cell.casefold() not in _YES | _NO:
                raise ValueError(f"{cell!r:.40} is neither yes nor no; write x or leave it empty")
            return cell.casefold() in _YES

        return self.parsed(column, parse, False)

    def numbers(
        self,
        column: str,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        required: bool = False,
        whole: bool = False,
    ) -> Floats:
        """NaN stands for an empty or a faulty cell."""
        if column not in self:
            return np.full(len(self), np.nan)

        def parse(cell: str) -> float:
            if not cell:
                if required:
                    raise ValueError("the cell is empty; enter a number")
                return math.nan
            value = parse_number(cell, self._decimal_mark if is_ambiguous(cell) else None)
            if whole and not value.is_integer():
                raise ValueError(f"{cell} is not a whole number")
            if value < low and low == 0:
                raise ValueError(f"{cell} is negative; it must be 0 or more")
            if not low <= value <= high:
                raise ValueError(f"{cell} is out of range; it must be from {low:g} to {high:g}")
            return value

        return np.array(self.parsed(column, parse, math.nan), dtype=np.float64)

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks = decimal_marks_shown(set(chain.from_iterable(self._columns.values())))
        if not marks:
            return "," if self._delimiter == ";" else "."
        return marks.pop() if len(marks) == 1 else None


def parse_name(text: str) -> str:
    """Raises `ValueError`."""
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"the name is longer than {MAX_NAME_LENGTH} characters; shorten it")
    if not text.isprintable() and any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"{text!r:.40} holds a line break or control character; remove it")
    return unicodedata.normalize("NFC", text)


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), aliases: Mapping[str, str] | None = None
) -> Table:
    """Raises `InputError` if the file or its header is unusable; other faults go to `Table.faults`."""
    proper = {_folded(name): name for name in (*required, *optional)}
    proper |= {_folded(alias): name for alias, name in (aliases or {}).items()}
    source = io.StringIO(read_text(path, MAX_TABLE_BYTES), newline=None)
    lines_above, delimiter = _find_header(path, list(islice(source, _MAX_LINES_ABOVE_HEADER)), proper, required)
    source.seek(0)
    reader = csv.reader(islice(source, lines_above, None), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, lines, faults = [], [], list[Fault]()
    line = lines_above + 1
    with _collector_paused():
        try:
            header = next(reader)
            names, width = _column_names(path, line, header, proper, required, faults), len(header)
            line = lines_above + reader.line_num + 1
            for row in reader:
                if (row and row[0].strip()) or "".join(row).strip():
                    if len(row) != width:
                        if "".join(row[width:]).strip():
                            message = f"{len(row)} cells under {width} headers; quote any cell that holds {delimiter!r}"
                            faults.append(Fault(path, message, line, str(width + 1)))
                        row = (row + [""] * width)[:width]
                    rows.append(row)
                    lines.append(line)
                line = lines_above + reader.line_num + 1
        except csv.Error as error:
            raise InputError([Fault(path, f"this is not valid CSV ({error}); check its quotes", line)]) from None
        cells = list(zip(*rows, strict=True)) or [()] * width
        del rows
    for position, (title, column) in enumerate(zip(header, cells, strict=True), 1):
        if not title.strip() and "".join(column).strip():
            faults.append(Fault(path, "the column has values but no header; name it", lines_above + 1, str(position)))
    table = Table(path, {name: cells[position] for name, position in names.items()}, lines, delimiter)
    table.faults += faults
    return table


def _folded(title: str) -> str:
    # NFKC turns the paper's superscript signs into ordinary ones.
    text = unicodedata.normalize("NFKC", title).casefold().replace("\u2212", "-").replace("\u2013", "-")
    return re.sub(r"[^\w+-]|_|-(?=\w)", "", text)


def _find_header(path: Path, lines: list[str], proper: Mapping[str, str], required: Sequence[str]) -> tuple[int, str]:
    """The line and the delimiter that give the most known column names."""
    best, most = None, 0
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            if line.count(delimiter) > MAX_COLUMNS:
                raise InputError([Fault(path, f"there are more than {MAX_COLUMNS} columns", number + 1)])
            titles = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            if (known := len({_folded(title) for title in titles} & proper.keys())) > most:
                best, most = (number, delimiter), known
    if best is None:
        raise InputError([Fault(path, f"there is no header; start with the columns {', '.join(required)}", 1)])
    return best


def _column_names(
    path: Path, line: int, header: list[str], proper: Mapping[str, str], required: Sequence[str], faults: list[Fault]
) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, title in enumerate(map(str.strip, header)):
        name = proper.get(_folded(title))
        if name in positions:
            faults.append(Fault(path, f"there is already a column {name!r}; remove one", line, title))
        elif name is not None:
            positions[name] = position
        elif title and not title.startswith("#"):
            fix = did_you_mean(title, proper.values()) or "; remove it, or start its name with # to keep it as a note"
            faults.append(Fault(path, f"there is no such column{fix}", line, title[:60]))
    if absent := [name for name in required if name not in positions]:
        raise InputError([*faults, *(Fault(path, "the column is missing; add it", line, name) for name in absent)])
    return positions


@contextmanager
def _collector_paused() -> Iterator[None]:
    # Rows hold no cycles, and searching them for some takes longer than reading them.
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
