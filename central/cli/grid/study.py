"""`flexclear grid study`."""

from pathlib import Path
from typing import Annotated

import typer

from central.clearing.deadline import Deadline
from central.cli.grid.options import Timezone, grid_options, open_grid
from central.cli.terminal import say, warn, warn_of
from protocol.day import DEFAULT_TIMEZONE

_GENERATED = "the generated feeder"


def study(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for study.html and study.json.")],
    grid_file: Annotated[
        Path | None, typer.Argument(metavar="[GRID.json]", help="A pandapower network. Default: a generated feeder.")
    ] = None,
    high_load: Annotated[Path | None, typer.Option(metavar="FILE", help="Your profiles for that day.")] = None,
    high_feed_in: Annotated[Path | None, typer.Option(metavar="FILE", help="Your profiles for that day.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For the feeder, the profiles and the prices.")] = 1,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for all the clearings together.")] = 540,
    timezone: Timezone = DEFAULT_TIMEZONE,
) -> None:
    """Compare the MILP with the two merit orders, in twelve cases of congestion."""
    if not time_limit > 0:
        raise typer.BadParameter("it must be above 0", param_hint="--time-limit")
    if grid_file is None and (high_load or high_feed_in):
        raise typer.BadParameter("profiles need the network that they are for", param_hint="GRID.json")
    from central.formats.writing import require_writable, write_files

    require_writable(out)
    from central.grid.model import Grid
    from central.grid.profiles import read_profiles
    from central.studies.case_study.feeder import generated_feeder
    from central.studies.case_study.files import APPROACHES, PAGE, Study, study_files
    from central.studies.case_study.runs import coverage_percent, runs_of
    from central.studies.case_study.scenarios import Situation
    from central.studies.case_study.units import StudyScenario

    grid = open_grid(grid_file, grid_options()) if grid_file else Grid(generated_feeder(seed), Path(_GENERATED))
    situations = [
        Situation.of(grid, scenario, seed, timezone, read_profiles(path, grid, timezone) if path else None)
        for scenario, path in ((StudyScenario.HIGH_LOAD, high_load), (StudyScenario.HIGH_FEED_IN, high_feed_in))
    ]
    runs = []
    for run in runs_of(situations, seed, Deadline(time_limit)):
        runs.append(run)
        figures = f"{run.cost_eur:10.2f} EUR {coverage_percent(run.coverage):7.2f} % covered {run.time_s:6.1f} s"
        warn(f"{run.label!s:12} {APPROACHES[run.approach][0]:30}{figures}")
    done = Study(grid_file.name if grid_file else _GENERATED, seed, situations, runs)
    write_files(out, study_files(done))
    warn_of(done.warnings)
    say(*(f"{one.claim}: {one.verdict}." for one in done.findings), f"Report      {out / PAGE}")
