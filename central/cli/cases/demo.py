"""Commands for a first look: `demo` and `example`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from central.cli.terminal import say, warn, warn_of
from central.examples import NEXT_STEPS, Example


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the report goes.")] = Path("flexclear-demo"),
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="An MQTT broker to use instead of the embedded one.")
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the platform and its pages up until Ctrl-C.")] = False,
    folder: Annotated[
        Path | None,
        typer.Option("--from", metavar="FOLDER", help="A case with readings.csv, whose day the devices replay."),
    ] = None,
) -> None:
    """Run the whole chain on this machine, with simulated devices and a fast clock."""
    from protocol.link import BrokerSettings

    # The platform's notices are on its pages.
    logging.getLogger("central").setLevel(logging.ERROR)
    settings = None
    if broker is not None:
        host, _, port = broker.rpartition(":")
        try:
            settings = BrokerSettings(host=host.strip("[]"), port=int(port))
        except ValueError:
            raise typer.BadParameter("write it like 127.0.0.1:1883", param_hint="--broker") from None
    from central.demo import DemoError, run_demo
    from central.demo.measured.day import MeasuredDay

    if scenario := MeasuredDay(folder) if folder else None:
        warn_of(scenario.warnings)
    try:
        run_demo(out, settings, keep=keep, scenario=scenario)
    except DemoError as error:
        warn(*f"The demo failed: {error}".splitlines())
        raise typer.Exit(1) from None


def example(
    name: Annotated[Example, typer.Argument(metavar="NAME", help=f"One of: {', '.join(Example)}.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to create.")],
) -> None:
    """Write an example to start from."""
    from central.examples.copying import write_example

    write_example(name, folder)
    say(f"Wrote {folder}. {NEXT_STEPS[name].format(folder)}")
