"""From a case to a checked result."""

from collections.abc import Callable, Sequence

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.model import Model
from central.clearing.needless import without_needless_calls
from central.clearing.parts import independent_parts
from central.clearing.program import Program, Schedule
from central.clearing.reduction import reduced
from central.clearing.solvers import Effort, solve
from central.clearing.ties import with_ties_rotated
from central.market.accounts import Plan, draw_up
from central.market.case import Case
from central.market.check import OPTIMAL_GAP, relative_gap
from central.market.result import Result, Status


def clear_offers(case: Case, gap: float, deadline: Deadline, solver: str) -> Result:
    programs = [reduced(part) for part in independent_parts(case)]
    plans, bound_eur = {}, 0.0
    for program in programs:
        schedule, bound = solve(Model(program), solver, Effort(deadline, gap))
        bound_eur += bound
        if schedule is not None:
            plans |= _plans(case, program, with_ties_rotated(case, program, without_needless_calls(program, schedule)))
    accounts = draw_up(case, plans)
    bound_eur = min(bound_eur, accounts.objective_eur)
    reached = relative_gap(accounts.objective_eur, bound_eur)
    status = Status.OPTIMAL if reached <= OPTIMAL_GAP else Status.WITHIN_GAP if reached <= gap else Status.TIME_LIMIT
    return Result(
        status,
        accounts.objective_eur,
        accounts.cost_eur,
        accounts.penalty_eur,
        bound_eur,
        reached,
        accounts.awards,
        accounts.shortfalls,
        weighting_eur=accounts.weighting_eur,
    )


def _plans(case: Case, program: Program, schedule: Schedule) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    for bid, mode, kw in zip(program.bids, schedule.mode, schedule.kw, strict=True):
        offer = case.offers[bid.offer]
        if steps := np.flatnonzero(mode >= 0).tolist():
            plans[offer.name] = {step: (offer.modes[mode[step]], round(float(kw[step]), 9)) for step in steps}
    return plans
