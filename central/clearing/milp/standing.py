"""How one offer stands in a result: the facts behind an explanation."""

from dataclasses import dataclass, replace

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import reduced, without_idle_rows
from central.clearing.milp.solvers import HIGHS, Effort, solve
from central.clearing.outcome import schedule_of
from central.clearing.parts import independent_parts
from central.clearing.program import Bools, CallPlan, Ints, Program
from central.clearing.ties import what_matters
from central.market.case import Case
from central.market.checks.accounts import MET_TOLERANCE, plans_of
from central.market.result import ForcedCall, OfferExplanation, Result

_MOST_RIVALS = 12
_TRIAL_LIMIT_S = 10.0


def standing_of(case: Case, result: Result, name: str) -> OfferExplanation | None:
    """`None` if the offer has nothing to offer, or its node acts on no problem."""
    for program in independent_parts(case):
        for index, bid in enumerate(program.bids):
            if case.offers[bid.offer].name == name:
                return _Bid(case, program, schedule_of(case, program, plans_of(case, result.awards)), index).standing()
    return None


@dataclass(frozen=True)
class _Bid:
    case: Case
    program: Program
    schedule: CallPlan
    index: int

    def standing(self) -> OfferExplanation:
        program, schedule, rows, own = self.program, self.schedule, self.program.rows, np.array([self.index])
        bid, offer = program.bids[self.index], self.case.offers[program.bids[self.index].offer]
        per_kw = np.where(rows.need > 0, rows.effect[bid.site] * bid.sign[:, None], 0)
        is_offered = np.array([mode.high_kw for mode in offer.modes])[:, rows.step] > 0
        could_help = np.asarray((is_offered & (per_kw > 0)).any(axis=0))
        helps = (bid.high_kw[:, rows.step] > 0) & (per_kw > 0)
        own_eur = np.where(helps, bid.cost_eur_kw[:, rows.step] / np.where(helps, per_kw, 1), np.inf).min(axis=0)
        lack, rivals_relief, rivals_eur = self._market()
        is_met = lack <= MET_TOLERANCE
        is_open = np.asarray(helps.any(axis=0))
        without = schedule.with_bids(own, program.idle().take(own))
        return OfferExplanation(
            components=tuple(dict.fromkeys(self.case.problems[one].component for one in rows.problem[could_help])),
            helpful_steps=self._steps(could_help),
            open_steps=self._steps(is_open),
            unmet_steps=self._steps(is_open & ~is_met),
            competitive_steps=self._steps(is_open & (own_eur <= rivals_eur * (1 + 1e-9))),
            equals_called=self._equals_called(),
            saves_eur=program.objective_eur(without) - program.objective_eur(schedule),
            alone_change_eur=self._change_eur(own, None),
            trial=self._trial(is_open, own_eur / np.maximum(rivals_eur, 1e-12), rivals_relief),
        )

    def _steps(self, rows: Bools) -> tuple[int, ...]:
        return tuple(np.unique(self.program.rows.step[rows]).tolist())

    def _market(self) -> tuple[Floats, Floats, Floats]:
        """Each row's lack, each other bid's relief in it, and the highest cost per A or V accepted there."""
        program, everyone = self.program, np.arange(len(self.program.bids))
        relief = program.relief_of_each(self.schedule, everyone)
        lack = program.rows.need - relief.sum(axis=0)
        relief[self.index] = 0
        mode = program.modes.first[:, None] + np.maximum(self.schedule.mode, 0)
        energy_eur = (program.modes.cost_eur_kw[mode, np.arange(program.steps)] * self.schedule.kw)[
            :, program.rows.step
        ]
        return lack, relief, (energy_eur / np.where(relief > 0, relief, np.inf)).max(axis=0)

    def _equals_called(self) -> int:
        program = reduced(self.program)
        own = what_matters(program, program.bids[self.index])
        called = np.flatnonzero((self.schedule.mode >= 0).any(axis=1)).tolist()
        return sum(other != self.index and what_matters(program, program.bids[other]) == own for other in called)

    def _trial(self, is_open: Bools, relative_cost: Floats, rivals_relief: Floats) -> ForcedCall | None:
        """Forces the offer in where it is cheapest against those called, and lets them give way."""
        if not is_open.any() or (self.schedule.mode[self.index] >= 0).any():
            return None
        row = np.flatnonzero(is_open)[relative_cost[is_open].argmin()]
        rivals = np.flatnonzero(rivals_relief[:, row] > 0)
        cost_eur = self.program.money_eur(self.schedule.take(rivals), rivals)[:, self.program.rows.step[row]]
        rivals = rivals[np.argsort(-cost_eur / rivals_relief[rivals, row], kind="stable")][:_MOST_RIVALS]
        step = int(self.program.rows.step[row])
        change_eur = self._change_eur(np.append(self.index, rivals), step)
        return None if change_eur is None else ForcedCall(step, len(rivals), change_eur)

    def _change_eur(self, bids: Ints, forced_step: int | None) -> float | None:
        """What clearing these bids again does to the objective; the first must be called at `forced_step`."""
        part = self.program.around(self.schedule, bids)
        must_call = np.zeros((len(bids), part.steps), dtype=bool)
        if forced_step is not None:
            must_call[0, forced_step] = True
            # Forced to no power at all, a continuous offer would not really be called.
            first = part.bids[0]
            low_kw = np.where(must_call[0], np.maximum(first.low_kw, np.minimum(first.high_kw, 0.1)), first.low_kw)
            part = replace(part, bids=(replace(first, low_kw=low_kw), *part.bids[1:]))
        effort = Effort(Deadline(_TRIAL_LIMIT_S), 1e-4, 1e-6, nodes=200)
        found, _ = solve(Model(without_idle_rows(part), must_call), HIGHS, effort)
        return None if found is None else part.objective_eur(found) - part.objective_eur(self.schedule.take(bids))
