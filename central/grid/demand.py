"""From a grid's values and limits to the market's problems."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from central.assets.units import DOWN, UP, Floats
from central.grid.day import GridDay
from central.market.demand import Effectivity, Problem
from central.market.settings import MarketSettings

# A component this near a limit gets its headroom listed, so that a call or a rebound does not push it over.
WATCHED_SEVERITY = -0.1


def rows_to_watch(grid_day: GridDay) -> list[int]:
    """The components that are beyond a limit at some step and, if there are any, those that come near one."""
    worst = grid_day.grid.severity(grid_day.values).max(axis=0)
    return np.flatnonzero(worst > WATCHED_SEVERITY).tolist() if (worst > 0).any() else []


def problems_of(grid_day: GridDay, settings: MarketSettings) -> list[Problem]:
    grid, (low, high) = grid_day.grid, grid_day.allowed
    problems, is_beyond = [], grid.excess(grid_day.values) > 0
    for row in rows_to_watch(grid_day):
        values = grid_day.values[:, row]
        # The margin is no reason to buy where the limit itself is kept.
        values = np.where(is_beyond[:, row], values, values.clip(low[row], high[row]))
        blank = Problem(grid.components[row], {}, settings.under_penalty, settings.over_penalty)
        problems.append(with_steps(blank, range(len(values)), low[row] - values, high[row] - values))
    return problems


def effectivity_of(grid_day: GridDay, rows: Sequence[int], nodes: Sequence[str]) -> Effectivity:
    effects = grid_day.effectivity(rows, nodes)
    return {
        grid_day.components[row]: dict(zip(nodes, own, strict=True)) for row, own in zip(rows, effects, strict=True)
    }


def with_steps(problem: Problem, steps: Iterable[int], least: Floats, most: Floats) -> Problem:
    """The problem with those steps stated anew. By step of the day, the value must change by `least` to `most`."""
    problem = without_steps(problem, steps := set(steps))
    demand, headroom = dict(problem.demand), dict(problem.headroom)
    for step in steps:
        low, high = round(float(least[step]), 6), round(float(most[step]), 6)
        if low > 0 or high < 0:
            demand[step] = low if low > 0 else high
        if high >= 0:
            headroom[step, UP] = high
        if low <= 0:
            headroom[step, DOWN] = abs(low)
    return replace(problem, demand=dict(sorted(demand.items())), headroom=headroom)


def without_steps(problem: Problem, steps: set[int]) -> Problem:
    demand = {step: amount for step, amount in problem.demand.items() if step not in steps}
    headroom = {key: room for key, room in problem.headroom.items() if key[0] not in steps}
    return replace(problem, demand=demand, headroom=headroom)
