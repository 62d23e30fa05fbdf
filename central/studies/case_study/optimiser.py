"""The MILP as the study runs it: one step at a time, and again at the state that the power flow finds.

The study's bids have no restrictions, so its steps are independent and the split is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import reduced
from central.clearing.milp.solvers import HIGHS, Effort, solve
from central.clearing.outcome import accounts_of, result_of
from central.clearing.parts import program_of
from central.clearing.program import CallPlan, Program
from central.grid.ac_check.check import Check
from central.grid.ac_check.correction import corrected
from central.grid.day import GridDay
from central.market.case import Case
from central.market.checks.day_ahead import broken_rules
from central.market.result import Result, Status

GAP = 1e-4
# Of branch and bound. Hitting a demand exactly with whole bids is a subset sum, in which branching gains little.
_MOST_NODES, _MOST_TWO_SIDED_NODES = 200, 1
_MOST_ROUNDS = 8
# A step is settled once it holds, and its cost has moved by less than this share since the round before.
_SETTLED = 0.01
# From its second failure on, a step's margin is multiplied by this, which ends a to and fro.
_WIDENING = 4.0
# Of the case's penalty. With all of it on both sides, hitting a demand to the watt would count for more than the cost.
_TWO_SIDED_SHARE = 0.02
# A step may take this many times an equal share of the time left.
_SHARES = 8
# A step is a knapsack of a few dense rows, on which presolve takes longer than it saves.
_HIGHS_OPTIONS = {"presolve": "off"}


@dataclass(frozen=True)
class Cleared:
    """`first` is the check of the first round. `gap` is the share of the objective that its steps left unproven."""

    result: Result
    check: Check
    first: Check
    rounds: int
    gap: float | None


def clear_penalising_excess(case: Case, grid_day: GridDay, deadline: Deadline) -> Cleared:
    """As in the paper: an ampere too many costs as much as one too few, and no power flow corrects the result."""
    penalty = _TWO_SIDED_SHARE * case.settings.under_penalty
    problems = tuple(replace(one, under_penalty=penalty, over_penalty=penalty) for one in case.problems)
    case = replace(case, problems=problems)
    program = _program(case)
    schedule = program.idle()
    unproven_eur, status = _clear_steps(program, schedule, range(program.steps), _MOST_TWO_SIDED_NODES, deadline)
    result = _checked_result(case, program, schedule, status)
    check = Check.of(grid_day, case, result)
    return Cleared(result, check, check, 1, float(unproven_eur.sum()) / (result.objective_eur or 1))


def clear_until_it_holds(case: Case, grid_day: GridDay, deadline: Deadline) -> Cleared:
    """A linearisation may buy too much as well as too little, so each step keeps its best round by the power flow."""
    program = _program(case)
    steps, checks = program.steps, list[Check]()
    schedule, best = program.idle(), program.idle()
    best_left, best_eur, earlier_eur = np.full((3, steps), np.inf)
    best_unproven_eur, failures = np.zeros((2, steps))
    is_open, is_cut_short = np.ones(steps, dtype=bool), False
    while True:
        unproven_eur, status = _clear_steps(program, schedule, np.flatnonzero(is_open).tolist(), _MOST_NODES, deadline)
        result = _checked_result(case, program, schedule, status)
        checks.append(check := Check.of(grid_day, case, result))
        left, cost_eur = grid_day.grid.severity(check.after).clip(0).sum(axis=1), program.money_eur(schedule).sum(0)
        is_better = is_open & ((left < best_left) | ((left == best_left) & (cost_eur < best_eur)))
        for kept, found in ((best.mode, schedule.mode), (best.kw, schedule.kw), (best_unproven_eur, unproven_eur)):
            kept[..., is_better] = found[..., is_better]
        best_left[is_better], best_eur[is_better] = left[is_better], cost_eur[is_better]
        # Where the market knows what is missing and cannot buy it, a wider margin will not help.
        is_surprise = (left > 0) & ~np.isin(np.arange(steps), [one.step for one in result.shortfalls])
        is_open &= is_surprise | ((cost_eur > 0) & (np.abs(cost_eur - earlier_eur) > _SETTLED * cost_eur))
        is_cut_short |= status is Status.TIME_LIMIT or (bool(is_open.any()) and deadline.has_passed())
        if not is_open.any() or len(checks) == _MOST_ROUNDS or deadline.has_passed():
            break
        earlier_eur, failures = cost_eur, failures + is_surprise * (len(checks) > 1)
        case = corrected(case, check, np.flatnonzero(is_open).tolist(), _WIDENING**failures)
        program = _program(case)
    result = _checked_result(case, program, best, Status.TIME_LIMIT if is_cut_short else Status.WITHIN_GAP)
    gap = float(best_unproven_eur.sum()) / (result.objective_eur or 1)
    return Cleared(result, Check.of(grid_day, case, result), checks[0], len(checks), gap)


def _program(case: Case) -> Program:
    return program_of(case, range(len(case.problems)), range(len(case.offers)))


def _clear_steps(
    program: Program, schedule: CallPlan, steps: Sequence[int], nodes: int, deadline: Deadline
) -> tuple[Floats, Status]:
    """Replaces those steps of the schedule, as far as the time goes. Gives by step the EUR that are left unproven."""
    smaller, unproven_eur, status = reduced(program), np.zeros(program.steps), Status.WITHIN_GAP
    available = np.array([bid.available_steps for bid in smaller.bids])
    due = [step for step in steps if available[:, step].any()]
    unneeded = sorted({*steps} - {*due})
    schedule.mode[:, unneeded], schedule.kw[:, unneeded] = -1, 0.0
    for at, step in enumerate(due):
        bids, rows = np.flatnonzero(available[:, step]), smaller.rows.take(smaller.rows_at[step])
        is_now = np.arange(program.steps) == step
        own = replace(smaller, rows=rows, bids=tuple(smaller.bids[index].only(is_now) for index in bids))
        share = deadline.share(_SHARES / (len(due) - at - 1 + _SHARES))
        found, bound_eur = solve(Model(own), HIGHS, Effort(share, GAP, 0.0, nodes, _HIGHS_OPTIONS))
        if share.has_passed():
            status = Status.TIME_LIMIT
        if found is not None:
            schedule.mode[:, step], schedule.kw[:, step] = -1, 0.0
            schedule.mode[bids, step], schedule.kw[bids, step] = found.mode[:, step], found.kw[:, step]
        held = schedule.take(bids)
        objective_eur = own.objective_eur(CallPlan(np.where(is_now, held.mode, -1), held.kw * is_now))
        unproven_eur[step] = max(objective_eur - bound_eur, 0.0)
    return unproven_eur, status


def _checked_result(case: Case, program: Program, schedule: CallPlan, status: Status) -> Result:
    """It claims no bound, since its steps may stem from different linearisations."""
    scheduled = [(program, schedule)]
    accounts = accounts_of(case, scheduled, program.objective_eur(schedule))
    result = result_of(case, scheduled, accounts, status, 0.0)
    if faults := broken_rules(case, result):
        raise RuntimeError("the clearing broke the market's rules, so its result is withheld:\n" + "\n".join(faults))
    return result
