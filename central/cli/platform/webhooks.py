"""Commands for webhooks."""

from typing import Annotated

import typer

from central.cli.arguments import text
from central.cli.platform.common import AsJson, Folder, opened, print_table
from central.cli.terminal import print_json, say, warn
from central.market.party import COMMAND_LINE
from protocol.command_line import command_group

webhook = command_group("Set, list and remove the addresses to which notices are sent.")
_Party = Annotated[str, typer.Argument(metavar="PARTY", parser=text, help="Whose notices go there.")]


@webhook.command("set")
def set_webhook(
    folder: Folder,
    party: _Party,
    url: Annotated[str, typer.Argument(metavar="URL", parser=text, help="Like https://example.org/notices.")],
) -> None:
    """Set a party's address. Standard output gets only the new signing secret, which is not shown again."""
    from central.operations import webhooks

    with opened(folder) as platform:
        new = webhooks.set_webhook(platform, COMMAND_LINE, party, url)
    warn(f"The secret with which {new.party} verifies its notices; it is not shown again:")
    say(new.secret)


@webhook.command("list")
def list_webhooks(folder: Folder, as_json: AsJson = False) -> None:
    """List the addresses, and how many notices have not reached each."""
    from central.operations import webhooks

    with opened(folder) as platform:
        found = webhooks.list_webhooks(platform, COMMAND_LINE)
    if as_json:
        return print_json(found)
    rows = [(each.party, each.url, each.waiting, each.failure) for each in found]
    return print_table(platform, ["Party", "Address", "Waiting", "Failure"], rows)


@webhook.command("remove")
def remove_webhook(folder: Folder, party: _Party) -> None:
    """Remove a party's address. What is waiting is not sent."""
    from central.operations import webhooks

    with opened(folder) as platform:
        webhooks.remove_webhook(platform, COMMAND_LINE, party)
    say(f"{party} has no webhook any more.")
