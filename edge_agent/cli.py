"""The `flexclear-edge` command. Each command imports what it needs, which keeps a gateway's memory small."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from protocol.faults import BAD_INPUT_EXIT_CODE, InputError

app = typer.Typer(
    help="The flexclear gateway: follows the centre's calls and reports what the devices did.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The agent's TOML file.")]) -> None:
    """Run the agent. SIGTERM or Ctrl-C releases the devices and stops it."""
    _hide_numerics()
    from edge_agent.service import serve

    serve(config)


@app.command()
def simulate(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The simulator's TOML file.")]) -> None:
    """Serve simulated devices over Modbus TCP until SIGTERM or Ctrl-C."""
    from edge_agent.simulator import serve

    serve(config)


def _hide_numerics() -> None:
    # sqlite-utils loads these if they are installed, which more than doubles the agent's memory and start-up time.
    for name in ("numpy", "pandas"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        app(prog_name="flexclear-edge")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT_EXIT_CODE)
