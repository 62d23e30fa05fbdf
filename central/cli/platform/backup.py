"""`backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.platform.common import Folder, opened
from central.cli.terminal import say
from central.market.party import COMMAND_LINE


def backup(folder: Folder, file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")]) -> None:
    """Write the store, the settings and the keys to one file. The service may go on running."""
    from central.server.backup import back_up

    with opened(folder) as platform:
        names = back_up(platform, COMMAND_LINE, file)
    say(f"Wrote {file} with {', '.join(names)}. Keep it as private as the keys in it.")


def restore(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What 'backup' wrote.")],
    wait: Annotated[float, typer.Option(metavar="S", min=0, help="Seconds to wait for a running service.")] = 600,
) -> None:
    """Go back to a backup, keeping the present state aside. A running service goes on from there."""
    from central.server import backup

    restored = backup.restore(folder, file, wait)
    say(f"Restored the backup of {restored.made_at.isoformat(' ', 'seconds')}.")
    if restored.aside:
        say(f"The state before is in {restored.aside}.")
