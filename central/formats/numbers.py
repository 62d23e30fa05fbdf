"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from central.market.settings import MAX_AMOUNT

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' \u00a0\u202f\u2019])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?"
)
_DECIMAL = re.compile(r"[+\-\u2212]?(\d+|[\d.,' ]+(?=[.,]))([.,])\d+")
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")


def decimal_marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks used by those cells that can be read in only one way."""
    marks = set()
    for cell in map(str.strip, cells):
        found = len(cell) < 40 and _DECIMAL.fullmatch(cell)
        if found and cell.count(found[2]) == 1 and not _DECIMAL_OR_THOUSANDS.fullmatch(cell.translate(_MINUS_SIGNS)):
            marks.add(found[2])
    return marks


def is_ambiguous(cell: str) -> bool:
    return _DECIMAL_OR_THOUSANDS.fullmatch(cell.translate(_MINUS_SIGNS)) is not None


def parse_number(cell: str, decimal_mark: str | None = None) -> float:
    """Raises `ValueError`. A cell like `1.234` is read only if its mark is the file's `decimal_mark`."""
    text = cell.translate(_MINUS_SIGNS)
    if found := _DECIMAL_OR_THOUSANDS.fullmatch(text):
        if found[1] != decimal_mark:
            whole = text.replace(found[1], "")
            raise ValueError(f"{cell!r} could have decimals or mean {whole}; write {text}0 or {whole}")
    elif found := _GROUPED.fullmatch(text):
        text = text.replace(found["mark"], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError(f"{cell!r:.40} is not a number; write one like 12.5")
    if abs(value := float(text)) > MAX_AMOUNT:
        raise ValueError(f"{cell!r:.40} is beyond the limit of {MAX_AMOUNT:g}; check its unit")
    return value
