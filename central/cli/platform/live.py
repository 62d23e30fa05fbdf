"""Commands for the live market."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import choice_of, text
from central.cli.platform.common import AsJson, Folder, ForParty, Most, day_of, opened, print_table
from central.cli.platform.uploads import read_file, report
from central.cli.terminal import print_json, say
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group
from protocol.faults import InputError

if TYPE_CHECKING:
    from central.market.live import LiveOrder

live = command_group("Open a marketplace's live market, trade there for a party, and show its book.")
_Name = Annotated[str, typer.Argument(metavar="NAME", parser=text, help="The marketplace.")]


@live.command("network")
def network(
    folder: Folder,
    name: _Name,
    book: Annotated[Path, typer.Argument(metavar="BOOK", help="A folder with buses.csv and lines.csv.")],
    as_json: AsJson = False,
) -> None:
    """Open the live market with this network, or replace its network."""
    from central.formats.tables.reader import table_path
    from central.procurement.live import live_markets

    buses, lines = (read_file(table_path(book / name)) for name in ("buses.csv", "lines.csv"))
    with opened(folder) as platform:
        taken = live_markets.put_network(platform, COMMAND_LINE, name, buses, lines)
    report(taken, as_json)


@live.command("setpoints")
def set_points(
    folder: Folder,
    name: _Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="setpoints.csv; its periods are quarter hours.")],
    day: Annotated[str, typer.Option("--day", metavar="DAY", help="today or tomorrow, or that date.")],
    as_json: AsJson = False,
) -> None:
    """Open quarter hours for trading, or replace their set points."""
    from central.procurement.live import live_markets

    with opened(folder) as platform:
        taken = live_markets.put_set_points(platform, COMMAND_LINE, name, day_of(platform, day), read_file(file))
    report(taken, as_json)


@live.command("submit")
def submit(
    folder: Folder,
    name: _Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The order as JSON, as the API takes it.")],
    party: ForParty,
    as_json: AsJson = False,
) -> None:
    """Submit a party's order. The same one twice changes nothing."""
    from central.formats.document import Document
    from central.market.live import OrderTerms
    from central.procurement.live import live_orders

    document = Document(file)
    terms = document.validate(OrderTerms, document.root)
    if document.faults or terms is None:
        raise InputError(document.faults)
    with opened(folder) as platform:
        order = live_orders.submit_order(platform, COMMAND_LINE, name, terms, party)
    _report(order, as_json)


@live.command("cancel")
def cancel(
    folder: Folder,
    name: _Name,
    order_id: Annotated[str, typer.Argument(metavar="ID", parser=text, help="The party's id for it.")],
    party: ForParty,
    as_json: AsJson = False,
) -> None:
    """Cancel what still stands of a party's order."""
    from central.procurement.live import live_orders

    with opened(folder) as platform:
        order = live_orders.cancel_order(platform, COMMAND_LINE, name, order_id, party)
    _report(order, as_json)


@live.command("list")
def list_markets(folder: Folder, as_json: AsJson = False) -> None:
    """List the live markets, and what is open there."""
    from central.procurement.live import live_markets

    with opened(folder) as platform:
        found = live_markets.list_live_markets(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    rows = [(each.marketplace, len(each.open_starts), min(each.open_starts, default=None)) for each in found]
    return print_table(platform, ["Marketplace", "Open quarter hours", "First"], rows)


@live.command("orders")
def orders(
    folder: Folder,
    name: _Name,
    state: Annotated[str | None, typer.Option("--state", metavar="STATE", help="Only these, like standing.")] = None,
    most: Most = 50,
    as_json: AsJson = False,
) -> None:
    """List the orders, newest first, with a row for each leg."""
    from central.market.live import OrderState
    from central.procurement.live import live_orders

    only = choice_of(OrderState, state) if state else None
    with opened(folder) as platform:
        found = live_orders.list_orders(platform, COMMAND_LINE, name, only, most=most)
    if as_json:
        return print_json(found)
    rows = [
        (
            o.party,
            o.id,
            o.side,
            o.node,
            o.state,
            leg.start,
            leg.direction,
            leg.price_eur_mwh,
            leg.power_kw,
            leg.filled_kw,
        )
        for o in found
        for leg in o.legs
    ]
    header = ["Party", "Id", "Side", "Node", "State", "Start", "Direction", "EUR/MWh", "kW", "Filled kW"]
    return print_table(platform, header, rows)


@live.command("trades")
def trades(folder: Folder, name: _Name, most: Most = 50, as_json: AsJson = False) -> None:
    """List the trades, newest first, with a row for each side."""
    from central.procurement.live import live_orders

    with opened(folder) as platform:
        found = live_orders.list_trades(platform, COMMAND_LINE, name, most=most)
    if as_json:
        return print_json(found)
    rows = [(t.at, t.party, t.order, t.side, t.node, t.start, t.direction, t.price_eur_mwh, t.power_kw) for t in found]
    header = ["Time", "Party", "Order", "Side", "Node", "Start", "Direction", "EUR/MWh", "kW"]
    return print_table(platform, header, rows)


@live.command("depth")
def depth(folder: Folder, name: _Name, as_json: AsJson = False) -> None:
    """Show the power that stands at each price."""
    from central.procurement.live import live_orders

    with opened(folder) as platform:
        found = live_orders.depth(platform, COMMAND_LINE, name)
    if as_json:
        return print_json(found)
    rows = [(each.start, each.direction, each.side, each.price_eur_mwh, each.power_kw) for each in found]
    return print_table(platform, ["Start", "Direction", "Side", "EUR/MWh", "kW"], rows)


def _report(order: "LiveOrder", as_json: bool) -> None:
    if as_json:
        return print_json(order)
    traded_kwh, whole_kwh = (sum(getattr(leg, key) for leg in order.legs) / 4 for key in ("filled_kw", "power_kw"))
    return say(f"{order.id} is {order.state}, and has traded {traded_kwh} of {whole_kwh} kWh.")
