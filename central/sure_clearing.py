"""Clears until the pools that are called can promise what they were bought for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic

from central.clearing.deadline import Deadline
from central.market.accounts import draw_up, plans_of
from central.market.case import Case
from central.market.check import OPTIMAL_GAP, relative_gap
from central.market.method import Method
from central.market.result import Obstacle, Result, Status
from central.pooling.called import sure_plans, with_lowered_shares

Clear = Callable[[Sequence[Case]], list[Result]]

_MOST_CLEARINGS = 5
# Rough clearings stop once they have used this share of the time.
_ROUGH_TIME_SHARE = 0.3


def clear_surely(
    cases: Sequence[Case], clear: Clear, gap: float, deadline: Deadline, clear_roughly: Clear | None = None
) -> list[Result]:
    """Each result orders no more than its called sets can promise.

    If that leaves a demand unmet, the case is cleared again with smaller offers. `clear` may take all the time there
    is, so `clear_roughly` first finds offers of about the right size, and a result to fall back on.
    """
    attempts, everything = _Attempts(cases, gap), list(range(len(cases)))
    if clear_roughly:
        attempts.run(
            [at for at in everything if _is_uncertain(cases[at])], clear_roughly, deadline.share(_ROUGH_TIME_SHARE)
        )
    attempts.run([at for at in everything if not attempts.is_final(at, deadline)], clear, deadline)
    return [attempts.best[at] for at in everything]


class _Attempts:
    def __init__(self, cases: Sequence[Case], gap: float) -> None:
        self.best: dict[int, Result] = {}
        self._cases, self._sized, self._gap = cases, list(cases), gap
        self._last_took_s = 0.0

    def is_final(self, at: int, deadline: Deadline) -> bool:
        if at not in self.best:
            return False
        return self.best[at].status is not Status.TIME_LIMIT or deadline.left_s() < self._last_took_s

    def run(self, positions: list[int], clear: Clear, deadline: Deadline) -> None:
        for number in range(_MOST_CLEARINGS):
            if not positions or (number and deadline.left_s() < self._last_took_s):
                return
            started_s = monotonic()
            results = clear([self._sized[at] for at in positions])
            positions = [at for at, result in zip(positions, results, strict=True) if not self._holds(at, result)]
            self._last_took_s = monotonic() - started_s

    def _holds(self, at: int, result: Result) -> bool:
        """Keeps what is sure of the result. If that is less than was needed, it lowers the offers."""
        sure = _cut_to_sure(self._cases[at], self._sized[at], result, self._gap)
        if at not in self.best or sure.objective_eur <= self.best[at].objective_eur:
            self.best[at] = sure
        elif result.method is Method.MILP:
            self.best[at] = _with_bound(self.best[at], max(result.bound_eur, self.best[at].bound_eur), self._gap)
        if sure.penalty_eur <= result.penalty_eur + max(self._gap * result.objective_eur, 1e-9):
            return True
        self._sized[at] = with_lowered_shares(self._sized[at], plans_of(self._sized[at], result.awards))
        return False


def _is_uncertain(case: Case) -> bool:
    return any(case.risk and not case.risk.is_certain(kind) for kind in {pool.members[0].kind for pool in case.pools})


def _cut_to_sure(case: Case, sized: Case, result: Result, gap: float) -> Result:
    if not _is_uncertain(case):
        return result
    plans = plans_of(case, result.awards)
    if (sure := sure_plans(case, plans)) == plans and sized is case:
        return _with_bound(result, result.bound_eur, gap)
    accounts = draw_up(case, sure)
    obstacles = {(one.component, one.step): one.obstacles for one in result.shortfalls}
    shortfalls = (
        replace(one, obstacles=obstacles.get((one.component, one.step), (Obstacle.TOO_LITTLE_OFFERED,)))
        for one in accounts.shortfalls
    )
    cut = replace(
        result,
        objective_eur=accounts.objective_eur,
        cost_eur=accounts.cost_eur,
        penalty_eur=accounts.penalty_eur,
        weighting_eur=accounts.weighting_eur,
        awards=accounts.awards,
        shortfalls=tuple(shortfalls),
    )
    return _with_bound(cut, result.bound_eur, gap)


def _with_bound(result: Result, bound_eur: float, gap: float) -> Result:
    """The bound is that of a search over the offers as they were sized for it."""
    bound_eur = min(bound_eur, result.objective_eur)
    reached, status = relative_gap(result.objective_eur, bound_eur), result.status
    if result.method is Method.MILP and not (status is Status.OPTIMAL and reached <= OPTIMAL_GAP):
        status = Status.WITHIN_GAP if reached <= gap + OPTIMAL_GAP else Status.TIME_LIMIT
    return replace(result, status=status, bound_eur=bound_eur, gap=reached)
