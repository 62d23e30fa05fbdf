"""After a clearing: orders no more than the called pools can promise, and buys again what that leaves unmet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import monotonic

from central.clearing.deadline import Deadline
from central.clearing.mechanisms import BuyAgain, mechanism_of
from central.market.case import Case
from central.market.checks.accounts import Accounts, Plan, draw_up, plans_of
from central.market.checks.day_ahead import OPTIMAL_GAP, relative_gap
from central.market.result import Obstacle, Result, Status
from central.pooling.called import sized_for_all, sure_plans, with_lowered_shares

# The first rounds lower the offers only at the steps that fell short.
_MOST_ROUNDS, _ROUNDS_BY_STEP = 6, 1


def is_uncertain(case: Case) -> bool:
    return any(case.risk and not case.risk.is_certain(kind) for kind in {pool.members[0].kind for pool in case.pools})


def with_firm_awards(case: Case, result: Result, ways: Sequence[BuyAgain], gap: float, deadline: Deadline) -> Result:
    """Each of the `ways` is tried in turn, for as long as its own called sets turn out less sure than assumed."""
    if not is_uncertain(case):
        return result
    plans: Mapping[str, Plan] = plans_of(case, result.awards)
    if (sure := sure_plans(case, plans)) == plans:
        return result
    best, sized, took_s = draw_up(case, sure), case, 0.0
    for buy_again in ways:
        for number in range(_MOST_ROUNDS):
            if best.penalty_eur <= result.penalty_eur * (1 + gap) + 1e-9 or deadline.left_s() <= took_s:
                return _result_of(best, result, gap)
            started_s = monotonic()
            if (lowered := with_lowered_shares(sized, plans, all_day=number >= _ROUNDS_BY_STEP)) is sized and number:
                break
            sized = lowered
            plans = buy_again(sized, _in_modes_of(sized, plans))
            # The smaller offers cost less, but the set may be sure of more than they say.
            tried = (sure_plans(case, _in_modes_of(case, plans, keeps_power=keeps)) for keeps in (True, False))
            best = min(best, *(draw_up(case, each) for each in tried), key=lambda one: one.objective_eur)
            took_s = monotonic() - started_s
    if best.shortfalls and deadline.left_s() > took_s:
        # Offers that were lowered step by step may by now be too small to call, though all together would be sure.
        eager = sized_for_all(case, best.shortfalls)
        plans = ways[0](eager, _in_modes_of(eager, plans_of(case, best.awards)))
        last = draw_up(case, sure_plans(case, _in_modes_of(case, plans, keeps_power=True)))
        best = min(best, last, key=lambda one: one.objective_eur)
    return _result_of(best, result, gap)


def _in_modes_of(case: Case, plans: Mapping[str, Plan], *, keeps_power: bool = False) -> dict[str, Plan]:
    """The same calls of the pools as this case offers them."""
    moved = dict(plans)
    for name in plans.keys() & {pool.name for pool in case.pools}:
        modes = {mode.level_percent: mode for mode in case.offers_by_name[name].modes}
        moved[name] = {
            step: (own, kw if keeps_power else float(own.high_kw[step]) or kw)
            for step, (mode, kw) in plans[name].items()
            for own in [modes[mode.level_percent]]
        }
    return moved


def _result_of(accounts: Accounts, first: Result, gap: float) -> Result:
    """The bound stays that of the search, which took the offers at their first size."""
    obstacles = {(one.component, one.step): one.obstacles for one in first.shortfalls}
    shortfalls = (
        replace(one, obstacles=obstacles.get((one.component, one.step), (Obstacle.TOO_LITTLE_OFFERED,)))
        for one in accounts.shortfalls
    )
    bound_eur = min(first.bound_eur, accounts.objective_eur)
    reached, status = relative_gap(accounts.objective_eur, bound_eur), first.status
    if reached > OPTIMAL_GAP and (mechanism_of(first.method).searches or status is Status.OPTIMAL):
        status = Status.WITHIN_GAP if reached <= gap + OPTIMAL_GAP else Status.TIME_LIMIT
    return replace(
        first,
        status=status,
        objective_eur=accounts.objective_eur,
        cost_eur=accounts.cost_eur,
        penalty_eur=accounts.penalty_eur,
        weighting_eur=accounts.weighting_eur,
        bound_eur=bound_eur,
        gap=reached,
        awards=accounts.awards,
        shortfalls=tuple(shortfalls),
    )
