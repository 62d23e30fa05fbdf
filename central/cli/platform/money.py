"""Commands for statements."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.arguments import text
from central.cli.platform.common import AsJson, Folder, Most, day_of, opened, print_table
from central.cli.terminal import print_json, say
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group

statement = command_group("See who is owed what, and write statements.")

_Month = Annotated[str, typer.Argument(metavar="MONTH", help="Like 2026-01.")]
_Party = Annotated[str, typer.Option(metavar="NAME", parser=text, help="Whose statement.")]
_MONEY = ["Energy EUR", "Fixed EUR", "Penalty EUR", "Net EUR"]


@statement.command("list")
def list_statements(
    folder: Folder,
    month: Annotated[str | None, typer.Argument(metavar="MONTH", help="Like 2026-01; by default all.")] = None,
    as_json: AsJson = False,
) -> None:
    """List each party's total, the newest month first."""
    from central.operations import money

    with opened(folder) as platform:
        found = money.list_statements(platform, COMMAND_LINE, month)
    if as_json:
        return print_json(found)
    rows = [(each.month, each.party, each.side, each.closed, each.total.net_eur) for each in found]
    return print_table(platform, ["Month", "Party", "Side", "Closed", "Net EUR"], rows)


@statement.command("show")
def show_statement(folder: Folder, month: _Month, party: _Party, as_json: AsJson = False) -> None:
    """Show a party's statement, day by day."""
    from central.operations import money

    with opened(folder) as platform:
        found = money.get_statement(platform, COMMAND_LINE, party, month)
    if as_json:
        return print_json(found)
    say(f"{found.party} as {found.side} in {found.month}: {'closed' if found.closed else 'still open'}")
    sums = [*((each.day, each.revision, each.amounts) for each in found.days), ("Total", None, found.total)]
    rows = [
        (*key, a.delivered_kwh, a.energy_eur, a.fixed_eur, a.penalty_eur, a.net_eur, a.kept_steps, a.broken_steps)
        for *key, a in sums
    ]
    return print_table(platform, ["Day", "Revision", "Delivered kWh", *_MONEY, "Limits kept", "Broken"], rows)


@statement.command("export")
def export_statement(
    folder: Folder,
    month: _Month,
    party: _Party,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv file, or an .html file to print.")],
) -> None:
    """Write a party's statement to a file."""
    from central.formats.writing import write_files
    from central.operations import money

    if (render := {".csv": money.statement_csv, ".html": money.statement_page}.get(out.suffix.lower())) is None:
        raise typer.BadParameter("its name must end in .csv or .html", param_hint="--out")
    with opened(folder) as platform:
        content = render(platform, COMMAND_LINE, party, month)
    write_files(out.parent, {out.name: content})
    say(f"Wrote {out}.")


@statement.command("lines")
def list_lines(
    folder: Folder,
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="A month, or a delivery day.")],
    seller: Annotated[str | None, typer.Option(metavar="NAME", parser=text, help="An asset or PROVIDER/OFFER.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the settled quarter hours, and their corrections."""
    from central.operations import money

    with opened(folder) as platform:
        month_or_day = period if period.count("-") == 1 else day_of(platform, period)
        found = money.list_lines(platform, COMMAND_LINE, month_or_day, seller)
    if as_json:
        return print_json(found)
    rows = [
        (
            *(each.seller, platform.day(each.day).time_of(each.step), each.revision, each.ordered_kw),
            each.delivered_kw if each.verified else "lapsed" if each.lapsed else "unverified",
            *(each.energy_eur, each.fixed_eur, each.penalty_eur, each.net_eur),
            {True: "kept", False: "broken", None: None}[each.limit_kept],
        )
        for each in found
    ]
    return print_table(platform, ["Seller", "Start", "Revision", "Ordered kW", "Delivered kW", *_MONEY, "Limit"], rows)


@statement.command("flags")
def list_flags(folder: Folder, most: Most = 50, as_json: AsJson = False) -> None:
    """List the calls whose baseline looks raised, the newest day first."""
    from central.operations import money

    with opened(folder) as platform:
        found = money.list_flags(platform, COMMAND_LINE, most=most)
    if as_json:
        return print_json(found)
    rows = [(f.seller, platform.day(f.day).time_of(f.step), f.baseline_kw, f.usual_kw, f.detail) for f in found]
    return print_table(platform, ["Seller", "Start", "Baseline kW", "Usual kW", "Detail"], rows)
