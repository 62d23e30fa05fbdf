"""The traffic light's commands on the grid operator's side."""

import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import text
from central.cli.grid import options as shared
from central.cli.terminal import say, warn, warn_of
from central.grid.options import OUTLOOK_MARGIN_PERCENT
from protocol.day import DEFAULT_TIMEZONE
from protocol.faults import Fault, InputError

if TYPE_CHECKING:
    from central.grid.green.upload import Destination


def outlook(
    network: shared.GridFile,
    forecasts: Annotated[Path, typer.Option(metavar="DIR", help="Profile files, each named by its time of issue.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The outlook to write.")],
    measures: Annotated[Path | None, typer.Option(metavar="FILE", help="What the operator can do itself.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Default: when the newest was issued.")] = None,
    timezone: shared.Timezone = DEFAULT_TIMEZONE,
    prefix: shared.Prefix = "",
    max_loading: shared.MaxLoading = None,
    min_voltage: shared.MinVoltage = None,
    max_voltage: shared.MaxVoltage = None,
    margin: shared.Margin = OUTLOOK_MARGIN_PERCENT,
    url: Annotated[str | None, typer.Option(metavar="URL", help="Also upload it to this platform.")] = None,
    marketplace: Annotated[
        str | None, typer.Option(metavar="NAME", parser=text, help="With --url: this grid's marketplace.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --url. Default: FLEXCLEAR_TOKEN's value.")
    ] = None,
) -> None:
    """The green phase: weigh the forecasts, take the operator's own measures, and write what remains."""
    from central.formats.outlook import outlook_text
    from central.formats.writing import require_writable, write_files
    from central.grid.green.upload import UploadError

    destination, moment = _destination(url, marketplace, token_file), _moment(at, timezone) if at else None
    require_writable(out.parent)
    is_forecast = out.resolve().parent == forecasts.resolve() and out.suffix.lower() == ".csv"
    if is_forecast or out.resolve() in {path.resolve() for path in (network, measures, token_file) if path}:
        raise InputError([Fault(out, "this command reads that file; name a new one")])

    from central.grid.green.advice import advice
    from central.grid.green.forecasts import Forecasts
    from central.grid.green.measures import read_means
    from central.grid.green.phase import GreenPhase

    grid = shared.open_grid(network, shared.grid_options(max_loading, min_voltage, max_voltage, margin, prefix))
    green = GreenPhase(grid, Forecasts(forecasts, grid, timezone), read_means(measures, grid))
    assessment = green.assess(moment or max(green.forecasts.paths))
    warn_of(assessment.warnings)
    write_files(out.parent, {out.name: (content := outlook_text(assessment.outlook))})
    quarters = assessment.outlook.quarters
    congested = sum(quarter.is_congested for quarter in quarters)
    say(
        *advice(assessment.plans, timezone),
        f"Wrote {out}: {congested} of {len(quarters)} quarter hours need the market.",
    )
    if destination:
        try:
            warn_of(destination.upload(content))
        except UploadError as error:
            warn(f"The outlook was not uploaded: {error}.")
            raise typer.Exit(1) from None
        say(f"Uploaded it to the marketplace {destination.marketplace}.")


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A day's network, forecasts and offers.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables and report.html.")],
) -> None:
    """Replay a day of the traffic light from files, on a temporary platform."""
    from central.formats.writing import require_writable, write_files

    require_writable(out)
    if out.resolve() == (folder / "forecasts").resolve():
        raise InputError([Fault(out, "this is the folder of forecasts; name another")])

    from central.studies.replay.day_folder import read_day_folder
    from central.studies.replay.output import replay_files, summary
    from central.studies.replay.run import run_replay

    # The notices go into the result.
    logging.getLogger("central.platform.platform").setLevel(logging.ERROR)
    given = read_day_folder(folder)
    warn_of(given.green.grid.warnings)
    record = run_replay(given)
    write_files(out, replay_files(record))
    say(*summary(record), f"Report      {out / 'report.html'}")


def _destination(url: str | None, marketplace: str | None, token_file: Path | None) -> "Destination | None":
    from central.grid.green.upload import Destination, parse_address, read_token

    if url is None and marketplace is None and token_file is None:
        return None
    if not (url and marketplace):
        raise typer.BadParameter("an upload needs both --url and --marketplace")
    try:
        address = parse_address(url)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--url") from None
    return Destination(address, marketplace, read_token(token_file))


def _moment(given: str, timezone: str) -> datetime:
    from central.formats.tables.moments import parse_moments

    try:
        moment, *second = parse_moments(given, timezone)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--at") from None
    if second:
        raise typer.BadParameter(f"this hour comes twice in {timezone}; add the offset", param_hint="--at")
    return moment
