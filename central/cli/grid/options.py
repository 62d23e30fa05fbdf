"""The options that all commands with a grid model share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.terminal import warn_of
from central.grid.options import DEFAULT_MARGIN_PERCENT, GridOptions
from protocol.day import known_timezone

if TYPE_CHECKING:
    from central.grid.day import GridDay
    from central.grid.model import Grid


def _within(low: float, high: float, example: str) -> Callable[[float | None], float | None]:
    def check(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            raise typer.BadParameter(f"it must be from {low:g} to {high:g}, like {example}")
        return value

    return check


def _timezone(name: str) -> str:
    try:
        return known_timezone(name)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _prefix(text: str) -> str:
    if len(text) > 60 or not text.isprintable() or text != text.lstrip():
        raise typer.BadParameter("it must be at most 60 printable characters, and not start with a space")
    return text


def _limit(metavar: str, text: str, low: float, high: float, example: str) -> object:
    return typer.Option(metavar=metavar, help=text, callback=_within(low, high, example))


GridFile = Annotated[Path, typer.Argument(metavar="GRID.json", help="A pandapower network.")]
ProfilesFile = Annotated[Path, typer.Option(metavar="FILE", help="The day's power of its loads and generators.")]
Timezone = Annotated[str, typer.Option(metavar="NAME", help="The delivery day's time zone.", callback=_timezone)]
Prefix = Annotated[
    str, typer.Option(metavar="TEXT", help="Put before the names of nodes and components.", callback=_prefix)
]
MaxLoading = Annotated[
    float | None, _limit("PERCENT", "Loading limit. Default: the network's own, or 100.", 2, 1000, "90")
]
MinVoltage = Annotated[float | None, _limit("PU", "Lower limit. Default: the network's own, or 0.9.", 0.5, 1.5, "0.95")]
MaxVoltage = Annotated[float | None, _limit("PU", "Upper limit. Default: the network's own, or 1.1.", 0.5, 1.5, "1.05")]
Margin = Annotated[float, _limit("PERCENT", "Aim this far inside the limits.", 0.001, 50, "2")]


def grid_options(
    max_loading: float | None = None,
    min_voltage: float | None = None,
    max_voltage: float | None = None,
    margin: float = DEFAULT_MARGIN_PERCENT,
    prefix: str = "",
) -> GridOptions:
    return GridOptions(max_loading, min_voltage, max_voltage, margin, prefix)


def open_grid(path: Path, options: GridOptions) -> "Grid":
    """Prints its warnings. Raises `InputError`."""
    from central.grid.model import Grid

    grid = Grid.read(path, options)
    warn_of(grid.warnings)
    return grid


def open_grid_day(path: Path, profiles: Path, timezone: str, options: GridOptions) -> "GridDay":
    """Raises `InputError`."""
    from central.grid.day import GridDay
    from central.grid.profiles import read_profiles

    grid = open_grid(path, options)
    given = read_profiles(profiles, grid, timezone)
    warn_of(given.warnings)
    return GridDay.of(grid, given, timezone)
