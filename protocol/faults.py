"""Bad input, reported the same way by every command."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

BAD_INPUT_EXIT_CODE = 2
# In one file. A fault takes most of a kilobyte, and nobody mends more by hand.
MAX_FAULTS = 10_000


@dataclass(frozen=True)
class Fault:
    """One thing wrong in a file. `column` is a table's column, a key, or a position in the line."""

    file: Path
    message: str
    line: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [str(self.file)]
        if self.line is not None:
            place.append(f"line {self.line}")
        if self.column is not None:
            is_key = self.file.suffix == ".toml" and not self.column.isdigit()
            place.append(f"{'key' if is_key else 'column'} {self.column}")
        return f"{', '.join(place)}: {self.message}"


def too_many_faults(file: Path) -> Fault:
    return Fault(file, f"there are more faults than these {MAX_FAULTS}; mend them and try again")


class InputError(Exception):
    """The input was refused; `faults` lists every reason."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


@contextmanager
def collecting(faults: list[Fault]) -> Iterator[None]:
    """Adds a refusal's faults to the list instead of raising it, so that the next file is checked too."""
    try:
        yield
    except InputError as error:
        faults += error.faults


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing if no known word is close."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def some(names: Collection[str]) -> str:
    """Few enough for one line of a message."""
    shown = ", ".join(sorted(names)[:5])
    return shown if len(names) <= 5 else f"{shown} and {len(names) - 5} more"
