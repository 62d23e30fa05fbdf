"""The command `backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.terminal import say, warn_of


def backtest(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="With assets.csv, readings.csv and, if known, weather.csv.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html and promises.csv.")],
    confidence: Annotated[
        float | None, typer.Option(metavar="C", help="For every kind, like 0.9; without it, market.toml decides.")
    ] = None,
) -> None:
    """Show how far a fleet's promises could have been trusted, from its past readings."""
    if confidence is not None and not 0.5 <= confidence < 1:
        raise typer.BadParameter("it must be at least 0.5 and below 1; 0.9 is 90 %", param_hint="--confidence")
    from central.formats.metering.fleet import read_fleet
    from central.formats.writing import require_writable
    from central.studies.backtest.running import run_backtest, summary, write_backtest

    require_writable(out)
    done = run_backtest(read_fleet(folder), confidence)
    write_backtest(done, out)
    warn_of(done.warnings)
    say(*summary(done), f"Wrote {out / 'report.html'} and {out / 'promises.csv'}.")
