"""Improves a schedule by solving the model again for a few bids and steps, with all else held."""

from dataclasses import replace

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.milp.model import Model
from central.clearing.milp.pricing import Prices, Pricing
from central.clearing.milp.reduction import without_idle_rows
from central.clearing.milp.solvers import Effort, solve
from central.clearing.program import Bools, CallPlan, Ints, Program

# Whether to free only a few steps around the focus, and whether to free only steps that nearly pay.
KINDS = ((True, False), (False, True), (True, True), (False, False))
FIRST_SIZE = 300.0

_NODES = 30
_QUICK_OPTIONS = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_find_analytic_centre": False,
    "mip_lp_age_limit": 3,
    "mip_pool_soft_limit": 50,
    "mip_heuristic_run_root_reduced_cost": False,
}
_PRICE_NOISES = (0.1, 0.2, 0.2, 0.3, 0.3, 0.5, 0.7, 1.0)


def solved_again(
    program: Program, schedule: CallPlan, bids: Ints, is_free: Bools, solver: str, deadline: Deadline
) -> tuple[CallPlan, bool]:
    """A schedule that is no worse, and whether it is the best that differs only where `is_free`, by bid and step."""
    part, present = program.around(schedule, bids), schedule.take(bids)
    own_modes = (np.arange(len(bid.sign))[:, None] == mode for bid, mode in zip(part.bids, present.mode, strict=True))
    opened = tuple(bid.only(own | free) for bid, own, free in zip(part.bids, own_modes, is_free, strict=True))
    part = without_idle_rows(replace(part, bids=opened))
    gap_eur = 1e-4 * program.objective_eur(schedule)
    model = Model(part, must_call=(present.mode >= 0) & ~is_free)
    found, bound_eur = solve(model, solver, Effort(deadline, 0.0, gap_eur, _NODES, _QUICK_OPTIONS), present)
    if found is None or part.objective_eur(found) > part.objective_eur(present):
        found = present
    return schedule.with_bids(bids, found), bound_eur >= part.objective_eur(found) - 2 * gap_eur


class Neighbourhoods:
    """Draws what to free: around a row that wastes money, the bids whose calls hang on a small change in price."""

    def __init__(self, pricing: Pricing, prices: Prices, random: np.random.Generator) -> None:
        self._program, self._random = pricing.program, random
        self._worth_eur = pricing.worth_eur(prices)
        self._choices = np.add.reduceat(self._program.modes.high_kw > 0, self._program.modes.first, dtype=np.intp)
        # A rebound makes the model several times larger.
        self._choices *= np.array([4 if bid.rebound_steps else 1 for bid in self._program.bids])[:, None]
        step, samples = self._program.rows.step[pricing.row], []
        for noise in _PRICE_NOISES:
            swing = 0.7 * random.normal(size=len(step)) + 0.7 * random.normal(size=self._program.steps)[step]
            shaken_eur = prices.relief_eur * np.exp(noise * (swing + 0.4 * random.normal()))
            samples.append(pricing.cheapest(replace(prices, relief_eur=shaken_eur))[1] >= 0)
        self._share_called = np.mean(samples, axis=0)

    def draw(self, schedule: CallPlan, kind: int, size: float) -> tuple[Ints, Bools]:
        """Bids with about `size` choices in all, and by bid and step where they are free."""
        program, random, called = self._program, self._random, schedule.mode >= 0
        is_narrow, is_guided = KINDS[kind]
        row = self._wasteful_row(schedule)
        focus = program.rows.step[row]
        is_free = np.ones(called.shape, dtype=bool)
        if is_narrow:
            is_free &= np.abs(np.arange(program.steps) - focus) <= random.integers(1, 5)
        elif random.random() < 0.7:
            stretch = np.cumsum(~self._choices.any(axis=0))
            is_free &= stretch == stretch[focus]
        likely = self._share_called > 0
        if is_guided:
            near = np.pad(likely | called, ((0, 0), (1, 1)))
            is_free &= near[:, :-2] | near[:, 1:-1] | near[:, 2:]
            doubt = (np.abs(self._share_called - called) * is_free).sum(axis=1) / np.maximum(is_free.sum(axis=1), 1)
            weights = doubt + 0.02 * (called & is_free).any(axis=1)
        else:
            weights = 0.05 + (called & is_free).any(axis=1) + 0.5 * (likely & is_free).any(axis=1)
        acts_on_row = program.rows.effect[program.modes.site[program.modes.first], row] != 0
        bids = self._sample(weights * np.where(acts_on_row, 1, random.choice([0.1, 1])), is_free, size)
        return bids, is_free[bids]

    def between(self, schedule: CallPlan, rival: CallPlan, size: float) -> tuple[Ints, Bools]:
        """Where two schedules differ, so that the best of both can be had."""
        differs = (schedule.mode != rival.mode) | (np.abs(schedule.kw - rival.kw) > 1e-6)
        bids = self._sample(differs.any(axis=1).astype(np.float64), differs, size)
        return bids, differs[bids]

    def _wasteful_row(self, schedule: CallPlan) -> int:
        rows = self._program.rows
        lack = rows.need - self._program.relief(schedule)
        waste_eur = self._worth_eur * np.abs(lack) + rows.penalties_eur(lack)
        waste_eur += 0.3 * waste_eur.mean() + 1e-9
        return int(self._random.choice(len(rows), p=waste_eur / waste_eur.sum()))

    def _sample(self, weights: Floats, is_free: Bools, size: float) -> Ints:
        choices = (self._choices * is_free).sum(axis=1)
        candidates = np.flatnonzero((weights > 0) & (choices > 0))
        order = candidates[np.argsort(self._random.exponential(size=len(candidates)) / weights[candidates])]
        return np.sort(order[: max(2, int(np.searchsorted(np.cumsum(choices[order]), size)))])
