"""The search of one part, as rounds of tasks. What a task gives depends only on its arguments, wherever it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.milp.columns import Master
from central.clearing.milp.model import Model
from central.clearing.milp.neighbourhoods import FIRST_SIZE, KINDS, Neighbourhoods, solved_again
from central.clearing.milp.pricing import Prices, Pricing
from central.clearing.milp.responses import Responses
from central.clearing.milp.solvers import HIGHS, Effort, solve
from central.clearing.needless import without_needless_calls
from central.clearing.program import Program, Schedule
from central.market.check import OPTIMAL_GAP, relative_gap

# Up to so many choices, the whole model is solved outright, tried early, or tried once all else stalls.
_TINY, _SMALL, _LARGE = 200, 2500, 30_000
_FIRST_NODES = 100
_MIX_GAP = 5e-4


@dataclass(frozen=True)
class State:
    """All that is known of a part. The schedule always keeps the rules."""

    schedule: Schedule
    objective_eur: float
    bound_eur: float = 0.0
    prices: Prices | None = None
    rival: Schedule | None = None  # the last round's second best
    sizes: tuple[float, ...] = (FIRST_SIZE,) * len(KINDS)
    rounds: int = 0
    stalled_rounds: int = 0
    proofs: int = 0

    @property
    def is_optimal(self) -> bool:
        return self.objective_eur - self.bound_eur <= OPTIMAL_GAP * self.objective_eur + 1e-7


Task = Callable[[Deadline], State]


def first_state(program: Program) -> State:
    idle = program.idle()
    objective_eur = program.objective_eur(idle)
    return State(idle, objective_eur, 0.0 if program.choices and len(program.rows) else objective_eur)


def next_round(program: Program, state: State, gap: float, solver: str) -> tuple[list[Task], float]:
    """Tasks that can run side by side, and a measure of their work."""
    if state.prices is None:
        return [partial(open_search, program, state, solver)], 0.0
    if state.rounds == 1:
        return [partial(respond, program, state, lane) for lane in (0, 1)], 0.3
    if program.choices <= _SMALL:
        is_proof_due = state.rounds >= 2 + 5 * state.proofs**2 or state.stalled_rounds >= 2 + 2 * state.proofs
    else:
        is_proof_due = state.stalled_rounds >= (4 if program.choices <= _LARGE else 12) * (1 + state.proofs)
    if is_proof_due:
        tasks: list[Task] = [partial(prove, program, state, gap, solver), partial(improve, program, state, 0, solver)]
        return tasks, 2.0 * 2 ** min(state.proofs, 20)
    return [partial(improve, program, state, lane, solver) for lane in (0, 1)], 1.0


def after_round(before: State, outcomes: Sequence[State]) -> State:
    best, *others = sorted(outcomes or [before], key=lambda outcome: outcome.objective_eur)
    has_gained = best.objective_eur < before.objective_eur - 0.02 * (before.objective_eur - before.bound_eur)
    proofs = max(outcome.proofs for outcome in (best, *others))
    return replace(
        best,
        bound_eur=min(max(outcome.bound_eur for outcome in (best, *others)), best.objective_eur),
        rival=others[0].schedule if others else None,
        sizes=tuple(np.mean([outcome.sizes for outcome in (best, *others)], axis=0).tolist()),
        rounds=before.rounds + 1,
        stalled_rounds=0 if has_gained or proofs > before.proofs else before.stalled_rounds + 1,
        proofs=proofs,
    )


def open_search(program: Program, state: State, solver: str, deadline: Deadline) -> State:
    """Prices, a bound and a first good schedule."""
    master = Master(pricing := Pricing(program))
    bound_eur, prices = master.converge(_MIX_GAP, deadline.share(0.7))
    responses = Responses(program, pricing.worth_eur(prices), prices.surcharges)
    schedule = responses.improved(master.rounded(), 16, np.random.default_rng(0), deadline)
    state = _with(program, replace(state, prices=prices, bound_eur=bound_eur), schedule)
    return prove(program, state, 0.0, solver, deadline) if program.choices <= _TINY else state


def respond(program: Program, state: State, lane: int, deadline: Deadline) -> State:
    assert state.prices is not None
    responses = Responses(program, Pricing(program).worth_eur(state.prices), state.prices.surcharges)
    random = np.random.default_rng([state.rounds, lane])
    return _with(program, state, responses.improved(state.schedule, 40, random, deadline))


def improve(program: Program, state: State, lane: int, solver: str, deadline: Deadline) -> State:
    assert state.prices is not None
    random, pricing = np.random.default_rng([state.rounds, lane]), Pricing(program)
    neighbourhoods, schedule, sizes = Neighbourhoods(pricing, state.prices, random), state.schedule, list(state.sizes)
    responses = Responses(program, pricing.worth_eur(state.prices), state.prices.surcharges)
    if lane == 0 and state.rival is not None:
        bids, is_free = neighbourhoods.between(schedule, state.rival, FIRST_SIZE)
        if len(bids):
            schedule, _ = solved_again(program, schedule, bids, is_free, solver, deadline)
    if lane == 1:
        schedule = responses.improved(schedule, 30, random, deadline)
    for kind in range(len(KINDS)):
        bids, is_free = neighbourhoods.draw(schedule, kind, sizes[kind])
        if len(bids) and not deadline.has_passed():
            schedule, is_best = solved_again(program, schedule, bids, is_free, solver, deadline)
            sizes[kind] = float(np.clip(sizes[kind] * (1.15 if is_best else 0.75), 30, 3000))
    return _with(program, replace(state, sizes=tuple(sizes)), schedule)


def prove(program: Program, state: State, gap: float, solver: str, deadline: Deadline) -> State:
    """The whole model, with more room each time, so that the search is complete."""
    wanted_gap = min(gap, relative_gap(state.objective_eur, state.bound_eur) / 2)
    nodes = _FIRST_NODES * 8**state.proofs if state.proofs < 7 else None
    model = Model(program, by_site=solver == HIGHS and BYSITE)
    schedule, bound_eur = solve(model, solver, Effort(deadline, wanted_gap, 1e-8, nodes), state.schedule)
    state = replace(state, bound_eur=max(state.bound_eur, bound_eur), proofs=state.proofs + 1)
    return state if schedule is None else _with(program, state, schedule)


BYSITE = False


def _with(program: Program, state: State, schedule: Schedule) -> State:
    if program.objective_eur(schedule) >= state.objective_eur - 1e-10:
        return state
    schedule = without_needless_calls(program, schedule)
    return replace(state, schedule=schedule, objective_eur=program.objective_eur(schedule))
