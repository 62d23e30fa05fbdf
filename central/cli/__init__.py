"""The `flexclear` command. Each command imports what it needs, so that `--help` answers at once."""

import logging
import sys

import typer

from central.cli import clearing, trying
from protocol.faults import BAD_INPUT_EXIT_CODE, InputError

app = typer.Typer(
    help="A local flexibility market: buys relief for grid congestion, and switches the devices that give it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (trying.demo, trying.example, clearing.clear, clearing.verify, clearing.explain):
    app.command()(command)


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    try:
        app(prog_name="flexclear")
    except InputError as error:
        print(f"{error}\n{len(error.faults)} fault(s); nothing was written.", file=sys.stderr)
        sys.exit(BAD_INPUT_EXIT_CODE)
