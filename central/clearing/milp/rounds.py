"""The search of one part, as rounds of tasks. What a task gives depends only on its arguments, wherever it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.milp.columns import Master, Mix
from central.clearing.milp.model import Model
from central.clearing.milp.neighbourhoods import FIRST_SIZE, KINDS, Neighbourhoods, solved_again
from central.clearing.milp.pricing import Prices, Pricing
from central.clearing.milp.responses import Responses
from central.clearing.milp.solvers import Effort, solve
from central.clearing.needless import without_needless_calls
from central.clearing.program import CallPlan, Program
from central.market.checks.day_ahead import OPTIMAL_GAP, relative_gap

# Up to so many choices, the whole model is solved outright, tried early, or tried once all else stalls.
_TINY, _SMALL, _LARGE = 200, 2500, 30_000
_FIRST_NODES = 100
_MIX_GAP = 5e-4
_TASK_SLOTS = (0, 1)
_SWEEPS = 16


@dataclass(frozen=True)
class LocalSearch:
    """A schedule that the task in one slot improves from round to round. Once stuck, it gives way to a fresh one."""

    schedule: CallPlan
    is_stuck: bool = False


@dataclass(frozen=True)
class SearchState:
    """All that is known of a part. The schedule always keeps the rules."""

    schedule: CallPlan
    objective_eur: float
    bound_eur: float = 0.0
    prices: Prices | None = None
    mix: Mix | None = None
    # A task gives back only the local search that it has moved.
    local_searches: tuple[LocalSearch | None, ...] = (None,) * len(_TASK_SLOTS)
    sizes: tuple[float, ...] = (FIRST_SIZE,) * len(KINDS)
    rounds: int = 0
    stalled_rounds: int = 0
    proofs: int = 0

    @property
    def is_optimal(self) -> bool:
        return self.objective_eur - self.bound_eur <= OPTIMAL_GAP * self.objective_eur + 1e-7


Task = Callable[[Deadline], SearchState]


def first_state(program: Program) -> SearchState:
    idle = program.idle()
    objective_eur = program.objective_eur(idle)
    return SearchState(idle, objective_eur, 0.0 if program.choices and len(program.rows) else objective_eur)


def next_round(program: Program, state: SearchState, gap: float, solver: str) -> tuple[list[Task], float]:
    """Tasks that can run side by side, and a measure of their work."""
    if state.prices is None:
        return [partial(open_search, program, state, solver)], 0.0
    if state.rounds == 1:
        return [partial(respond, program, state, slot) for slot in _TASK_SLOTS], 0.3
    if program.choices <= _SMALL:
        # The larger the model, the longer a proof takes, and the more a good schedule helps it.
        is_proof_due = state.rounds >= (2 + program.choices // 200) * (1 + state.proofs) ** 2
        is_proof_due |= state.stalled_rounds >= (2 + program.choices // 600) * (1 + state.proofs)
    else:
        is_proof_due = state.stalled_rounds >= (4 if program.choices <= _LARGE else 12) * (1 + state.proofs)
    if is_proof_due:
        tasks: list[Task] = [partial(prove, program, state, gap, solver), partial(improve, program, state, 0, solver)]
        return tasks, (1 + program.choices / 500) * 2 ** min(state.proofs, 20)
    return [partial(improve, program, state, slot, solver) for slot in _TASK_SLOTS], 1.0


def after_round(before: SearchState, outcomes: Sequence[SearchState]) -> SearchState:
    best, *others = sorted(outcomes or [before], key=lambda outcome: outcome.objective_eur)
    has_gained = _is_gain(before, before.objective_eur - best.objective_eur)
    moved = {
        slot: local_search
        for one in outcomes
        for slot, local_search in enumerate(one.local_searches)
        if local_search is not None
    }
    proofs = max(outcome.proofs for outcome in (best, *others))
    return replace(
        best,
        bound_eur=min(max(outcome.bound_eur for outcome in (best, *others)), best.objective_eur),
        local_searches=tuple(moved.get(slot, kept) for slot, kept in enumerate(before.local_searches)),
        sizes=tuple(np.mean([outcome.sizes for outcome in (best, *others)], axis=0).tolist()),
        rounds=before.rounds + 1,
        stalled_rounds=0 if has_gained or proofs > before.proofs else before.stalled_rounds + 1,
        proofs=proofs,
    )


def open_search(program: Program, state: SearchState, solver: str, deadline: Deadline) -> SearchState:
    """Prices, a bound and a first good schedule."""
    master = Master(pricing := Pricing(program))
    bound_eur, prices = master.converge(_MIX_GAP, deadline.share(0.7))
    responses = Responses(program, pricing.worth_eur(prices), prices.surcharges)
    schedule = responses.improved((mix := master.mix()).rounded(program), _SWEEPS, np.random.default_rng(0), deadline)
    state = _with(program, replace(state, prices=prices, mix=mix, bound_eur=bound_eur), schedule)
    return prove(program, state, 0.0, solver, deadline) if program.choices <= _TINY else state


def respond(program: Program, state: SearchState, slot: int, deadline: Deadline) -> SearchState:
    """More of the local search alone, which is all that many small offers need."""
    assert state.prices is not None
    responses = Responses(program, Pricing(program).worth_eur(state.prices), state.prices.surcharges)
    random = np.random.default_rng([state.rounds, slot])
    return _with(program, state, responses.improved(state.schedule, 40, random, deadline))


def improve(program: Program, state: SearchState, slot: int, solver: str, deadline: Deadline) -> SearchState:
    """A stuck local search first passes on what is good in it; the fresh one is drawn from the mix."""
    prices, mix = state.prices, state.mix
    assert prices is not None and mix is not None
    random, pricing = np.random.default_rng([state.rounds, slot]), Pricing(program)
    neighbourhoods, sizes = Neighbourhoods(pricing, prices, random), list(state.sizes)
    responses = Responses(program, pricing.worth_eur(prices), prices.surcharges)
    local_search = state.local_searches[slot] or LocalSearch(state.schedule)
    schedule = local_search.schedule
    if local_search.is_stuck:
        bids, is_free = neighbourhoods.between(state.schedule, schedule, 2 * FIRST_SIZE)
        if len(bids):
            state = _with(program, state, solved_again(program, state.schedule, bids, is_free, solver, deadline)[0])
        schedule = responses.improved(mix.rounded(program, random), _SWEEPS, random, deadline)
    before_eur = program.objective_eur(schedule)
    schedule = responses.improved(schedule, _SWEEPS, random, deadline)
    for kind in range(len(KINDS)):
        bids, is_free = neighbourhoods.draw(schedule, kind, sizes[kind])
        if len(bids) and not deadline.has_passed():
            schedule, is_best = solved_again(program, schedule, bids, is_free, solver, deadline)
            sizes[kind] = float(np.clip(sizes[kind] * (1.15 if is_best else 0.75), 30, 3000))
    local_search = LocalSearch(schedule, is_stuck=not _is_gain(state, before_eur - program.objective_eur(schedule)))
    local_searches = tuple(local_search if other == slot else None for other in _TASK_SLOTS)
    return _with(program, replace(state, sizes=tuple(sizes), local_searches=local_searches), schedule)


def _is_gain(state: SearchState, saved_eur: float) -> bool:
    return saved_eur > 0.01 * (state.objective_eur - state.bound_eur)


def prove(program: Program, state: SearchState, gap: float, solver: str, deadline: Deadline) -> SearchState:
    """The whole model, with more room each time, so that the search is complete."""
    wanted_gap = min(gap, relative_gap(state.objective_eur, state.bound_eur) / 2)
    nodes = _FIRST_NODES * 8**state.proofs if state.proofs < 7 else None
    model = Model(program)
    schedule, bound_eur = solve(model, solver, Effort(deadline, wanted_gap, 1e-8, nodes), state.schedule)
    state = replace(
        state,
        bound_eur=max(state.bound_eur, bound_eur),
        proofs=state.proofs + 1,
        local_searches=(None,) * len(_TASK_SLOTS),
    )
    return state if schedule is None else _with(program, state, schedule)


def _with(program: Program, state: SearchState, schedule: CallPlan) -> SearchState:
    if program.objective_eur(schedule) >= state.objective_eur - 1e-10:
        return state
    schedule = without_needless_calls(program, schedule)
    return replace(state, schedule=schedule, objective_eur=program.objective_eur(schedule))
