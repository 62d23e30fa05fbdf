"""What the awards leave beyond a limit, by AC power flows. The platform's phases only know the effectivity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from central.assets.restrictions import calls_of
from central.grid.green.state import GridState
from central.studies.replay.record import ReplayRecord

_COMPONENTS_NAMED = 3


@dataclass(frozen=True)
class Violation:
    steps: range
    words: str


def violations(record: ReplayRecord) -> Iterator[Violation]:
    """One for each run of quarter hours that ended in one phase, with the worst components at their worst."""
    states = {step: state for step, state in record.awarded.items() if not (state.severity <= 0).all()}
    phases = {step: record.lights[step].phase for step in states}
    runs = (run for phase in set(phases.values()) for run in calls_of([at for at in states if phases[at] is phase]))
    for run in sorted(runs, key=lambda run: run.start):
        yield Violation(run, f"{phases[run.start]}: {_words([states[step] for step in run])}")


def _words(states: list[GridState]) -> str:
    grid, excess = states[0].grid, np.max([state.grid.excess(state.values) for state in states], axis=0)
    if np.isnan(excess).any():
        return "a power flow does not converge"
    rows = sorted(np.flatnonzero(excess > 0).tolist(), key=lambda row: -excess[row] / grid.reach[row])
    named = (
        f"{grid.components[row].grid_component_name} is up to {excess[row]:.3g} {grid.components[row].unit}"
        for row in rows[:_COMPONENTS_NAMED]
    )
    more = len(rows) - _COMPONENTS_NAMED
    return ", ".join(f"{each} past its limit" for each in named) + f", and {more} more component(s)" * (more > 0)
