"""Commands for delivery days."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.arguments import text
from central.cli.platform.common import AsJson, Day, Folder, ForParty, Most, cell_text, day_of, opened, print_table
from central.cli.terminal import print_json, say, warn
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group
from protocol.faults import Fault, InputError

day = command_group("Look at delivery days, and export one.")


@day.command("list")
def list_days(folder: Folder, most: Most = 30, as_json: AsJson = False) -> None:
    """List the days for which a stage has run, newest first."""
    from central.operations import results

    with opened(folder) as platform:
        found = results.list_days(platform, COMMAND_LINE, most=most)
    if as_json:
        return print_json(found)
    rows = [
        (each.day, each.is_open, each.stages[-1].stage, " ".join(s.stage for s in each.stages if s.outcome == "failed"))
        for each in found
    ]
    return print_table(platform, ["Day", "Open", "Latest stage", "Failed"], rows)


@day.command("show")
def show_day(folder: Folder, on: Day, as_json: AsJson = False) -> None:
    """Show a day's gate and its stages."""
    from central.operations import results
    from central.procurement.day_ahead import bidding

    with opened(folder) as platform:
        view = results.get_day(platform, COMMAND_LINE, day_of(platform, on))
        asking = sorted(bidding.get_demand(platform, COMMAND_LINE, view.day))
    if as_json:
        return print_json(view)
    gate = f"open until {cell_text(platform, view.gate)}" if view.is_open else "closed"
    say(f"{view.day} has {view.steps} quarter hours, and its gate is {gate}.")
    say(f"It has demand from {', '.join(asking)}." if asking else "It has no day-ahead demand.")
    if view.stages:
        rows = [(each.stage, each.outcome, each.at, each.detail) for each in view.stages]
        print_table(platform, ["Stage", "Outcome", "Time", "Detail"], rows)
    return None


@day.command("offers")
def list_offers(folder: Folder, on: Day, as_json: AsJson = False) -> None:
    """List a day's schedule offers."""
    from central.procurement.day_ahead import bidding

    with opened(folder) as platform:
        found = bidding.list_offers(platform, COMMAND_LINE, day_of(platform, on))
    if as_json:
        return print_json(found)
    rows = [(each.provider, each.offer, each.baseline_method, len(each.rows)) for each in found]
    return print_table(platform, ["Provider", "Offer", "Baseline", "Rows"], rows)


@day.command("withdraw")
def withdraw_offer(
    folder: Folder,
    on: Day,
    offer: Annotated[str, typer.Argument(metavar="OFFER", parser=text, help="As 'day offers' shows it.")],
    party: ForParty,
) -> None:
    """Withdraw a provider's offer before the gate closes."""
    from central.procurement.day_ahead import bidding

    with opened(folder) as platform:
        bidding.withdraw_offer(platform, COMMAND_LINE, day_of(platform, on), offer, party)
    say(f"{offer} of {party} is withdrawn.")


@day.command("orders")
def list_orders(
    folder: Folder,
    on: Day,
    seller: Annotated[str | None, typer.Option(metavar="NAME", parser=text, help="An asset or PROVIDER/OFFER.")] = None,
    as_json: AsJson = False,
) -> None:
    """List what was bought, by seller and quarter hour."""
    from central.operations import results

    with opened(folder) as platform:
        whole = platform.day(day_of(platform, on))
        found = results.list_orders(platform, COMMAND_LINE, whole.date, seller)
    if as_json:
        return print_json(found)
    rows = [
        (o.seller, whole.time_of(o.step), o.round, o.power_kw, o.price_eur_mwh, o.withdrawn, o.reason) for o in found
    ]
    return print_table(platform, ["Seller", "Start", "Round", "kW", "EUR/MWh", "Withdrawn", "Reason"], rows)


@day.command("relief")
def list_relief(folder: Folder, on: Day, as_json: AsJson = False) -> None:
    """Show the day-ahead and the marketplaces' demand against what is ordered, and what stays unmet."""
    from central.operations import results

    with opened(folder) as platform:
        whole = platform.day(day_of(platform, on))
        found = results.list_reliefs(platform, COMMAND_LINE, whole.date)
        is_open = results.get_day(platform, COMMAND_LINE, whole.date).is_open
    if is_open:
        warn("Day-ahead demand is shown once the gate has closed.")
    if as_json:
        return print_json(found)
    rows = [
        (each.buyer, each.marketplace or "day-ahead", each.component, whole.time_of(step), *values, each.component.unit)
        for each in found
        for step, values in enumerate(zip(each.demand, each.ordered, each.unmet, strict=True))
        if values[0] or values[2] or (values[1] and each.marketplace)
    ]
    heads = ["Grid operator", "Market", "Problem", "Start", "Demand", "Ordered", "Unmet", "Unit"]
    return print_table(platform, heads, rows)


@day.command("export")
def export_day(
    folder: Folder, on: Day, out: Annotated[Path, typer.Option(metavar="CASE", help="The case folder to create.")]
) -> None:
    """Write a day as it stood at the gate, with its results, as a case that 'clear' takes."""
    from central.formats.writing import require_writable, write_files
    from central.operations import results

    require_writable(out)
    if out.exists() and any(out.iterdir()):
        raise InputError([Fault(out, "files in it would become part of the case; name a new or empty folder")])
    with opened(folder) as platform:
        files = results.export_day(platform, COMMAND_LINE, day_of(platform, on))
    write_files(out, files)
    say(f"Wrote {out}. Clear it again with: flexclear clear {out} --out {out / 'again'}")


def promises(folder: Folder, as_json: AsJson = False) -> None:
    """Show how often each grid part's heat pumps and PV have kept their promises."""
    from central.operations import pools

    with opened(folder) as platform:
        found = pools.list_pools(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    if not found:
        return say("No promise is calibrated yet, so the assets are offered cautiously.")

    def percent(share: float | None) -> str | None:
        return None if share is None else f"{100 * share:.1f} %"

    rows = [
        (one.grid_part_name, one.kind, *map(percent, (one.kept_share, one.confidence)), one.days, one.verdict)
        for one in found
    ]
    return print_table(platform, ["Grid part", "Kind", "Kept", "Stated", "Days", "Standing"], rows)
