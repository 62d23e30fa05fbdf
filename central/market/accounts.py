"""What a set of awards does to the grid, and what it costs. Shares no code with any clearing method."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from central.market.case import Case
from central.market.demand import Component, Problem
from central.market.offer import DOWN, MWH_PER_KW_STEP, Floats, Mode, Offer
from central.market.restrictions import calls_of
from central.market.result import Award, Shortfall
from protocol.day import STEP_H

# Room for the rounding in files.
TOLERANCE_KW = 1e-3
MET_TOLERANCE = 1e-4  # A or V

# By step: the mode that an offer is called in, and its power as a magnitude.
Plan = Mapping[int, tuple[Mode, float]]


@dataclass(frozen=True)
class Accounts:
    awards: tuple[Award, ...]
    cost_eur: float
    penalty_eur: float
    weighting_eur: float
    shortfalls: tuple[Shortfall, ...]
    # The signed change at each step, in A or V, with the rebound.
    relief: Mapping[Component, Floats]

    @property
    def objective_eur(self) -> float:
        return self.cost_eur + self.penalty_eur + self.weighting_eur


def mode_of(offer: Offer, award: Award) -> Mode | None:
    """The offer's mode that gives the award's power, if there is one."""
    kw, step = abs(award.power_kw), award.step
    fitting = [
        mode
        for mode in offer.modes
        if mode.sign * award.power_kw > 0
        and mode.high_kw[step] > 0
        and mode.low_kw[step] - TOLERANCE_KW <= kw <= mode.high_kw[step] + TOLERANCE_KW
    ]
    return min(fitting, key=lambda mode: mode.level_percent != award.level_percent, default=None)


def plans_of(case: Case, awards: Iterable[Award]) -> dict[str, dict[int, tuple[Mode, float]]]:
    """The awards by offer, less any that fit none of its modes."""
    plans: dict[str, dict[int, tuple[Mode, float]]] = defaultdict(dict)
    for award in awards:
        if mode := mode_of(case.offers_by_name[award.offer], award):
            plans[award.offer][award.step] = (mode, abs(award.power_kw))
    return dict(plans)


def draw_up(case: Case, plans: Mapping[str, Plan]) -> Accounts:
    awards: list[Award] = []
    curtailment_eur = 0.0
    feed_in_kw: dict[str, Floats] = defaultdict(lambda: np.zeros(case.day.steps))
    for name, plan in sorted(plans.items()):
        offer = case.offers_by_name[name]
        for step, (mode, kw) in sorted(plan.items()):
            energy_eur = kw * MWH_PER_KW_STEP * float(mode.price_eur_mwh[step])
            fixed_eur = 0.0 if step - 1 in plan else offer.fixed_price_eur
            awards.append(Award(name, step, mode.sign * kw, mode.level_percent, energy_eur + fixed_eur))
            if offer.curtails and mode.sign == DOWN:
                curtailment_eur += energy_eur
        for node, steps, change_kw in _changes(offer, plan):
            feed_in_kw[node][steps] += change_kw
    relief = {problem.component: np.zeros(case.day.steps) for problem in case.problems}
    for component, change in relief.items():
        for node, effectivity in case.effectivity.get(component, {}).items():
            if node in feed_in_kw:
                change += effectivity * feed_in_kw[node]
    outcomes = [outcome for problem in case.problems for outcome in _outcomes(problem, relief[problem.component])]
    return Accounts(
        tuple(awards),
        cost_eur=sum(award.cost_eur for award in awards),
        penalty_eur=sum(outcome.penalty_eur for outcome in outcomes),
        weighting_eur=(case.settings.curtailment_weight - 1) * curtailment_eur,
        shortfalls=tuple(outcome for outcome in outcomes if outcome.missing > MET_TOLERANCE),
        relief=relief,
    )


def _changes(offer: Offer, plan: Plan) -> Iterator[tuple[str, int | slice, float]]:
    for step, (mode, kw) in plan.items():
        if mode.node_shares is None:
            yield offer.node, step, mode.sign * kw
        else:
            for node, share in mode.node_shares.items():
                yield node, step, mode.sign * kw * share[step]
    if rebound := offer.rebound:
        for call in calls_of(plan):
            back_kw = -rebound.share * sum(plan[step][0].sign * plan[step][1] for step in call) / rebound.steps
            for node, part in rebound.node_shares or ((offer.node, 1.0),):
                yield node, slice(call.stop, call.stop + rebound.steps), back_kw * part


def _outcomes(problem: Problem, relief: Floats) -> Iterator[Shortfall]:
    for step, demand in sorted(problem.demand.items()):
        lack = abs(demand) - float(relief[step]) * (1 if demand > 0 else -1)
        missing, excess = max(lack, 0.0), max(-lack, 0.0)
        if missing > MET_TOLERANCE and not problem.partial_fulfillment:
            missing = max(missing, abs(demand))
        penalty_eur = STEP_H * (problem.under_penalty * missing + problem.over_penalty * excess)
        yield Shortfall(problem.component, step, demand, missing, penalty_eur)
    for (step, sign), room in sorted(problem.headroom.items()):
        beyond = max(sign * float(relief[step]) - room, 0.0)
        yield Shortfall(problem.component, step, 0.0, beyond, STEP_H * problem.under_penalty * beyond)
