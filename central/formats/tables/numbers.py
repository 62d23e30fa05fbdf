"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from central.market.settings import MAX_AMOUNT

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+\-\u2212\u2013]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' \u00a0\u2009\u202f\u2019])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?"
)
_DECIMAL = re.compile(r"[+-]?(?:\d*|[\d.,' \u00a0\u2009\u202f\u2019]+)([.,])\d+(?:[eE][+-]?\d+| ?%)?")
# Most numbers: digits, perhaps with decimals, but not three of them after a possible thousand.
_SIMPLE = re.compile(r"-?(?![1-9]\d{0,2}[.,]\d{3}$)\d{1,9}(?:([.,])\d{1,20})?", re.ASCII)
_SIMPLE_LINES = re.compile(rf"(?:{_SIMPLE.pattern}\n)*", re.ASCII | re.MULTILINE)
_CELLS_AT_ONCE = 100
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
_LONGEST = 100


@dataclass(frozen=True)
class Notation:
    """What a file's kind says about a number like `1.234`, before its other numbers are looked at."""

    usual_decimal_mark: str | None
    # In a workbook, the cells that hold text. All others hold numbers, which have only one meaning.
    texts: Collection[str] | None = None

    def is_text(self, cell: str) -> bool:
        return self.texts is None or cell in self.texts

    def marks(self, cells: Iterable[str]) -> tuple[str | None, str | None]:
        """The decimal mark and the thousands separator, as far as the cells with only one meaning settle them."""
        decimal, grouping = set(), set()
        for cell in map(str.strip, cells):
            if simple := _SIMPLE.fullmatch(cell):
                if simple[1] and simple[1] not in decimal and self.is_text(cell):
                    decimal.add(simple[1])
            elif len(cell) < _LONGEST and self.is_text(cell) and not is_ambiguous(cell):
                text = cell.translate(_MINUS_SIGNS)
                if (found := _DECIMAL.fullmatch(text)) and text.count(found[1]) == 1:
                    decimal.add(found[1])
                if (found := _GROUPED.fullmatch(text)) and found["mark"] in ".,":
                    grouping.add(found["mark"])
                    decimal.add("," if found["mark"] == "." else ".")
        if len(decimal) > 1:
            return None, None
        return next(iter(decimal), self.usual_decimal_mark), next(iter(grouping), None)


def is_ambiguous(cell: str) -> bool:
    return _DECIMAL_OR_THOUSANDS.fullmatch(cell) is not None


def simple_values(cells: Sequence[str]) -> list[float]:
    """What `parse_number` gives, but quickly, and NaN for each cell that needs a closer look."""
    values: list[float] = []
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        text = "\n".join(some := cells[start : start + _CELLS_AT_ONCE]) + "\n"
        if text.count("\n") == len(some) and _SIMPLE_LINES.fullmatch(text):
            values += map(float, text.replace(",", ".").split())
        else:
            values += (float(cell.replace(",", ".")) if _SIMPLE.fullmatch(cell) else math.nan for cell in some)
    return values


def parse_number(cell: str, decimal_mark: str | None = None, thousands_mark: str | None = None) -> float:
    """Raises `ValueError`. A cell like `1.234` is read only if its mark is one of the two given."""
    text = cell.translate(_MINUS_SIGNS) if len(cell) < _LONGEST else ""
    if found := _DECIMAL_OR_THOUSANDS.fullmatch(text):
        whole = text.replace(found[1], "")
        if found[1] not in (decimal_mark, thousands_mark):
            raise ValueError(f"{cell!r} could have decimals or mean {whole}; write {text}0 or {whole}")
        text = text if found[1] == decimal_mark else whole
    elif found := _GROUPED.fullmatch(text):
        text = text.replace(found["mark"], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError(f"{cell!r:.40} is not a number; write one like 12.5")
    if abs(value := float(text)) > MAX_AMOUNT:
        raise ValueError(f"{cell!r:.40} is beyond the limit of {MAX_AMOUNT:g}; check its unit")
    return value
