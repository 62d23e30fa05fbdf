"""Commands for the traffic light's marketplaces."""

from typing import Annotated

import typer

from central.cli.arguments import text
from central.cli.platform.common import AsJson, Folder, day_of, opened, print_table
from central.cli.terminal import print_json, say
from central.market.method import Method
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group

marketplace = command_group("Set up the traffic light's marketplaces, and show their phases.")
_Name = Annotated[str, typer.Argument(metavar="NAME", parser=text, help="The marketplace.")]
_Provider = Annotated[str, typer.Argument(metavar="PROVIDER", parser=text, help="A party with that role.")]
_Nodes = Annotated[list[str], typer.Argument(metavar="NODE...", parser=text, help="As the outlook names them.")]
_METHOD = "How it is cleared."
_SPARING = "Curtail renewables only for what nothing else can give."


@marketplace.command("add")
def add(
    folder: Folder,
    name: _Name,
    grid_operator: Annotated[str, typer.Option(metavar="PARTY", parser=text, help="Who buys there, for good.")],
    method: Annotated[Method, typer.Option(help=_METHOD)] = Method.MILP,
    spare_renewables: Annotated[bool, typer.Option(help=_SPARING)] = False,
) -> None:
    """Add a marketplace."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform:
        added = marketplaces.add_marketplace(platform, COMMAND_LINE, name, grid_operator, method, spare_renewables)
    say(f"{added.name} is a marketplace of {added.grid_operator}.")


@marketplace.command("rules")
def rules(
    folder: Folder,
    name: _Name,
    method: Annotated[Method | None, typer.Option(help=_METHOD)] = None,
    spare_renewables: Annotated[bool | None, typer.Option(help=_SPARING)] = None,
) -> None:
    """Change how a marketplace is cleared, from its next closing on."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform:
        now = marketplaces.set_rules(platform, COMMAND_LINE, name, method, spare_renewables)
    say(f"{now.name} is cleared by {now.method}{', sparing renewables' if now.spare_renewables else ''}.")


@marketplace.command("list")
def list_marketplaces(folder: Folder, as_json: AsJson = False) -> None:
    """List the marketplaces."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform:
        found = marketplaces.list_marketplaces(platform, COMMAND_LINE)
        issued = [marketplaces.outlook_issued_at(platform, COMMAND_LINE, each.name) for each in found]
    if as_json:
        return print_json(found)
    rows = [(m.name, m.grid_operator, m.method, m.spare_renewables, at) for m, at in zip(found, issued, strict=True)]
    return print_table(platform, ["Name", "Grid operator", "Method", "Spares renewables", "Newest outlook"], rows)


@marketplace.command("prequalify")
def prequalify(folder: Folder, name: _Name, provider: _Provider, nodes: _Nodes) -> None:
    """Let a provider hear of problems that it can affect from these nodes, and offer there."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform, platform.store.transaction():
        for node in nodes:
            marketplaces.prequalify(platform, COMMAND_LINE, name, provider, node)
    say(f"{provider} is prequalified at {', '.join(nodes)} of {name}.")


@marketplace.command("revoke")
def revoke(folder: Folder, name: _Name, provider: _Provider, nodes: _Nodes) -> None:
    """Revoke prequalifications. Open offers at those nodes are rejected; awards stand."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform, platform.store.transaction():
        for node in nodes:
            marketplaces.revoke_prequalification(platform, COMMAND_LINE, name, provider, node)
    say(f"{provider} is no longer prequalified at {', '.join(nodes)} of {name}.")


@marketplace.command("providers")
def providers(folder: Folder, name: _Name, as_json: AsJson = False) -> None:
    """List who is prequalified where."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform:
        found = marketplaces.list_prequalifications(platform, COMMAND_LINE, name)
    if as_json:
        return print_json(found)
    return print_table(platform, ["Provider", "Node"], [(each.provider, each.node) for each in found])


@marketplace.command("phases")
def phases(
    folder: Folder,
    name: _Name,
    day: Annotated[str | None, typer.Option(metavar="DAY", help="That day, in place of what is to come.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show each quarter hour's phase, and what it still lacks."""
    from central.procurement.traffic_light import marketplaces

    with opened(folder) as platform:
        found = marketplaces.list_phases(platform, COMMAND_LINE, name, day_of(platform, day) if day else None)
    if as_json:
        return print_json(found)
    rows = [(q.start, q.phase, q.status, q.forecasts, "; ".join(map(str, q.remainder))) for q in found]
    return print_table(platform, ["Start", "Phase", "Status", "Forecasts", "Remainder"], rows)
