"""From cases to results, by the search."""

from collections.abc import Callable, Sequence

from central.clearing.deadline import Deadline
from central.clearing.milp.model import Model
from central.clearing.milp.reduction import reduced
from central.clearing.milp.rounds import SearchState
from central.clearing.milp.search import Progress, search
from central.clearing.outcome import accounts_of, result_of
from central.clearing.parts import independent_parts, program_of
from central.clearing.program import Program
from central.clearing.ties import with_ties_rotated
from central.clearing.workers import InThread, Workers
from central.market.case import Case
from central.market.checks.day_ahead import OPTIMAL_GAP, relative_gap
from central.market.result import Result, Status

# Below this many choices, a case is cleared before another process has started.
_FEW_CHOICES = 400


def clear_offers(
    cases: Sequence[Case],
    gap: float,
    solver: str,
    deadline: Deadline,
    workers: Workers,
    on_progress: Callable[[Progress], None] | None = None,
) -> list[Result]:
    """Ends the `workers`. The results are still to be split and checked."""
    parts = [independent_parts(case) for case in cases]
    programs = [[reduced(part) for part in own] for own in parts]
    if not workers.is_remote and sum(program.choices for own in programs for program in own) <= _FEW_CHOICES:
        workers.close()
        workers = InThread()
    try:
        states = search(programs, gap, solver, deadline, workers, on_progress)
    finally:
        workers.close()
    return [_result(*entry, gap) for entry in zip(cases, parts, programs, states, strict=True)]


def whole_model(case: Case) -> Model:
    """One model of the whole case, with the same optimum."""
    offers = [index for index, offer in enumerate(case.offers) if offer.modes]
    return Model(reduced(program_of(case, range(len(case.problems)), offers)))


def _result(case: Case, parts: list[Program], programs: list[Program], states: list[SearchState], gap: float) -> Result:
    schedules = [with_ties_rotated(case, one, state.schedule) for one, state in zip(programs, states, strict=True)]
    scheduled = list(zip(parts, schedules, strict=True))
    accounts = accounts_of(case, scheduled, sum(state.objective_eur for state in states))
    unproven_eur = sum(state.objective_eur - state.bound_eur for state in states)
    bound_eur = max(accounts.objective_eur - unproven_eur, 0.0)
    reached = relative_gap(accounts.objective_eur, bound_eur)
    status = Status.WITHIN_GAP if reached <= gap + OPTIMAL_GAP else Status.TIME_LIMIT
    if all(state.is_optimal for state in states):
        status = Status.OPTIMAL
    return result_of(case, scheduled, accounts, status, bound_eur)
