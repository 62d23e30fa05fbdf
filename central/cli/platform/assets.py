"""Commands for contracted assets."""

from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import choice_of, text
from central.cli.platform.common import AsJson, Day, Folder, cell_text, day_of, opened, print_table
from central.cli.terminal import print_json, say, warn_of
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group

if TYPE_CHECKING:
    from datetime import datetime

    from central.operations.assets import AssetView

asset = command_group("Look at assets, and change their state. 'upload assets' registers them.")

_Name = Annotated[str, typer.Argument(metavar="ASSET", parser=text, help="The asset's name.")]
_STATES = "registered, prequalified, active, suspended or ended"
_HEADER = [
    "Asset",
    "Kind",
    "State",
    "Gateway",
    "Node",
    "Rated kW",
    "Owner",
    "Provider",
    "Field test",
    "Opted out until",
]


@asset.command("list")
def list_assets(
    folder: Folder,
    state: Annotated[str | None, typer.Option("--state", metavar="STATE", help=f"Only {_STATES}.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the assets."""
    from central.market.order import AssetState
    from central.operations import assets

    with opened(folder) as platform:
        found = assets.list_assets(platform, COMMAND_LINE, choice_of(AssetState, state) if state else None)
    if as_json:
        return print_json(found)
    return print_table(platform, _HEADER, [_row(each, platform.clock.now()) for each in found])


@asset.command("show")
def show_asset(folder: Folder, name: _Name, as_json: AsJson = False) -> None:
    """Show an asset's contract, its field test, and what its gateway last said."""
    from central.operations import assets

    with opened(folder) as platform:
        view = assets.get_asset(platform, COMMAND_LINE, name)
    if as_json:
        return print_json(view)
    facts = dict(zip(_HEADER, _row(view, platform.clock.now()), strict=True))
    facts |= {"EUR/MWh": view.contract.asset.price_eur_mwh, "Baseline": view.contract.baseline_method}
    if view.status:
        troubles = {"Unavailable": view.status.unavailable, "Falls short": view.status.shortfall}
        facts |= {title: each and f"{each.cause}: {each.detail}" for title, each in troubles.items()}
    return say(*(f"{title:<17}{cell_text(platform, value)}" for title, value in facts.items()))


@asset.command("state")
def set_state(
    folder: Folder,
    state: Annotated[str, typer.Argument(metavar="STATE", help="prequalified, active, suspended or ended.")],
    names: Annotated[list[str], typer.Argument(metavar="ASSET...", parser=text, help="One asset, or several.")],
    waive: Annotated[bool, typer.Option("--waive", help="Go on without a passed field test.")] = False,
) -> None:
    """Change the state of all these assets, or of none. One that is no longer active loses its calls."""
    from central.market.order import AssetState
    from central.operations import assets

    wanted = choice_of(AssetState, state)
    with opened(folder) as platform, platform.store.transaction():
        for name in names:
            assets.set_state(platform, COMMAND_LINE, name, wanted, waive=waive)
    say(*(f"{name} is {wanted}." for name in names))


@asset.command("opt-out")
def opt_out(
    folder: Folder,
    name: _Name,
    hours: Annotated[float | None, typer.Option(metavar="H", help="Without it, until 'opt-in'.")] = None,
) -> None:
    """Cancel an asset's calls at once, and offer it no more for a time."""
    from central.operations import assets

    with opened(folder) as platform:
        until = assets.opt_out(platform, COMMAND_LINE, name, hours).opted_out_until
    say(f"{name} is opted out until {'further notice' if hours is None else cell_text(platform, until)}.")


@asset.command("opt-in")
def opt_in(folder: Folder, name: _Name) -> None:
    """End an opt-out. Calls that it cancelled stay cancelled."""
    from central.operations import assets

    with opened(folder) as platform:
        assets.opt_in(platform, COMMAND_LINE, name)
        view = assets.get_asset(platform, COMMAND_LINE, name)
    say(f"{name} has no opt-out at the platform.")
    if view.gateway_opt_out:
        warn_of([f"{name} is still opted out at its gateway; run 'flexclear-edge opt-in' there"])


@asset.command("readings")
def list_readings(folder: Folder, name: _Name, day: Day = "today", as_json: AsJson = False) -> None:
    """Show what an asset's gateway measured on a day."""
    from central.operations import assets

    with opened(folder) as platform:
        whole = platform.day(day_of(platform, day))
        found = assets.list_readings(platform, COMMAND_LINE, name, whole.start, whole.end)
    if as_json:
        return print_json(found)
    rows = [(each.start, each.mean_power_w, each.baseline_w, each.level_percent, each.quality) for each in found]
    return print_table(platform, ["Start", "Power W", "Baseline W", "Level %", "Quality"], rows)


def _row(view: "AssetView", now: "datetime") -> list[object]:
    from central.operations.assets import UNTIL_FURTHER_NOTICE

    contract, one, until = view.contract, view.contract.asset, view.contract.opted_out_until
    test = view.field_test and ("passed" if view.field_test.passed else "failed")
    away = "further notice" if until == UNTIL_FURTHER_NOTICE else until if until and until > now else None
    if not away and view.gateway_opt_out:
        away = "opt-in at the gateway"
    return [
        one.name,
        one.kind,
        contract.state,
        one.gateway,
        one.node,
        one.rated_kw,
        contract.owner,
        one.provider,
        test,
        away,
    ]
