"""What a set of awards does to the grid, and what it costs. Shares no code with any clearing method."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from central.assets.restrictions import calls_of
from central.assets.units import DOWN, MWH_PER_KW_STEP, UP, Floats
from central.market.case import Case
from central.market.demand import Component, Problem
from central.market.offer import Mode, Offer
from central.market.result import Award, Shortfall
from protocol.day import STEP_H

AmountT = TypeVar("AmountT", float, Floats)

# Room for the rounding in files.
TOLERANCE_KW = 1e-3
MET_TOLERANCE = 1e-4  # A or V


def rounding_of(amount: AmountT) -> AmountT:
    """Less than this is arithmetic's residue, which even a very high penalty must not make count."""
    return 1e-9 + 1e-7 * abs(amount)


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
    if offer.is_pool:
        # The check of the members' calls holds a pool's power to their baselines.
        at_level = (mode for mode in offer.modes if mode.level_percent == award.level_percent)
        return next((mode for mode in at_level if mode.sign * award.power_kw > 0), None)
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
    for name, plan in sorted(plans.items()):
        offer = case.offers_by_name[name]
        for step, (mode, kw) in sorted(plan.items()):
            energy_eur = kw * MWH_PER_KW_STEP * float(mode.price_eur_mwh[step])
            fixed_eur = 0.0 if step - 1 in plan else offer.fixed_price_eur
            awards.append(Award(name, step, mode.sign * kw, mode.level_percent, energy_eur + fixed_eur))
            if offer.curtails and mode.sign == DOWN:
                curtailment_eur += energy_eur
    feed_in_kw = changes_kw(case, plans)
    relief, outcomes = {}, list[Shortfall]()
    for problem in case.problems:
        by_node = case.effectivity.get(problem.component, {})
        changes = np.array([by_node[node] * feed_in_kw[node] for node in by_node if node in feed_in_kw])
        changes = changes.reshape(-1, 3, case.day.steps)
        relief[problem.component] = changes.sum(axis=(0, 1))
        # Nobody orders or meters a rebound, so it counts where it does harm, and never as relief.
        toward = {
            sign: sign * changes[:, 0].sum(axis=0) + np.minimum(sign * changes[:, 1:], 0).sum(axis=(0, 1))
            for sign in (UP, DOWN)
        }
        outcomes += _outcomes(problem, toward)
    return Accounts(
        tuple(awards),
        cost_eur=sum(award.cost_eur for award in awards),
        penalty_eur=sum(outcome.penalty_eur for outcome in outcomes),
        weighting_eur=(case.settings.curtailment_weight - 1) * curtailment_eur,
        shortfalls=tuple(outcome for outcome in outcomes if outcome.missing > MET_TOLERANCE),
        relief=relief,
    )


def changes_kw(case: Case, plans: Mapping[str, Plan]) -> dict[str, Floats]:
    """By node, and then by step: what is called, what comes back as more feed-in, and what comes back as less."""
    feed_in_kw: dict[str, Floats] = defaultdict(lambda: np.zeros((3, case.day.steps)))
    for name, plan in sorted(plans.items()):
        _add_changes(case.offers_by_name[name], plan, feed_in_kw)
    return dict(feed_in_kw)


def _add_changes(offer: Offer, plan: Plan, feed_in_kw: Mapping[str, Floats]) -> None:
    for step, (mode, kw) in plan.items():
        if mode.node_shares is None:
            feed_in_kw[offer.node][0, step] += mode.sign * kw
        else:
            for node, share in mode.node_shares.items():
                feed_in_kw[node][0, step] += mode.sign * kw * share[step]
    if rebound := offer.rebound:
        for call, (kind, sign) in product(calls_of(plan), ((1, DOWN), (2, UP))):
            own = [(step, *plan[step]) for step in call if plan[step][0].sign == sign]
            # A pool's members are limited just the same, however much of their relief is ordered.
            summed_kw = sum(float(mode.high_kw[step]) if offer.is_pool else kw for step, mode, kw in own)
            back_kw = -sign * rebound.share * summed_kw / rebound.steps
            for node, part in rebound.node_shares or ((offer.node, 1.0),):
                feed_in_kw[node][kind, call.stop : call.stop + rebound.steps] += back_kw * part


def _outcomes(problem: Problem, toward: Mapping[int, Floats]) -> Iterator[Shortfall]:
    """`toward` gives, by sign and step, how far the value has surely moved that way."""
    for step, demand in sorted(problem.demand.items()):
        lack = abs(demand) - float(toward[UP if demand > 0 else DOWN][step])
        missing, excess = (side if side > rounding_of(demand) else 0.0 for side in (lack, -lack))
        if missing > MET_TOLERANCE and not problem.partial_fulfillment:
            missing = max(missing, abs(demand))
        penalty_eur = STEP_H * (problem.under_penalty * missing + problem.over_penalty * excess)
        yield Shortfall(problem.component, step, demand, missing, penalty_eur)
    for (step, sign), room in sorted(problem.headroom.items()):
        beyond = -float(toward[-sign][step]) - room
        beyond = beyond if beyond > rounding_of(room) else 0.0
        yield Shortfall(problem.component, step, 0.0, beyond, STEP_H * problem.under_penalty * beyond)
