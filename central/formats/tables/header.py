"""A table's header: where it is, and which column each title means."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from protocol.faults import Fault, InputError, did_you_mean

MAX_LINES_ABOVE_HEADER = 50


class NoHeaderError(InputError):
    """No line holds a known title."""


def is_note(title: str) -> bool:
    return title.lstrip().startswith("#")


class Titles:
    """The columns that a kind of table may have. `unclear` gives the reason for refusing a title that is near one."""

    def __init__(
        self, required: Sequence[str], optional: Sequence[str], aliases: Mapping[str, str], unclear: Mapping[str, str]
    ) -> None:
        self._required = required
        self._proper = {_folded(name): name for name in (*required, *optional)}
        self._proper |= {_folded(alias): name for alias, name in aliases.items()}
        self._unclear = {_folded(title): reason for title, reason in unclear.items()}

    def count_known(self, cells: Iterable[str]) -> int:
        folded = {_folded(cell[:200]) for cell in cells if not is_note(cell)}
        return sum(title in self._proper or title in self._unclear for title in folded)

    def refuse_as_absent(self, path: Path) -> NoReturn:
        wanted = self._required or list(self._proper.values())[:2]
        raise NoHeaderError([Fault(path, f"there is no header; start with the columns {', '.join(wanted)}", 1)])

    def positions(self, path: Path, line: int, header: Sequence[str], faults: list[Fault]) -> dict[str, int]:
        """By proper name. Adds to `faults`, or raises `InputError` if a column is missing or unclear."""
        positions: dict[str, int] = {}
        is_unclear = False
        for position, title in enumerate(map(str.strip, header)):
            if not title or is_note(title):
                continue
            name = self._proper.get(folded := _folded(title))
            if name in positions:
                faults.append(Fault(path, f"there is already a column {name!r}; remove one", line, title))
            elif name is not None:
                positions[name] = position
            elif folded in self._unclear:
                is_unclear = True
                faults.append(Fault(path, self._unclear[folded], line, title))
            else:
                guess = did_you_mean(title[:200], self._proper.values())
                fix = f"{f'{guess} If not,' if guess else ';'} remove it, or start its name with # to keep it as a note"
                faults.append(Fault(path, f"there is no such column{fix}", line, title[:60]))
        absent = [name for name in self._required if name not in positions]
        if absent or is_unclear:
            raise InputError([*faults, *(Fault(path, "the column is missing; add it", line, name) for name in absent)])
        return positions


def _folded(title: str) -> str:
    # NFKC turns the paper's superscript signs into ordinary ones.
    text = unicodedata.normalize("NFKC", title).casefold().replace("\u2212", "-").replace("\u2013", "-")
    return re.sub(r"[^\w+-]|_|-(?=\w)", "", text)
