"""Commands for gateways, the centre's key and the broker."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.arguments import text
from central.cli.platform.common import AsJson, Folder, cell_text, opened, print_table
from central.cli.terminal import print_json, say, warn, warn_of
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group
from protocol.faults import did_you_mean

gateway = command_group("Enrol, watch and revoke gateways.")

_Name = Annotated[str, typer.Argument(metavar="GATEWAY", parser=text, help="The gateway's name.")]


@gateway.command("list")
def list_gateways(folder: Folder, as_json: AsJson = False) -> None:
    """List the gateways and their health."""
    from central.operations import gateways

    with opened(folder) as platform:
        found = gateways.list_gateways(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    header = ["Gateway", "State", "Last heard", "Silent", "Acknowledged", "Assets", "Troubles"]
    rows = [
        (
            *(each.name, each.state, each.last_heard, each.silent, each.schedule_acknowledged, len(each.assets)),
            ", ".join(f"{asset}: {trouble.cause}" for asset, trouble in each.troubles.items()),
        )
        for each in found
    ]
    return print_table(platform, header, rows)


@gateway.command("invite")
def invite(folder: Folder, name: _Name, as_json: AsJson = False) -> None:
    """Make a one-time code, with which a gateway enrols or gets a new key. Standard output gets only the code."""
    from central.operations import gateways

    with opened(folder) as platform:
        known = gateways.gateway_names(platform, COMMAND_LINE)
        invitation = gateways.invite(platform, COMMAND_LINE, name)
    if invitation.gateway not in known:
        warn_of([f"{name} is new, and no asset names it{did_you_mean(name, known).removesuffix('?')}"])
    if as_json:
        return print_json(invitation)
    warn(f"The code for {invitation.gateway}, good for one use until {cell_text(platform, invitation.expires_at)}:")
    return say(invitation.code)


@gateway.command("register")
def register_key(
    folder: Folder,
    name: _Name,
    public_key: Annotated[str, typer.Option(metavar="KEY", parser=text, help="The gateway's public key.")],
) -> None:
    """Enrol a gateway that is configured by hand, and print its broker, login and the centre's key as JSON."""
    from central.operations import gateways

    with opened(folder) as platform:
        enrolment = gateways.register_key(platform, COMMAND_LINE, name, public_key)
    print_json(enrolment)


@gateway.command("revoke")
def revoke(folder: Folder, name: _Name) -> None:
    """Cancel a gateway's calls, refuse its messages, and take its login."""
    from central.operations import gateways

    with opened(folder) as platform:
        gateways.revoke(platform, COMMAND_LINE, name)
    say(f"{name} is revoked. A new invitation lets it enrol again.")


def rotate_key(folder: Folder) -> None:
    """Give the centre a new signing key. The service and the gateways follow by themselves."""
    from central.operations import gateways

    with opened(folder) as platform:
        public_key = gateways.rotate_centre_key(platform, COMMAND_LINE)
    warn("Make a new backup, since earlier ones lack this key. The centre's public key is now:")
    say(public_key)


def broker_config(
    folder: Folder,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="By default broker.crt beside them.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="By default broker.key beside them.")] = None,
) -> None:
    """Write Mosquitto's configuration, with TLS, access rules and the gateways' logins."""
    from central.operations import gateways

    text(str(out.absolute()))
    with opened(folder) as platform:
        written = gateways.write_broker_config(platform, COMMAND_LINE, out, certificate, key)
    say(*(f"Wrote {path}" for path in written))
