"""The day-ahead commands: `clear` and `explain`."""

import signal
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions, mechanism_of
from central.cli.arguments import refuse_given
from central.cli.grid.options import Margin, MaxLoading, MaxVoltage, MinVoltage, Prefix, grid_options, open_grid_day
from central.cli.terminal import say, warn_of
from central.grid.options import DEFAULT_MARGIN_PERCENT, GridOptions
from central.market.method import Method
from protocol.faults import Fault, InputError, did_you_mean

if TYPE_CHECKING:
    from central.market.case import Case
    from central.market.demand import PowerFlow

# The interpreter's start and exit count against the time limit too.
_START_AND_EXIT_S = 0.3

_MILP, _MERIT = "For milp", "For mol and wmol"

_Case = Annotated[Path, typer.Argument(metavar="CASE", help="The case folder.")]
_Result = Annotated[Path, typer.Argument(metavar="RESULT", help="The result folder.")]


def _option(metavar: str, text: str, methods: str) -> object:
    return typer.Option(metavar=metavar, help=f"{methods}: {text}")


def clear(
    context: typer.Context,
    folders: Annotated[list[Path], typer.Argument(metavar="CASE...", help="One case folder, or several.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder; with several cases, one each in it.")],
    method: Annotated[
        Method, typer.Option(help="The optimum, a merit order, or one weighted by effect.")
    ] = Method.MILP,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for the whole process.")] = 60,
    solver: Annotated[str, _option("NAME", "highs, cbc, glpk, or PuLP's name of another.", _MILP)] = "highs",
    gap: Annotated[float, _option("G", "stop at this proven gap; 0.01 is 1 %.", _MILP)] = 0.01,
    cluster: Annotated[str | None, _option("ADDRESS", "a Dask scheduler to search on.", _MILP)] = None,
    mps: Annotated[Path | None, _option("FILE", "also write the model as MPS.", _MILP)] = None,
    grid: Annotated[Path | None, _option("GRID.json", "try bids by AC power flows of this network.", _MERIT)] = None,
    profiles: Annotated[Path | None, _option("FILE", "the day's power of its loads and generators.", _MERIT)] = None,
    max_loading: MaxLoading = None,
    min_voltage: MinVoltage = None,
    max_voltage: MaxVoltage = None,
    margin: Margin = DEFAULT_MARGIN_PERCENT,
    prefix: Prefix = "",
) -> None:
    """Clear the day-ahead market. Ctrl-C ends the search and keeps the best result so far."""
    deadline = Deadline(time_limit - _START_AND_EXIT_S)
    _refuse_idle_options(context, method, grid is not None)
    if not 0 <= gap < 1:
        raise typer.BadParameter("it must be at least 0 and below 1; 0.01 is 1 %", param_hint="--gap")
    if not time_limit > 0:
        raise typer.BadParameter("it must be above 0", param_hint="--time-limit")
    if grid and not profiles:
        raise typer.BadParameter(
            "it needs --profiles, the day's power of its loads and generators", param_hint="--grid"
        )
    if (mps or grid) and len(folders) > 1:
        raise typer.BadParameter("it takes a single case", param_hint="--mps" if mps else "--grid")
    outs = [out] if len(folders) == 1 else [out / folder.resolve().name for folder in folders]
    if len(set(outs)) < len(outs):
        raise typer.BadParameter("their results are named after the folders, so no two may share a name")
    if {folder.resolve() / "offers" for folder in folders} & {folder.resolve() for folder in outs}:
        raise typer.BadParameter("the result would be read as offers; name another folder", param_hint="--out")
    from central.clearing.workers import InThread, open_workers

    with ExitStack() as stack:
        try:
            workers = open_workers(cluster, deadline) if mechanism_of(method).searches else InThread()
        except ConnectionError as error:
            raise typer.BadParameter(str(error), param_hint="--cluster") from None
        stack.callback(workers.close)
        workers.warm_up()

        from central.cases import day_ahead
        from central.cases.loading import load_cases
        from central.clearing.milp.solvers import solver_named
        from central.cli.cases.clearing_display import showing_progress, summary
        from central.formats.writing import require_writable

        try:
            solver = solver_named(solver)
        except ValueError as error:
            raise typer.BadParameter(str(error), param_hint="--solver") from None
        for folder in outs:
            require_writable(folder)
        cases = load_cases(folders)
        warn_of(warning for case in cases for warning in case.warnings)
        if mps:
            day_ahead.write_model(cases[0], mps)
        flow = None
        if grid and profiles:
            options = grid_options(max_loading, min_voltage, max_voltage, margin, prefix)
            flow = _flow_of(cases[0], folders[0], grid, profiles, options)
        stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, lambda *_: deadline.end()))
        with showing_progress() as on_progress:
            results = day_ahead.clear_cases(
                cases, method, ClearingOptions(gap, solver, workers, on_progress, flow), deadline
            )
        for case, result, folder in zip(cases, results, outs, strict=True):
            day_ahead.write_result(case, result, folder)
            say(*summary(case, result, folder))


def _refuse_idle_options(context: typer.Context, method: Method, has_grid: bool) -> None:
    reasons: dict[str, str] = {}
    if not has_grid:
        with_grid = ("profiles", "max_loading", "min_voltage", "max_voltage", "margin", "prefix")
        reasons |= dict.fromkeys(with_grid, "it applies only with --grid")
    if not mechanism_of(method).takes_grid:
        reasons["grid"] = (
            "it takes --method mol or wmol; to try the MILP's result on a grid, use 'flexclear grid check'"
        )
    if not mechanism_of(method).searches:
        reasons |= dict.fromkeys(("solver", "gap", "cluster", "mps"), "it applies only to --method milp")
    refuse_given(context, reasons)


def _flow_of(case: "Case", folder: Path, grid: Path, profiles: Path, options: GridOptions) -> "PowerFlow":
    """Raises `InputError` unless the grid and its day are the case's."""
    from central.clearing.merit_order.flow_measure import positions_in, unknown_nodes

    flow = open_grid_day(grid, profiles, case.settings.timezone, options)
    faults = [Fault(folder, fault) for fault in unknown_nodes(case, flow)]
    if flow.day.date != case.day.date:
        faults.insert(0, Fault(profiles, f"these are profiles of {flow.day.date}, but the case is of {case.day.date}"))
    if faults:
        raise InputError(faults)
    known = positions_in(flow, case)
    absent = dict.fromkeys(one.component for one in case.problems if one.demand and one.component not in known)
    warn_of(f"the grid has no {component}, so nothing is called for that demand" for component in absent)
    return flow


def explain(
    case_folder: _Case,
    result_folder: _Result,
    offer: Annotated[str, typer.Argument(metavar="OFFER", help="The name of an offer, or of a pooled asset.")],
) -> None:
    """Say why an offer was or was not called."""
    from central.cases import day_ahead

    case, result = day_ahead.load_cleared(case_folder, result_folder)
    names = [*case.offers_by_name, *(asset.name for pool in case.pools for asset in pool.members)]
    if offer not in names:
        raise InputError([Fault(case_folder, f"there is no offer or asset {offer!r}{did_you_mean(offer, names)}")])
    say(*day_ahead.explain(case, result, offer))
