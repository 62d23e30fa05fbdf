"""The commands for several areas that clear together."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.cli.arguments import refuse_given
from central.cli.terminal import say, warn, warn_of
from protocol.faults import Fault, InputError

if TYPE_CHECKING:
    from central.clearing.areas.coordinator import Options
    from central.market.areas import AreasResult


class AreaMethod(StrEnum):
    ADMM = "admm"
    CENTRAL = "central"


def areas(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="CASE", help="A folder with areas.toml, the ties and the areas.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    method: Annotated[AreaMethod, typer.Option(help="Each area by itself, or one LP of all bids.")] = AreaMethod.ADMM,
    fixed_penalty: Annotated[
        float | None, typer.Option(metavar="P", min=1e-6, max=1e6, help="In EUR/MWh per kW, instead of adaptive ones.")
    ] = None,
    max_iterations: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Then ADMM gives up.")] = 500,
    link: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Be only the coordinator or one area, and meet the rest by MQTT."),
    ] = None,
) -> None:
    """Clear several areas together, without showing each other their bids. Exits with 1 if they do not agree."""
    if method is AreaMethod.CENTRAL:
        only_admm = ("fixed_penalty", "max_iterations", "link")
        refuse_given(context, dict.fromkeys(only_admm, "it applies only to --method admm"))
    from central.areas import in_process, results
    from central.clearing.areas.coordinator import Options
    from central.formats.areas.case import read_area_case
    from central.formats.writing import require_writable
    from central.reports.areas import areas_sentences

    require_writable(out)
    options, unconfirmed = Options(max_iterations, fixed_penalty), tuple[str, ...]()
    if link:
        with _stopping_on_signals():
            result, unconfirmed = _apart(context, folder, link, options, out)
    else:
        case = read_area_case(folder)
        is_central = method is AreaMethod.CENTRAL
        result = in_process.by_one_lp(case, folder) if is_central else in_process.by_admm(case, folder, options)
        results.write_result(result, out)
    say(*areas_sentences(result), f"Report      {out / 'report.html'}")
    warn_of(f"{name} has not confirmed its awards in time, and may lack them" for name in unconfirmed)
    if result.cost_eur is None or unconfirmed:
        raise typer.Exit(1)


def areas_key(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The private key. It is made if it is not there.")],
) -> None:
    """Print the public key of an area or a coordinator, for the others' link files."""
    from protocol.keys import create_key_file, public_key_text, read_key_file

    try:
        key = read_key_file(file) if file.exists() else create_key_file(file)
    except OSError as error:
        raise InputError([Fault(file, f"the key cannot be written: {error.strerror}")]) from None
    say(public_key_text(key))


def _apart(
    context: typer.Context, folder: Path, link: Path, options: "Options", out: Path
) -> tuple["AreasResult", tuple[str, ...]]:
    from central.areas import distributed
    from central.areas.link_file import read_party
    from central.areas.messages import MAX_ITERATIONS
    from central.formats.areas.case import read_terms

    terms = read_terms(folder)
    party = read_party(link, terms)
    if party.area is not None:
        refuse_given(context, dict.fromkeys(("fixed_penalty", "max_iterations"), "only the coordinator sets it"))
        return distributed.as_area(folder, terms, party.area, party, out), ()
    if options.max_iterations > MAX_ITERATIONS:
        raise typer.BadParameter(f"with --link it is at most {MAX_ITERATIONS}", param_hint="--max-iterations")
    return distributed.as_coordinator(folder, terms, party, options, out)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    from central.system.child import exiting_on_signals

    with exiting_on_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        try:
            yield
        except SystemExit:
            warn("Stopped. The others wait up to their deadline for this process to start again.")
            raise
