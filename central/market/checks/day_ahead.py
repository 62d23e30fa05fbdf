"""The solver-free check that every result has to pass."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from central.assets.restrictions import broken_restrictions, calls_of
from central.assets.units import UP, Floats
from central.market.case import Case
from central.market.checks.accounts import MET_TOLERANCE, TOLERANCE_KW, Accounts, Plan, draw_up, mode_of, plans_of
from central.market.checks.calls import broken_split
from central.market.offer import Offer
from central.market.result import Award, Result, Status
from protocol.day import STEP_H

# A gap this small is a solver's rounding.
OPTIMAL_GAP = 1e-6


def relative_gap(objective_eur: float, bound_eur: float) -> float:
    return max(objective_eur - bound_eur, 0.0) / objective_eur if objective_eur > 0 else 0.0


def broken_rules(case: Case, result: Result) -> list[str]:
    """Every way in which the result breaks the market's rules or misstates itself."""
    if faults := list(_unplaceable_awards(case, result)):
        return faults
    faults += (fault for award in result.awards for fault in _broken_terms(case, award))
    plans = plans_of(case, result.awards)
    called_steps = defaultdict(list)
    for award in result.awards:
        called_steps[award.offer].append(award.step)
    for name, steps in called_steps.items():
        offer = case.offers_by_name[name]
        faults += (f"{name}: {fault}" for fault in broken_restrictions(offer.restrictions, calls_of(steps)))
        faults += (f"{name}: {fault}" for fault in broken_energy_limits(offer, plans.get(name, {})))
    accounts = draw_up(case, plans)
    faults += _broken_cost_cap(case, accounts)
    faults += _misstated_money(result, accounts)
    faults += _misstated_shortfalls(result, accounts)
    faults += _misstated_bound(result)
    faults += broken_split(case, result)
    return faults


def broken_energy_limits(offer: Offer, plan: Plan) -> Iterator[str]:
    for sign, limit_kwh in offer.energy_limits_kwh.items():
        called_kwh = np.zeros(len(limit_kwh))
        for step, (mode, kw) in plan.items():
            if mode.sign == sign:
                called_kwh[step:] += kw * STEP_H
        for step in np.flatnonzero(called_kwh > limit_kwh + TOLERANCE_KW)[:1]:
            column = "Energy+" if sign == UP else "Energy-"
            yield f"{called_kwh[step]:g} kWh called through step {step}, but {column} is {limit_kwh[step]:g} kWh"


def _unplaceable_awards(case: Case, result: Result) -> Iterator[str]:
    for (name, step), count in Counter((award.offer, award.step) for award in result.awards).items():
        if name not in case.offers_by_name:
            yield f"{name}: there is no such offer"
        elif not 0 <= step < case.day.steps:
            yield f"{name}: step {step} is not within the day"
        elif count > 1:
            yield f"{name}: {count} awards at step {step}, but only one, in one direction, is allowed"


def _broken_terms(case: Case, award: Award) -> Iterator[str]:
    mode, max_price = mode_of(case.offers_by_name[award.offer], award), case.settings.max_price
    place = f"{award.offer}: step {award.step}"
    if mode is None:
        yield f"{place}: {award.power_kw:g} kW was not offered"
        return
    if mode.level_percent is not None and mode.level_percent != award.level_percent:
        yield f"{place}: {award.power_kw:g} kW is level {mode.level_percent:g}, not {award.level_percent}"
    if max_price is not None and (price := mode.price_eur_mwh[award.step]) > max_price:
        yield f"{place}: the price of {price:g} EUR/MWh is above max_price"


def _broken_cost_cap(case: Case, accounts: Accounts) -> Iterator[str]:
    if (cap_eur := case.settings.max_cost_per_step) is None:
        return
    cost_eur: dict[int, float] = defaultdict(float)
    for award in accounts.awards:
        cost_eur[award.step] += award.cost_eur
    for step, eur in sorted(cost_eur.items()):
        if eur > cap_eur and _differ(eur, cap_eur):
            yield f"step {step} costs {eur:g} EUR, but max_cost_per_step is {cap_eur:g} EUR"


def _misstated_money(result: Result, accounts: Accounts) -> Iterator[str]:
    due_eur = {(award.offer, award.step): award.cost_eur for award in accounts.awards}
    for award in result.awards:
        if _differ(award.cost_eur, eur := due_eur.get((award.offer, award.step), award.cost_eur)):
            yield f"{award.offer}: step {award.step}: paid {award.cost_eur:g} EUR, but its bid comes to {eur:g} EUR"
    for name in ("cost_eur", "penalty_eur", "weighting_eur", "objective_eur"):
        if _differ(stated := getattr(result, name), found := getattr(accounts, name)):
            yield f"{name} is stated as {stated:g}, but the awards give {found:g}"


def _misstated_shortfalls(result: Result, accounts: Accounts) -> Iterator[str]:
    # By component and step, stated and found: what is missing, the demand and the penalty.
    figures: dict[tuple[str, int], Floats] = defaultdict(lambda: np.zeros((2, 3)))
    for side, shortfalls in enumerate((result.shortfalls, accounts.shortfalls)):
        for one in shortfalls:
            figures[str(one.component), one.step][side] += one.missing, one.demand, one.penalty_eur
    for (component, step), (stated, found) in figures.items():
        place = f"{component}: step {step}"
        if not abs(stated[0] - found[0]) <= 2 * MET_TOLERANCE:
            yield f"{place}: the shortfall is stated as {stated[0]:g}, but the awards give {found[0]:g}"
        elif stated[0] <= 0 and found[0] <= 0:
            yield f"{place}: a shortfall is listed, but nothing is missing"
        elif stated[0] and found[0] and any(map(_differ, stated[1:], found[1:])):
            yield f"{place}: the shortfall's demand is {found[1]:g} and its penalty {found[2]:g} EUR, not as stated"


def _misstated_bound(result: Result) -> Iterator[str]:
    gap = relative_gap(result.objective_eur, result.bound_eur)
    if result.bound_eur > result.objective_eur and _differ(result.bound_eur, result.objective_eur):
        yield "bound_eur is above objective_eur, so it is no lower bound"
    if _differ(result.gap, gap):
        yield f"gap is stated as {result.gap:g}, but objective_eur and bound_eur give {gap:g}"
    if result.status is Status.OPTIMAL and _differ(result.bound_eur, result.objective_eur):
        yield "the status is optimal, but bound_eur does not prove that"


def _differ(one: float, other: float) -> bool:
    return not math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-4)
