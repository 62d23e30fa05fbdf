"""Buys what a schedule lacks, without releasing any pool that it calls."""

from collections.abc import Mapping

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import without_idle_rows
from central.clearing.milp.solvers import Effort, solve
from central.clearing.outcome import plans_in, schedule_of
from central.clearing.parts import independent_parts
from central.clearing.program import CallPlan, Ints, Program
from central.market.case import Case
from central.market.checks.accounts import MET_TOLERANCE, Plan

# For each lacking row, the cheapest bids are free until they could give this many times the lack, and a few more.
_LACKS_COVERED, _SPARE_BIDS = 3.0, 6
_MOST_FREE_BIDS = 150
_GAP, _NODES = 0.02, 50


def topped_up(case: Case, plans: Mapping[str, Plan], solver: str, deadline: Deadline) -> dict[str, Plan]:
    """The pools in `plans` give what `case` offers. The more are called, the surer they are, so none is released."""
    found = dict(plans)
    for program in independent_parts(case):
        schedule = schedule_of(case, program, plans)
        is_pool = np.array([case.offers[bid.offer].is_pool for bid in program.bids], dtype=bool)
        for index in np.flatnonzero(is_pool).tolist():
            mode = schedule.mode[index]
            schedule.kw[index] = program.bids[index].high_kw[mode, np.arange(program.steps)] * (mode >= 0)
        if deadline.has_passed() or not len(free := _free_bids(program, schedule)):
            continue
        part, before = program.around(schedule, free), schedule.take(free)
        model = Model(without_idle_rows(part), (before.mode >= 0) & is_pool[free, None])
        after, _ = solve(model, solver, Effort(deadline, _GAP, 1e-6, _NODES), before)
        if after is not None and part.objective_eur(after) < part.objective_eur(before):
            names = {case.offers[bid.offer].name for bid in part.bids}
            found = {name: plan for name, plan in found.items() if name not in names} | plans_in(case, [(part, after)])
    return found


def _free_bids(program: Program, schedule: CallPlan) -> Ints:
    rows, modes = program.rows, program.modes
    lack = rows.need - program.relief(schedule)
    is_valid = np.array([bid.allows(*own) for bid, *own in zip(program.bids, schedule.mode, schedule.kw, strict=True)])
    ranks = np.full(len(program.bids), np.inf)
    for row in np.flatnonzero((lack > MET_TOLERANCE) & (rows.under_eur > 0)).tolist():
        step, per_kw = rows.step[row], rows.effect[modes.site, row] * modes.sign
        more = (modes.high_kw[:, step] - schedule.kw[modes.bid, step]) * per_kw
        able = np.flatnonzero((per_kw > 0) & (more > 0) & is_valid[modes.bid])
        able = able[np.argsort(modes.cost_eur_kw[able, step] / per_kw[able], kind="stable")]
        able = able[: np.searchsorted(np.cumsum(more[able]), _LACKS_COVERED * lack[row]) + _SPARE_BIDS]
        np.minimum.at(ranks, modes.bid[able], np.arange(len(able)))
    chosen = np.argsort(ranks, kind="stable")[:_MOST_FREE_BIDS]
    return np.sort(chosen[np.isfinite(ranks[chosen])])
