"""Units and time zones that stand outside a table's header. None is applied, so one that differs is refused."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from central.formats.tables.header import is_note
from central.formats.tables.table import Column
from protocol.faults import Fault

_OTHER_UNIT = re.compile(r"(?:in )?[(\[]?(M?Wh?|(?:ct|Cent|EUR|€)/kWh)[)\]]?")
_UTC = re.compile(r"\b(zeitzone|time ?zone|zeitangaben|zeiten|times)\b\W*(in )?(UTC|GMT)\W*$", re.IGNORECASE)
_WITHOUT_OFFSET = re.compile(r"(.*[ T])?\d\d?:\d\d(:\d\d)?")


def unit_fault(text: str, title: str) -> str | None:
    """Why `text` will not do for that column, if it is a unit that people often give in place of ours."""
    found = _OTHER_UNIT.fullmatch(text.strip())
    if not found or not title.strip() or is_note(title) or found[1].casefold() in re.split(r"[\W_]", title.casefold()):
        return None
    return f"{found[1]} is not this column's unit; convert the values, and remove {found[1]}"


def caption_faults(
    path: Path, above: Sequence[Sequence[str]], header: Sequence[str], columns: Sequence[Column]
) -> Iterator[Fault]:
    """`above` holds the cells of the lines before the header."""
    for cell, title in zip(above[-1] if above else (), header, strict=False):
        if message := unit_fault(cell, title):
            yield Fault(path, message, len(above), title.strip()[:60])
    for line, cells in enumerate(above, 1):
        if _UTC.search(" ".join(cells).strip()[-200:]) and any(map(_has_local_times, header, columns)):
            yield Fault(path, "a time without an offset is local, not UTC; add Z to each time", line)


def _has_local_times(title: str, column: Column) -> bool:
    return not is_note(title) and any(_WITHOUT_OFFSET.fullmatch(text.strip()[:60]) for text in column.texts[:3])
