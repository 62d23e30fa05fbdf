"""The grid operator's commands."""

from pathlib import Path
from typing import Annotated

import typer

from central.cli.arguments import refuse_given
from central.cli.grid import options as shared
from central.cli.terminal import say, warn_of
from central.grid.options import DEFAULT_MARGIN_PERCENT
from central.market.method import Method
from protocol.command_line import command_group
from protocol.day import DEFAULT_TIMEZONE
from protocol.faults import Fault, InputError

grid = command_group("From a pandapower network and forecasts to a verified result.")

_OutFile = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]


@grid.command()
def effectivity(
    network: shared.GridFile,
    out: _OutFile,
    profiles: Annotated[Path | None, typer.Option(metavar="FILE", help="Give it for each step of this day.")] = None,
    node: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this bus; may be repeated.")] = None,
    component: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this one; may be repeated.")] = None,
    timezone: shared.Timezone = DEFAULT_TIMEZONE,
    prefix: shared.Prefix = "",
) -> None:
    """Write effectivity.csv: A and V per kW, by default for every bus with a load or a generator."""
    from central.grid.case_files import effectivity_file

    _require_apart([out], [network, profiles])
    options = shared.grid_options(prefix=prefix)
    grid_day = shared.open_grid_day(network, profiles, timezone, options) if profiles else None
    model = grid_day.grid if grid_day else shared.open_grid(network, options)
    _write(out, effectivity_file(model, grid_day, node or [], component or []))


@grid.command()
def demand(
    network: shared.GridFile,
    profiles: shared.ProfilesFile,
    out: _OutFile,
    effectivity: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the problems' effectivity.")
    ] = None,
    timezone: shared.Timezone = DEFAULT_TIMEZONE,
    prefix: shared.Prefix = "",
    max_loading: shared.MaxLoading = None,
    min_voltage: shared.MinVoltage = None,
    max_voltage: shared.MaxVoltage = None,
    margin: shared.Margin = DEFAULT_MARGIN_PERCENT,
) -> None:
    """Write demand.json: where and when the limits are passed, and the headroom at the other steps."""
    from central.grid.case_files import demand_file, watched_effectivity_file

    _require_apart([out, effectivity], [network, profiles])
    options = shared.grid_options(max_loading, min_voltage, max_voltage, margin, prefix)
    grid_day = shared.open_grid_day(network, profiles, timezone, options)
    texts = {out: demand_file(grid_day)} | ({effectivity: watched_effectivity_file(grid_day)} if effectivity else {})
    is_beyond = grid_day.grid.excess(grid_day.values) > 0
    components, steps = (is_beyond.any(axis=axis).sum() for axis in (0, 1))
    say(f"On {grid_day.day.date}, {components} component(s) are beyond a limit, in {steps} quarter hour(s).")
    for path, text in texts.items():
        _write(path, text)


@grid.command()
def check(
    context: typer.Context,
    network: shared.GridFile,
    case_folder: Annotated[Path, typer.Argument(metavar="CASE", help="The case folder.")],
    result_folder: Annotated[Path, typer.Argument(metavar="RESULT", help="The folder that 'clear' wrote.")],
    profiles: shared.ProfilesFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For check.json and check.html.")],
    correct: Annotated[
        bool, typer.Option("--correct", help="Correct the demand and clear again until it holds.")
    ] = False,
    rounds: Annotated[int, typer.Option(metavar="N", min=1, max=50, help="The most corrections.")] = 8,
    method: Annotated[Method, typer.Option(help="The mechanism that clears again.")] = Method.MILP,
    gap: Annotated[float, typer.Option(metavar="G", min=0, max=0.99, help="The proven gap for each clearing.")] = 0.01,
    time_limit: Annotated[float, typer.Option(metavar="S", min=0.1, help="Seconds for each clearing.")] = 60,
    prefix: shared.Prefix = "",
    max_loading: shared.MaxLoading = None,
    min_voltage: shared.MinVoltage = None,
    max_voltage: shared.MaxVoltage = None,
    margin: shared.Margin = DEFAULT_MARGIN_PERCENT,
) -> None:
    """Apply a result in AC power flows. Exits with 1 if a violation is left."""
    if not correct:
        refuse_given(
            context, dict.fromkeys(("rounds", "method", "gap", "time_limit"), "it applies only with --correct")
        )
    from central.cases import day_ahead
    from central.formats.writing import require_writable, write_files
    from central.grid.ac_check.check import Check, unfounded_demand
    from central.grid.ac_check.check_files import check_files, counts
    from central.grid.ac_check.correction import Round, advice, corrections
    from central.grid.case_files import case_copy, reloaded, with_grid_files
    from central.market.case import Case
    from central.market.result import Result

    require_writable(out)
    if correct and any((out / name).exists() for name in ("case", "result")):
        raise InputError([Fault(out, "its case/ or result/ would be overwritten; remove them, or name another folder")])
    case, result = day_ahead.load_cleared(case_folder, result_folder)
    options = shared.grid_options(max_loading, min_voltage, max_voltage, margin, prefix)
    grid_day = shared.open_grid_day(network, profiles, case.day.timezone, options)
    done = [Round(case, result, Check.of(grid_day, case, result))]
    warn_of(unfounded_demand(grid_day, case))

    def show(label: str, one: Round) -> None:
        figures = ", ".join(f"{count} {verdict}" for verdict, count in counts(one.check).items())
        say(f"{label:<12}{figures}; {one.result.cost_eur:.4f} EUR")

    show("As given", done[0])
    case_files = [case_copy(case_folder)] if correct else []

    def clear(corrected: Case) -> tuple[Case, Result]:
        case_files.append(with_grid_files(case_files[0], corrected))
        corrected = reloaded(case_files[-1])
        return corrected, day_ahead.clear(corrected, method=method, gap=gap, time_limit_s=time_limit)

    for one in corrections(done[0], clear, rounds if correct else 0):
        show(f"Round {len(done)}", one)
        done.append(one)
    kept = min(range(len(done)), key=lambda index: done[index].check.remaining_share)
    if correct:
        write_files(out / "case", case_files[kept])
        day_ahead.write_result(done[kept].case, done[kept].result, out / "result")
        say(f"Result      {out / 'result'}, of the case {out / 'case'}")
    write_files(out, check_files(done, done[kept]))
    say(f"Report      {out / 'check.html'}")
    if not done[kept].check.holds:
        say(f"The grid does not hold. {advice(done, done[kept])}")
        raise typer.Exit(1)
    say("The grid holds.")


def _require_apart(outs: list[Path | None], inputs: list[Path | None]) -> None:
    from central.formats.writing import require_writable

    taken = {path.resolve() for path in inputs if path}
    for out in filter(None, outs):
        if out.resolve() in taken or out.is_dir():
            raise InputError([Fault(out, "this is a folder, or another file of this command; name a new file")])
        require_writable(out.parent)
        taken.add(out.resolve())


def _write(path: Path, text: str) -> None:
    from central.formats.writing import write_files

    write_files(path.parent, {path.name: text})
    say(f"Wrote {path}.")
