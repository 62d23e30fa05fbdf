"""From cases to results, by the search."""

from collections.abc import Callable, Sequence

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.market_power import market_power
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import reduced
from central.clearing.milp.rounds import State
from central.clearing.milp.search import Progress, search
from central.clearing.obstacles import with_obstacles
from central.clearing.parts import independent_parts, program_of
from central.clearing.program import Program, Schedule
from central.clearing.ties import with_ties_rotated
from central.clearing.workers import InThread, Workers
from central.market.accounts import Plan, draw_up
from central.market.case import Case
from central.market.check import OPTIMAL_GAP, relative_gap
from central.market.result import Result, Shortfall, Status

# Below this many choices, a case is cleared before another process has started.
_FEW_CHOICES = 400


def clear_offers(
    cases: Sequence[Case],
    gap: float,
    solver: str,
    deadline: Deadline,
    workers: Workers,
    on_progress: Callable[[Progress], None] | None = None,
) -> list[Result]:
    """Ends the `workers`. The results are still to be split and checked."""
    parts = [independent_parts(case) for case in cases]
    programs = [[reduced(part) for part in own] for own in parts]
    if not workers.is_remote and sum(program.choices for own in programs for program in own) <= _FEW_CHOICES:
        workers.close()
        workers = InThread()
    try:
        states = search(programs, gap, solver, deadline, workers, on_progress)
    finally:
        workers.close()
    return [_result(*entry, gap) for entry in zip(cases, parts, programs, states, strict=True)]


def whole_model(case: Case) -> Model:
    """One model of the whole case, with the same optimum."""
    offers = [index for index, offer in enumerate(case.offers) if offer.modes]
    return Model(reduced(program_of(case, range(len(case.problems)), offers)))


def _result(case: Case, parts: list[Program], programs: list[Program], states: list[State], gap: float) -> Result:
    schedules = [with_ties_rotated(case, one, state.schedule) for one, state in zip(programs, states, strict=True)]
    plans: dict[str, Plan] = {}
    for program, schedule in zip(programs, schedules, strict=True):
        plans |= _plans(case, program, schedule)
    accounts = draw_up(case, plans)
    searched_eur = sum(state.objective_eur for state in states)
    if not np.isclose(accounts.objective_eur, searched_eur, rtol=1e-4, atol=1e-4):
        raise RuntimeError(f"the search reached {searched_eur} EUR, but its awards give {accounts.objective_eur} EUR")
    unproven_eur = sum(state.objective_eur - state.bound_eur for state in states)
    bound_eur = max(accounts.objective_eur - unproven_eur, 0.0)
    reached = relative_gap(accounts.objective_eur, bound_eur)
    status = Status.WITHIN_GAP if reached <= gap + OPTIMAL_GAP else Status.TIME_LIMIT
    shortfalls: Sequence[Shortfall] = accounts.shortfalls
    for part, schedule in zip(parts, schedules, strict=True):
        shortfalls = with_obstacles(case, part, schedule, shortfalls)
    return Result(
        Status.OPTIMAL if all(state.is_optimal for state in states) else status,
        accounts.objective_eur,
        accounts.cost_eur,
        accounts.penalty_eur,
        bound_eur,
        reached,
        accounts.awards,
        tuple(shortfalls),
        weighting_eur=accounts.weighting_eur,
        market_power=tuple(entry for part in parts for entry in market_power(case, part)),
    )


def _plans(case: Case, program: Program, schedule: Schedule) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    for bid, mode, kw in zip(program.bids, schedule.mode, schedule.kw, strict=True):
        offer = case.offers[bid.offer]
        if steps := np.flatnonzero(mode >= 0).tolist():
            plans[offer.name] = {step: (offer.modes[mode[step]], round(float(kw[step]), 9)) for step in steps}
    return plans
