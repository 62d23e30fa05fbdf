"""Commands that upload a file, as the API does."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import choice_of
from central.cli.platform.common import AsJson, Folder, ForParty, Most, day_of, opened, print_table
from central.cli.terminal import print_json, say, warn
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group
from protocol.faults import Fault, InputError

if TYPE_CHECKING:
    from central.platform.uploads import File, Taken

upload = command_group("Upload a file. A faulty one stores nothing, and the same one twice changes nothing.")

_File = Annotated[Path, typer.Argument(metavar="FILE", help="The file to upload.")]
_DAY = typer.Option("--day", metavar="DAY", help="The delivery day, like 2026-03-27, or tomorrow.")


@upload.command("demand")
def put_demand(folder: Folder, file: _File, party: ForParty, as_json: AsJson = False) -> None:
    """A grid operator's demand.json, for the day that it names."""
    from central.procurement.day_ahead import bidding

    with opened(folder) as platform:
        taken = bidding.put_demand(platform, COMMAND_LINE, read_file(file), party)
    report(taken, as_json)


@upload.command("effectivity")
def put_effectivity(
    folder: Folder, file: _File, party: ForParty, day: Annotated[str | None, _DAY] = None, as_json: AsJson = False
) -> None:
    """A grid operator's effectivity.csv, for one day or until the next."""
    from central.procurement.day_ahead import bidding

    with opened(folder) as platform:
        on = None if day is None else day_of(platform, day)
        taken = bidding.put_effectivity(platform, COMMAND_LINE, read_file(file), on, party)
    report(taken, as_json)


@upload.command("offers")
def put_offers(
    folder: Folder,
    file: _File,
    party: ForParty,
    day: Annotated[str, _DAY],
    baseline: Annotated[str, typer.Option(metavar="METHOD", help="nominated, x_of_y or meter_before.")] = "nominated",
    as_json: AsJson = False,
) -> None:
    """A provider's schedule offers."""
    from central.market.order import BaselineMethod
    from central.procurement.day_ahead import bidding

    method = choice_of(BaselineMethod, baseline)
    with opened(folder) as platform:
        taken = bidding.put_offers(platform, COMMAND_LINE, read_file(file), day_of(platform, day), method, party)
    report(taken, as_json)


@upload.command("assets")
def put_assets(folder: Folder, file: _File, as_json: AsJson = False) -> None:
    """assets.csv: adds or updates the assets in it, their gateways and their owners."""
    from central.operations import assets

    with opened(folder) as platform:
        taken = assets.put_assets(platform, COMMAND_LINE, read_file(file))
    report(taken, as_json)


@upload.command("meter-data")
def put_meter_data(folder: Folder, file: _File, party: ForParty, as_json: AsJson = False) -> None:
    """A provider's meter data for its schedule offers."""
    from central.operations import meter_data

    with opened(folder) as platform:
        taken = meter_data.put_meter_data(platform, COMMAND_LINE, read_file(file), party)
    report(taken, as_json)


@upload.command("weather")
def put_weather(folder: Folder, file: _File, as_json: AsJson = False) -> None:
    """weather.csv, with a date in each row."""
    from central.operations import weather

    with opened(folder) as platform:
        taken = weather.put_weather(platform, COMMAND_LINE, read_file(file))
    report(taken, as_json)


@upload.command("list")
def list_uploads(folder: Folder, most: Most = 50, as_json: AsJson = False) -> None:
    """List the uploads that changed something, newest first."""
    from central.platform import uploads

    with opened(folder) as platform:
        found = uploads.list_uploads(platform, COMMAND_LINE, most=most)
    if as_json:
        return print_json(found)
    rows = [(each.at, each.party, each.kind, each.day, each.file_name, each.summary) for each in found]
    return print_table(platform, ["Time", "Party", "Kind", "Day", "File", "Summary"], rows)


def read_file(path: Path) -> "File":
    from central.platform.uploads import MAX_UPLOAD_BYTES, File

    try:
        with path.open("rb") as file:
            # One byte more than the limit is enough for the operation to refuse it.
            return File(path.name, file.read(MAX_UPLOAD_BYTES + 1))
    except OSError as error:
        raise InputError([Fault(path, f"the file cannot be read: {error.strerror}")]) from None


def report(taken: "Taken", as_json: bool) -> None:
    if as_json:
        return print_json(taken)
    warn(*(f"Warning: {warning}." for warning in taken.warnings))
    return say(f"{'Stored' if taken.changed else 'Nothing new'}: {taken.summary}.")
