"""`check` for input, and `verify` for results."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.arguments import date_of, refuse_given
from central.cli.grid.options import Timezone
from central.cli.terminal import say, warn_of
from protocol.day import DEFAULT_TIMEZONE
from protocol.faults import Fault, InputError


def check(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A folder of input, or any one input file.")],
    day: Annotated[
        str | None, typer.Option("--day", metavar="DAY", help="A single file's delivery day, like 2026-03-27.")
    ] = None,
    timezone: Timezone = DEFAULT_TIMEZONE,
) -> None:
    """Check input without clearing it: list every fault, or say what was understood."""
    if not path.exists():
        raise InputError([Fault(path, "there is no such file or folder; correct the path")])
    if path.is_dir():
        refuse_given(context, dict.fromkeys(("day", "timezone"), "it is only for a single file; a folder has its own"))
        from central.cli.check.folders import check_folder

        found = check_folder(path)
    else:
        from central.cli.check.files import check_file
        from central.cli.check.tables import CheckContext
        from protocol.clock import SystemClock

        found = check_file(
            path, CheckContext(None if day is None else date_of(day, "--day"), timezone, SystemClock().now())
        )
    lines = [("Read as", found.kind), *found.facts.items(), *(("Not checked", each) for each in found.unchecked)]
    width = max(len(label) for label, _ in lines)
    warn_of(found.warnings)
    say(*(f"{label:{width}}  {text}" for label, text in lines), f"No faults in {path}.")


def verify(
    case_folder: Annotated[Path, typer.Argument(metavar="CASE", help="The case folder.")],
    result_folder: Annotated[Path, typer.Argument(metavar="RESULT", help="The result folder.")],
) -> None:
    """Check the result of clear, trade or areas against every rule, without a solver. Exits with 1 if it breaks one."""
    from central.cli.check.results import verify_folder

    faults, verdict = verify_folder(case_folder, result_folder)
    if faults:
        say(*faults, f"The result is not valid: {len(faults)} fault(s).")
        raise typer.Exit(1)
    say(f"The result keeps every rule, and {verdict}.")
