"""`init` and `serve`."""

from typing import Annotated

import typer

from central.cli.platform.common import Folder
from central.cli.terminal import say


def init(folder: Folder) -> None:
    """Make a platform: its settings, its store, its key and the operator's first token."""
    from central.server.init import init_platform

    token = init_platform(folder)
    say(f"Made {folder}. Look over {folder / 'platform.toml'}, then run: flexclear serve {folder}")
    say("The operator's token for the API and the pages, shown only now:")
    say(token)


def serve(
    folder: Folder,
    port: Annotated[int | None, typer.Option(metavar="N", min=0, max=65535, help="The HTTP port; 0 is any.")] = None,
) -> None:
    """Run the market day after day, with its broker, API and pages, until SIGTERM or Ctrl-C."""
    from central.server import serving
    from central.server.logs import structured_logging

    structured_logging()
    serving.serve(folder, port)
