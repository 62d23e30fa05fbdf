"""Clears until the pools that are called can promise what they were bought for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic

from central.clearing.deadline import Deadline
from central.market.accounts import draw_up, plans_of
from central.market.case import Case
from central.market.check import OPTIMAL_GAP, relative_gap
from central.market.result import Obstacle, Result, Status
from central.pooling.called import sure_plans, with_lowered_shares

_MOST_CLEARINGS = 5


def clear_surely(
    cases: Sequence[Case], clear: Callable[[Sequence[Case]], list[Result]], gap: float, deadline: Deadline
) -> list[Result]:
    """Each result orders no more than its called sets can promise.

    If that leaves a demand unmet, and there is time, the case is cleared again with smaller offers.
    """
    best: dict[int, Result] = {}
    sized = dict(enumerate(cases))
    for _ in range(_MOST_CLEARINGS):
        started_s = monotonic()
        found = dict(zip(sized, clear(list(sized.values())), strict=True))
        for at, result in found.items():
            sure = _cut_to_sure(cases[at], sized[at], result, gap)
            if at not in best or sure.objective_eur < best[at].objective_eur:
                best[at] = sure
            if sure.penalty_eur <= result.penalty_eur + max(gap * result.objective_eur, 1e-9):
                del sized[at]
        if not sized or deadline.left_s() < monotonic() - started_s:
            break
        sized = {at: with_lowered_shares(case, plans_of(case, found[at].awards)) for at, case in sized.items()}
    return [best[at] for at in range(len(cases))]


def _cut_to_sure(case: Case, sized: Case, result: Result, gap: float) -> Result:
    if not case.pools:
        return result
    plans = plans_of(case, result.awards)
    if (sure := sure_plans(case, plans)) == plans and sized is case:
        return result
    accounts = draw_up(case, sure)
    obstacles = {(one.component, one.step): one.obstacles for one in result.shortfalls}
    shortfalls = (
        replace(one, obstacles=obstacles.get((one.component, one.step), (Obstacle.TOO_LITTLE_OFFERED,)))
        for one in accounts.shortfalls
    )
    bound_eur = min(result.bound_eur, accounts.objective_eur)
    reached, status = relative_gap(accounts.objective_eur, bound_eur), result.status
    if reached > max(result.gap, OPTIMAL_GAP):
        status = Status.WITHIN_GAP if reached <= gap + OPTIMAL_GAP else Status.TIME_LIMIT
    return replace(
        result,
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
