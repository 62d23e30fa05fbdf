"""The commands `probe` and `profiles`. They import what they need, so that a running agent carries none of it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from edge_agent.devices.address import DeviceAddress

_Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder with profiles of your own.")]


def probe(
    target: Annotated[str, typer.Argument(metavar="HOST:PORT", help="Or a serial port, such as /dev/ttyUSB0.")],
    unit: Annotated[
        int | None, typer.Option(metavar="N", help="The Modbus unit. Without it, the usual ones are tried.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the finding as JSON.")] = False,
    framing: Annotated[str | None, typer.Option(metavar="tcp|rtu", help="rtu for a transparent converter.")] = None,
    baud: Annotated[int, typer.Option(metavar="N", help="Of a serial port.")] = 9600,
    parity: Annotated[str, typer.Option(metavar="none|even|odd", help="Of a serial port.")] = "none",
    stop_bits: Annotated[int, typer.Option(metavar="N", help="Of a serial port.")] = 1,
    timeout_s: Annotated[float, typer.Option("--timeout", metavar="S", help="Seconds to wait for each reply.")] = 2,
    folder: _Folder = None,
) -> None:
    """Recognise a device and propose its configuration. Writes nothing."""
    from edge_agent.cli.proposal import describe, propose
    from edge_agent.devices.profile import load_profiles
    from edge_agent.devices.recognition import USUAL_UNITS, recognise
    from edge_agent.devices.roles import DeviceError

    line = {"framing": framing, "baud": baud, "parity": parity, "stop_bits": stop_bits}
    address = _address(target, line | {"unit": 1 if unit is None else unit, "timeout_s": timeout_s})
    known = load_profiles(folder)
    try:
        found = recognise(address, USUAL_UNITS if unit is None else [unit], known)
    except DeviceError as error:
        checks = "the wiring, --baud and --parity" if address.serial_port else "the address and --framing"
        typer.echo(f"The device {error}.\nCheck {checks}, --unit, and that Modbus is on and not in use.", err=True)
        raise typer.Exit(1) from None
    configuration = propose(found, address, known)
    if as_json:
        typer.echo(
            json.dumps(asdict(found) | {"can_limit": found.can_limit, "configuration": configuration or None}, indent=2)
        )
    else:
        typer.echo(f"{describe(found)}\n\n{configuration}".rstrip())
    if not found.profiles:
        typer.echo(f"Unit {found.unit} answers, but fits no profile. Try another --unit, or write a profile.", err=True)
        raise typer.Exit(1)


def profiles(
    folder: _Folder = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="With sources and notes, as a page.")] = False,
) -> None:
    """List the device profiles."""
    from edge_agent.cli.catalogue import as_markdown, as_text
    from edge_agent.devices.profile import load_profiles

    typer.echo((as_markdown if markdown else as_text)(load_profiles(folder)))


def _address(target: str, options: dict[str, object]) -> "DeviceAddress":
    from pydantic import ValidationError

    from edge_agent.devices.address import DeviceAddress
    from protocol.settings import describe

    if target.startswith("/"):
        place = {"serial_port": target}
    elif target.endswith("]") or ":" not in target:
        place = {"host": target.strip("[]")}
    else:
        host, _, port = target.rpartition(":")
        place = {"host": host.strip("[]"), "port": port}
    try:
        return DeviceAddress.model_validate(options | place)
    except ValidationError as error:
        details = error.errors()[0]
        key = str(details["loc"][0]) if details["loc"] else None
        option = f"--{key.removesuffix('_s').replace('_', '-')}" if key in options and key else None
        hint = option or (f"the {key.replace('_', ' ')} in {target!r}" if key else None)
        raise typer.BadParameter(describe(details, DeviceAddress), param_hint=hint) from None
