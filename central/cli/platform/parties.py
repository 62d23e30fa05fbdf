"""Commands for parties, their tokens and notices, and the audit trail."""

from typing import Annotated

import typer

from central.cli.arguments import choice_of, text
from central.cli.platform.common import AsJson, Folder, Most, opened, print_table
from central.cli.terminal import print_json, say, warn
from central.market.party import COMMAND_LINE, Role
from protocol.command_line import command_group

party = command_group("Add and list the parties.")
token = command_group("Issue, list and revoke the tokens for the API and the pages.")


@party.command("add")
def add_party(
    folder: Folder,
    name: Annotated[str, typer.Argument(metavar="NAME", parser=text, help="The party's name.")],
    role: Annotated[str, typer.Option("--role", metavar="ROLE", help=f"{', '.join(Role)}. It cannot change later.")],
) -> None:
    """Add a party. It needs a token to log in."""
    from central.operations import parties

    with opened(folder) as platform:
        added = parties.add_party(platform, COMMAND_LINE, name, choice_of(Role, role))
    say(f"{added.name} has the role {added.role}.")


@party.command("list")
def list_parties(folder: Folder, as_json: AsJson = False) -> None:
    """List the parties."""
    from central.operations import parties

    with opened(folder) as platform:
        found = parties.list_parties(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    return print_table(platform, ["Name", "Role"], [(each.name, each.role) for each in found])


@token.command("issue")
def issue_token(
    folder: Folder,
    name: Annotated[str, typer.Argument(metavar="PARTY", parser=text, help="Whom it is for.")],
    label: Annotated[str, typer.Option(metavar="TEXT", parser=text, help="To tell it from the party's others.")] = "",
    as_json: AsJson = False,
) -> None:
    """Issue a token. Standard output gets only the secret, which is not shown again."""
    from central.operations import tokens

    with opened(folder) as platform:
        issued = tokens.issue_token(platform, COMMAND_LINE, name, label)
    if as_json:
        return print_json(issued)
    warn(f"Token {issued.id} for {issued.party}; it is not shown again:")
    return say(issued.secret)


@token.command("list")
def list_tokens(folder: Folder, as_json: AsJson = False) -> None:
    """List the tokens, without their secrets."""
    from central.operations import tokens

    with opened(folder) as platform:
        found = tokens.list_tokens(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    rows = [(each.id, each.party, each.label, each.issued_at, each.revoked_at) for each in found]
    return print_table(platform, ["Id", "Party", "Label", "Issued", "Revoked"], rows)


@token.command("revoke")
def revoke_token(
    folder: Folder, number: Annotated[int, typer.Argument(metavar="ID", help="As 'token list' shows it.")]
) -> None:
    """Revoke a token, with effect from the next request."""
    from central.operations import tokens

    with opened(folder) as platform:
        revoked = tokens.revoke_token(platform, COMMAND_LINE, number)
    say(f"Token {revoked.id} of {revoked.party} is revoked.")


def notices(folder: Folder, most: Most = 50, as_json: AsJson = False) -> None:
    """Show what the service has told you and the parties, newest first."""
    from central.operations import parties

    with opened(folder) as platform:
        found = parties.list_notices(platform, COMMAND_LINE, most=most)
    if as_json:
        return print_json(found)
    return print_table(platform, ["Time", "For", "Day", "Notice"], [(n.at, n.party, n.day, n.text) for n in found])


def audit(folder: Folder, most: Most = 50, as_json: AsJson = False) -> None:
    """Show who changed what, newest first."""
    from central.operations import parties

    with opened(folder) as platform:
        found = parties.audit_trail(platform, COMMAND_LINE, most=most)
    if as_json:
        return print_json(found)
    rows = [(each.at, each.actor, each.action, each.subject, each.detail) for each in found]
    return print_table(platform, ["Time", "Who", "Action", "Subject", "Detail"], rows)
