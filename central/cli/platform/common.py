"""What the operator's commands share: their arguments, opening the platform, and showing results."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import date_of, text
from central.cli.terminal import harmless, say, warn

if TYPE_CHECKING:
    from central.platform.platform import Platform


Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The platform's folder.")]
Day = Annotated[str, typer.Argument(metavar="DAY", help="Like 2026-03-27, or yesterday, today or tomorrow.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for a script.")]
Most = Annotated[int, typer.Option("--last", metavar="N", min=1, max=10**9, help="How many to show.")]
ForParty = Annotated[str, typer.Option(metavar="NAME", parser=text, help="The party on whose behalf you act.")]


@contextmanager
def opened(folder: Path) -> Iterator["Platform"]:
    """Print after leaving it: a restore waits for this, and would wait for a pager too."""
    from central.platform.platform import Platform
    from central.server.backup import undisturbed

    with undisturbed(folder), Platform(folder) as platform:
        yield platform


def day_of(platform: "Platform", day: str) -> date:
    if (offset := {"yesterday": -1, "today": 0, "tomorrow": 1}.get(day)) is not None:
        return platform.today().shifted(offset).date
    return date_of(day)


def print_table(platform: "Platform", header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Never wrapped or cut, so that it can be searched. Times are local."""
    lines = [list(header), *([harmless(cell_text(platform, value)) for value in row] for row in rows)]
    if len(lines) == 1:
        return warn("There are none.")
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return say(*("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def cell_text(platform: "Platform", value: object) -> str:
    if isinstance(value, datetime):
        return platform.local(value).isoformat(" ", "minutes")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, 3) + 0.0:.12g}"
    return "-" if value is None or value == "" else str(value)
