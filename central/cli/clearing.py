"""The day-ahead commands: `clear`, `verify` and `explain`."""

import signal
import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from central.clearing.deadline import Deadline
from protocol.faults import Fault, InputError, did_you_mean

# The interpreter's start and exit count against the time limit too.
_START_AND_EXIT_S = 0.3

_Case = Annotated[Path, typer.Argument(metavar="CASE", help="The case folder.")]
_Result = Annotated[Path, typer.Argument(metavar="RESULT", help="The folder that 'clear' wrote.")]


class Method(StrEnum):
    MILP = "milp"


def clear(
    folders: Annotated[list[Path], typer.Argument(metavar="CASE...", help="One case folder, or several.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder; with several cases, one each in it.")],
    method: Annotated[Method, typer.Option(help="The clearing mechanism.")] = Method.MILP,
    solver: Annotated[str, typer.Option(metavar="NAME", help="highs, cbc, glpk, or PuLP's name of another.")] = "highs",
    gap: Annotated[float, typer.Option(metavar="G", help="Stop at this proven gap; 0.01 is 1 %.")] = 0.01,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for the whole process.")] = 60,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to search on.")] = None,
    mps: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the model as MPS.")] = None,
) -> None:
    """Clear the day-ahead market. Ctrl-C ends the search and keeps the best result so far."""
    if not 0 <= gap < 1:
        raise typer.BadParameter("it must be at least 0 and below 1; 0.01 is 1 %", param_hint="--gap")
    if not time_limit > 0:
        raise typer.BadParameter("it must be above 0", param_hint="--time-limit")
    if mps and len(folders) > 1:
        raise typer.BadParameter("it takes a single case", param_hint="--mps")
    outs = [out] if len(folders) == 1 else [out / folder.resolve().name for folder in folders]
    if len(set(outs)) < len(outs):
        raise typer.BadParameter("their results are named after the folders, so no two may share a name")
    if {folder.resolve() / "offers" for folder in folders} & {folder.resolve() for folder in outs}:
        raise typer.BadParameter("the result would be read as offers; name another folder", param_hint="--out")
    deadline = Deadline(time_limit - _START_AND_EXIT_S)
    from central.clearing.workers import open_workers

    with ExitStack() as stack:
        try:
            workers = open_workers(cluster, deadline)
        except ConnectionError as error:
            raise typer.BadParameter(str(error), param_hint="--cluster") from None
        stack.callback(workers.close)
        workers.warm_up()

        from central import day_ahead
        from central.cases import load_cases
        from central.clearing.milp.solvers import solver_named
        from central.cli.display import showing_progress, summary
        from central.formats.writing import require_writable

        try:
            solver = solver_named(solver)
        except ValueError as error:
            raise typer.BadParameter(str(error), param_hint="--solver") from None
        for folder in outs:
            require_writable(folder)
        cases = load_cases(folders)
        for warning in (warning for case in cases for warning in case.warnings):
            print(f"Warning: {warning}.", file=sys.stderr)
        if mps:
            day_ahead.write_model(cases[0], mps)
        stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, lambda *_: deadline.end()))
        with showing_progress() as on_progress:
            results = day_ahead.clear_cases(cases, gap, solver, deadline, workers, on_progress)
        for case, result, folder in zip(cases, results, outs, strict=True):
            day_ahead.write_result(case, result, folder)
            print(summary(case, result, folder))


def verify(case_folder: _Case, result_folder: _Result) -> None:
    """Check a result against every rule, without a solver. Exits with 1 if it breaks one."""
    from central.cases import load_case
    from central.formats.result import read_result
    from central.market.check import broken_rules

    case = load_case(case_folder)
    result = read_result(result_folder, case.day)
    if faults := broken_rules(case, result):
        print(*faults, f"The result is not valid: {len(faults)} fault(s).", sep="\n")
        raise typer.Exit(1)
    print(f"The result keeps every rule, and its objective of {result.objective_eur:.4f} EUR is right.")


def explain(
    case_folder: _Case,
    result_folder: _Result,
    offer: Annotated[str, typer.Argument(metavar="OFFER", help="The name of an offer, or of a pooled asset.")],
) -> None:
    """Say why an offer was or was not called."""
    from central import day_ahead
    from central.formats.result import read_result
    from central.market.check import broken_rules

    case = day_ahead.load_case(case_folder)
    result = read_result(result_folder, case.day)
    names = [*case.offers_by_name, *(asset.name for pool in case.pools for asset in pool.members)]
    if offer not in names:
        raise InputError([Fault(case_folder, f"there is no offer or asset {offer!r}{did_you_mean(offer, names)}")])
    if faults := broken_rules(case, result):
        raise InputError([Fault(result_folder, f"this is no valid result of the case: {faults[0]}")])
    print(*day_ahead.explain(case, result, offer), sep="\n")
