"""Corrects a case by what the power flow found, and clears it again until the grid holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from central.assets.units import Floats
from central.grid.ac_check.check import Check
from central.grid.demand import WATCHED_SEVERITY, with_steps, without_steps
from central.market.case import Case
from central.market.demand import Problem
from central.market.result import Obstacle, Result

# A step that fails again has its margin multiplied by this. That ends a to and fro between near-equal schedules, and
# makes a shortfall worth buying that was too small for its penalty to pay for one more call.
_WIDENING, _MOST_WIDENINGS = 4.0, 4
_LEAST_PROGRESS = 0.01


@dataclass(frozen=True)
class Round:
    case: Case
    result: Result
    check: Check


def corrections(first: Round, clear: Callable[[Case], tuple[Case, Result]], most_rounds: int) -> Iterator[Round]:
    """The rounds after `first`. `clear` also returns the case as it cleared it, since new effectivity makes new pools.

    They end when the grid holds, or when the market knows what is missing and cannot buy it.
    """
    latest, failures = first, np.zeros(first.case.day.steps)
    for _ in range(most_rounds):
        if latest.check.holds:
            return
        widened = _WIDENING ** np.minimum(failures, _MOST_WIDENINGS)
        case, result = clear(corrected(latest.case, latest.check, _failed_steps(latest), widened))
        failures[_open_steps(latest)] += 1
        earlier, latest = latest, Round(case, result, Check.of(first.check.before, case, result))
        yield latest
        is_stuck = latest.check.remaining_share > earlier.check.remaining_share * (1 - _LEAST_PROGRESS)
        if is_stuck and not _open_steps(latest):
            return


def _failed_steps(one: Round) -> list[int]:
    return np.flatnonzero(one.check.violated.any(axis=1)).tolist()


def _open_steps(one: Round) -> list[int]:
    """Those that fail although nothing is known to stand in the market's way."""
    barred = {lack.step for lack in one.result.shortfalls if not _is_passable(set(lack.obstacles))}
    return [step for step in _failed_steps(one) if step not in barred]


def _is_passable(obstacles: set[Obstacle]) -> bool:
    return bool(obstacles & {Obstacle.PRICE, Obstacle.SEARCH_ENDED}) and Obstacle.TOO_LITTLE_OFFERED not in obstacles


def advice(rounds: Sequence[Round], kept: Round) -> str:
    """What to do about a grid that does not hold."""
    found = {obstacle for one in (kept, *rounds[-2:]) for lack in one.result.shortfalls for obstacle in lack.obstacles}
    if Obstacle.PRICE in found and Obstacle.TOO_LITTLE_OFFERED not in found and len(rounds) > 1:
        return "Some relief costs more than the penalty that it saves; raise under_penalty to buy it."
    if not _open_steps(kept):
        return "The market cannot buy what is missing; the result's shortfalls say why."
    return "Try more --rounds, or a wider --margin." if len(rounds) > 1 else "Try --correct."


def corrected(case: Case, check: Check, steps: list[int], widened: Floats | float = 1.0) -> Case:
    """The case with its demand and effectivity at those steps taken at the grid's state after the calls.

    The calls then give their AC values exactly, and similar ones nearly. A component that is newly violated becomes a
    problem, for the whole day. `widened` multiplies the margin, by step.
    """
    grid, every_step = check.before.grid, list(range(case.day.steps))
    problems, effectivity = list(case.problems), dict(case.effectivity)
    first_of = {grid.row_of.get(one.component.grid_component_name): one for one in reversed(problems)}
    new_rows = [row for row in np.flatnonzero(check.violated.any(axis=0)).tolist() if row not in first_of]
    for row in new_rows:
        first_of[row] = Problem(grid.components[row], {}, case.settings.under_penalty, case.settings.over_penalty)
        problems.append(first_of[row])
    rows = [row for row in first_of if row is not None and np.isfinite(grid.reach[row])]
    nodes = sorted({*grid.nodes, *_nodes_of(case)} & grid.bus_of.keys())
    taken = every_step if new_rows else steps
    effects, untouched = _linearised(check, rows, nodes, taken)
    low, high = grid.aims(np.broadcast_to(widened, case.day.steps)[:, None])
    severity = grid.severity(check.after)
    # The market reckons with its awards. Where the devices' limits do something else, the worse of the two counts.
    beyond_kw = np.array([check.beyond_kw.get(node, np.zeros(case.day.steps)) for node in nodes])
    unawarded = (effects * beyond_kw).sum(axis=1)
    least, most = untouched + unawarded.clip(max=0), untouched + unawarded.clip(min=0)
    for row, own_effects, lowest, highest in zip(rows, effects, least, most, strict=True):
        first = first_of[row]
        # Far from the limit, a slope can differ so much that the overload behind the calls would be forgotten.
        stated = {*first.demand, *(step for step, _ in first.headroom)}
        kept = {step for step in stated if severity[step, row] < WATCHED_SEVERITY}
        own_steps = every_step if row in new_rows else sorted(set(steps) - kept)
        restated = with_steps(first, own_steps, low[:, row] - lowest, high[:, row] - highest)
        problems = [
            restated
            if one is first
            else without_steps(one, set(own_steps))
            if one.component == first.component
            else one
            for one in problems
        ]
        earlier, is_new = effectivity.get(first.component, {}), np.isin(every_step, own_steps)
        renewed = {node: np.where(is_new, own_effects[at], earlier.get(node, 0.0)) for at, node in enumerate(nodes)}
        effectivity[first.component] = {**earlier, **renewed}
    return replace(case, problems=tuple(problems), effectivity=effectivity)


def _linearised(check: Check, rows: list[int], nodes: list[str], steps: list[int]) -> tuple[Floats, Floats]:
    """By row, node and step of the day: the effectivity after the calls. By row and step: the value that it implies
    without them."""
    count = check.before.day.steps
    effects, untouched = np.zeros((len(rows), len(nodes), count)), np.zeros((len(rows), count))
    for change_kw, day in check.variants:
        own = np.zeros_like(effects)
        own[:, :, steps] = day.effectivity(rows, nodes, steps)
        moved = (own * np.array([change_kw.get(node, np.zeros(count)) for node in nodes])).sum(axis=1)
        is_worse = (day.values == check.after)[:, rows].T
        effects = np.where(is_worse[:, None], own, effects)
        untouched = np.where(is_worse, day.values[:, rows].T - moved, untouched)
    return effects, untouched


def _nodes_of(case: Case) -> set[str]:
    return {offer.node for offer in case.offers} | {asset.node for pool in case.pools for asset in pool.members}
