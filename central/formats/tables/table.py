"""A table that has been read. It collects the faults in its cells rather than stopping at the first."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats
from central.formats.tables.numbers import Notation, is_ambiguous, parse_number, simple_values
from protocol.faults import MAX_FAULTS, Fault, InputError, too_many_faults

MAX_NAME_LENGTH = 200
# In every kind of table. A name like 1,5 says nothing about the file's numbers.
NAME_COLUMNS = frozenset(
    {"Offer", "Node", "Provider", "offer", "node", "provider", "asset", "gateway", "owner", "request", "bid_id"}
    | {"grid_part_name", "grid_component_name", "block_id", "bus", "from_bus", "to_bus", "line", "agent", "area"}
)
# What comes along when a name is copied from a web page or a document, and cannot be seen.
_UNSEEN = str.maketrans("\u00a0\u202f", "  ", "\u00ad\u200b\ufeff")
_YES = re.compile(r"x|yes|y|ja|j|true|wahr|1([.,]0+)?", re.IGNORECASE)
_NO = re.compile(r"|no|n|nein|false|falsch|-|0([.,]0+)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NAME\?|(REF|BEZUG|VALUE|WERT|NUM|ZAHL|NULL|DIV/0)!)")
# What a spreadsheet would run as a formula; `writing.text_cell` guards it with an apostrophe.
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")

ValueT = TypeVar("ValueT")


@dataclass(frozen=True)
class Column:
    """Where cells repeat, as most do, each text is kept and parsed once."""

    texts: list[str]
    codes: NDArray[np.int32]  # by row: the cell's position in `texts`


class Table:
    """Columns by their proper names. Each accessor records the faults of the cells that it reads."""

    def __init__(self, path: Path, columns: Mapping[str, Column], lines: Sequence[int], notation: Notation) -> None:
        self.path = path
        self.lines = lines
        self.faults: list[Fault] = []
        self._columns = columns
        self._notation = notation

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def fault(self, row: int, column: str | None, message: str) -> None:
        """Raises `InputError` once there are too many."""
        if len(self.faults) >= MAX_FAULTS:
            raise InputError([*self.faults[:MAX_FAULTS], too_many_faults(self.path)])
        self.faults.append(Fault(self.path, message, self.lines[row], column))

    def cell(self, row: int, column: str) -> str:
        cells = self._columns.get(column)
        return cells.texts[cells.codes[row]].strip() if cells else ""

    def parsed(self, column: str, parse: Callable[[str], ValueT], fallback: Any) -> list[ValueT]:
        """`parse` of each trimmed cell, or `fallback` where it raises `ValueError`. An absent column is empty."""
        if column not in self:
            return [parse("")] * len(self)
        values = self._texts_parsed(column, range(len(self._columns[column].texts)), parse, fallback)
        return list(map(values.__getitem__, self._columns[column].codes.tolist()))

    def _texts_parsed(
        self, column: str, codes: Iterable[int], parse: Callable[[str], ValueT], fallback: Any
    ) -> list[ValueT]:
        cells, values, errors = self._columns[column], [], {}
        for code in codes:
            try:
                values.append(parse(cells.texts[code].strip()))
            except ValueError as error:
                values.append(fallback)
                errors[code] = str(error)
        for row in np.flatnonzero(np.isin(cells.codes, list(errors))).tolist() if errors else ():
            self.fault(row, column, errors[cells.codes[row]])
        return values

    def names(self, column: str, *, required: bool = False) -> list[str]:
        def parse(cell: str) -> str:
            if cell[:1] == "#" and _SPREADSHEET_ERROR.fullmatch(cell):
                raise ValueError(f"the cell shows the error {cell}; correct its formula")
            if required and not cell:
                raise ValueError("the cell is empty; fill it in")
            return parse_name(cell[1:] if cell[:1] == "'" and FORMULA_START.match(cell) else cell)

        return self.parsed(column, parse, "")

    def flags(self, column: str) -> list[bool]:
        def parse(cell: str) -> bool:
            if not (_YES.fullmatch(cell) or is_no(cell)):
                raise ValueError(f"{cell!r:.40} is neither yes nor no; write x or leave it empty")
            return not is_no(cell)

        return self.parsed(column, parse, False)

    def numbers(
        self,
        column: str,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        required: bool = False,
        whole: bool = False,
        hundred_percent: float | None = None,
        missing: Collection[str] = (),
    ) -> Floats:
        """NaN stands for an empty, `missing` or faulty cell. `hundred_percent` is what `100%` means, if anything."""
        if column not in self:
            return np.full(len(self), np.nan)

        def parse(cell: str) -> float:
            if not cell or cell in missing:
                if required:
                    raise ValueError("the cell is empty; enter a number")
                return math.nan
            if cell[-1] != "%":
                value = self.number(cell)
            elif hundred_percent is None:
                raise ValueError(f"{cell!r:.40} is a percentage, but this column is none; give a plain number")
            else:
                value = round(self.number(cell, unit="%") * hundred_percent / 100, 12)
            if whole and not value.is_integer():
                raise ValueError(f"{cell} is not a whole number")
            if value < low and low == 0:
                raise ValueError(f"{cell} is negative; it must be 0 or more")
            if not low <= value <= high:
                raise ValueError(f"{cell} is out of range; it must be from {low:g} to {high:g}")
            return value

        values = np.array(simple_values(self._columns[column].texts), dtype=np.float64)
        is_fine = (values >= low) & (values <= high) & ((values % 1 == 0) | (not whole))
        values[~is_fine] = self._texts_parsed(column, np.flatnonzero(~is_fine).tolist(), parse, math.nan)
        return values[self._columns[column].codes]

    def plain_rows(
        self, name_columns: Sequence[str], number_columns: Sequence[str], **others: Sequence[str]
    ) -> list[dict[str, str]]:
        """The cells as a clean file would have them, whatever this one's habits. Empty ones are left out."""
        columns = dict(others) | {column: self.names(column) for column in name_columns if column not in others}
        for column in number_columns:
            if column in self:
                # A percentage has been refused by now wherever it is not a share.
                values = self.numbers(column, hundred_percent=1).tolist()
                columns[column] = ["" if math.isnan(x) else repr(x) for x in values]
        rows = zip(*columns.values(), strict=True)
        return [{column: cell for column, cell in zip(columns, row, strict=True) if cell} for row in rows]

    def number(self, cell: str, unit: str = "") -> float:
        """One of its cells, by this file's habits. Raises `ValueError`."""
        text = cell.removesuffix(unit).rstrip() if unit else cell
        if text[-4:-3] in ".," and is_ambiguous(text) and self._notation.is_text(cell):
            return parse_number(text, *self._marks)
        return parse_number(text, ".")

    @cached_property
    def _marks(self) -> tuple[str | None, str | None]:
        columns = (cells.texts for name, cells in self._columns.items() if name not in NAME_COLUMNS)
        return self._notation.marks(chain.from_iterable(columns))


def is_no(cell: str) -> bool:
    return _NO.fullmatch(cell) is not None


def parse_name(text: str) -> str:
    """Raises `ValueError`."""
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"the name is longer than {MAX_NAME_LENGTH} characters; shorten it")
    if not text.isprintable() and any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError(f"{text!r:.40} holds a line break or control character; remove it")
    if text.isascii():
        return text
    if not (name := unicodedata.normalize("NFC", text.translate(_UNSEEN)).strip()):
        raise ValueError("the name holds only characters that cannot be seen; remove them")
    return name
