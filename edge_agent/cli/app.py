"""The `flexclear-edge` command. Each command imports what it needs, which keeps a gateway's memory small."""

from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli.devices import probe, profiles
from protocol.command_line import program

app = program("The flexclear gateway: follows the centre's calls and reports what the devices did.")

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The agent's TOML file.")]
Assets = Annotated[list[str] | None, typer.Argument(metavar="[ASSET]...", help="Default: all of the gateway's.")]


def _above_zero(value: float | None) -> float | None:
    if value is not None and not 0 < value <= 100_000:
        raise typer.BadParameter("it must be above 0 and at most 100000")
    return value


@app.command()
def run(
    config: Config,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read and log, but write and send nothing.")] = False,
) -> None:
    """Run the agent. SIGTERM or Ctrl-C releases the devices and stops it."""
    from edge_agent.service.process import serve

    serve(config, dry_run=dry_run)


app.command()(probe)
app.command()(profiles)


@app.command()
def enrol(
    config: Config,
    url: Annotated[str | None, typer.Option(metavar="URL", help="The platform's address, as https://HOST.")] = None,
    code: Annotated[str | None, typer.Option(metavar="TEXT", help="The one-time code from its operator.")] = None,
    new_key: Annotated[bool, typer.Option("--new-key", help="Replace the gateway's key.")] = False,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority of the platform's certificate.")
    ] = None,
    allow_plain_http: Annotated[bool, typer.Option("--allow-plain-http", help="Also to another machine.")] = False,
) -> None:
    """Join a platform with a one-time code. Without options, only make the gateway's key and show its public part."""
    from edge_agent.cli import enrol as identity

    if url is not None and code is not None:
        raise typer.Exit(identity.enrol(config, url, code, ca_file, new_key=new_key, allow_plain_http=allow_plain_http))
    if url is not None or code is not None or new_key or ca_file or allow_plain_http:
        raise typer.BadParameter("enrolling takes both --url and --code")
    raise typer.Exit(identity.show_key(config))


@app.command()
def status(config: Config, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Show the clock, the link, and each asset's power, limit and calls. Exits with 3 if the agent is stopped."""
    from edge_agent.cli import status as standing

    raise typer.Exit(standing.status(config, as_json=as_json))


@app.command()
def field_test(
    config: Config,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="The asset's name.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    patience_s: Annotated[
        float | None,
        typer.Option(
            "--patience", metavar="S", help="Seconds that the device may take for a level.", callback=_above_zero
        ),
    ] = None,
) -> None:
    """Step an asset through its levels, measure it, release it and write a record. Stop the agent first."""
    from edge_agent.cli import field_test as testing

    raise typer.Exit(testing.field_test(config, asset, patience_s, is_confirmed=yes))


@app.command()
def opt_out(
    config: Config,
    assets: Assets = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="End by itself after this long.", callback=_above_zero)
    ] = None,
) -> None:
    """Release at once, take no calls until opt-in, and tell the centre."""
    from edge_agent.cli import status as standing

    raise typer.Exit(standing.opt(config, assets or [], hours, out=True))


@app.command()
def opt_in(config: Config, assets: Assets = None) -> None:
    """End an opt-out."""
    from edge_agent.cli import status as standing

    raise typer.Exit(standing.opt(config, assets or [], None, out=False))


@app.command()
def release(config: Config) -> None:
    """Release whatever a crashed agent left limited."""
    from edge_agent.cli import status as standing

    raise typer.Exit(standing.release(config))


@app.command()
def simulate(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The simulator's TOML file.")]) -> None:
    """Serve simulated devices over Modbus until SIGTERM or Ctrl-C."""
    from edge_agent.simulator import serve

    serve(config)
