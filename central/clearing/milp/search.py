"""Shares the workers among the parts of one or more cases, until each case is within its gap or time is up.

Where a search ends must not depend on which task happened to finish first. So each round has a turn, which follows
from its part's history alone, and the gap is judged on the rounds in the order of their turns.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from central.clearing.deadline import Deadline
from central.clearing.milp.rounds import SearchState, Task, after_round, first_state, next_round
from central.clearing.program import Program
from central.clearing.workers import Workers
from central.market.checks.day_ahead import relative_gap

logger = logging.getLogger(__name__)

# How long after the deadline a task may still hand in its best.
GRACE_S = 0.4
_MOST_FAILURES = 5


@dataclass(frozen=True)
class Progress:
    objective_eur: float
    bound_eur: float


class _Part:
    def __init__(self, program: Program, gap: float, solver: str) -> None:
        self._program, self._gap, self._solver = program, gap, solver
        self.state = self.judged = first_state(program)
        self.unjudged: deque[tuple[float, SearchState]] = deque()
        self.turn = 0.0
        self.waiting: list[tuple[int, Task]] = []
        self._outcomes: dict[int, SearchState | None] = {}
        self._slots = self._failures = 0
        self._plan_round()

    def hand_in(self, slot: int, outcome: SearchState | None) -> None:
        self._outcomes[slot] = outcome
        self._failures += outcome is None
        if len(self._outcomes) == self._slots:
            self.state, self._outcomes = self.latest(), {}
            self.unjudged.append((self.turn, self.state))
            self._plan_round()

    def latest(self) -> SearchState:
        """With what has come in of the running round."""
        outcomes = [outcome for _, outcome in sorted(self._outcomes.items()) if outcome is not None]
        return after_round(self.state, outcomes) if self._outcomes else self.state

    def _plan_round(self) -> None:
        state = self.state
        if state.is_optimal or self._failures >= _MOST_FAILURES:
            self.turn = math.inf
            return
        tasks, work = next_round(self._program, state, self._gap, self._solver)
        self.waiting, self._slots = list(enumerate(tasks)), len(tasks)
        # Turns come more often where there is more to gain.
        self.turn += work * (1 + state.stalled_rounds / 2) / math.sqrt(state.objective_eur - state.bound_eur)


class _Case:
    def __init__(self, programs: Sequence[Program], gap: float, solver: str) -> None:
        self.parts = [_Part(program, gap, solver) for program in programs]
        self._largest_first = sorted(range(len(programs)), key=lambda index: -programs[index].choices)
        self._gap = gap
        self.is_done = False
        self.tasks_started = 0

    def next_part(self) -> _Part | None:
        ready = (self.parts[index] for index in self._largest_first if self.parts[index].waiting)
        return None if self.is_done else min(ready, key=lambda part: part.turn, default=None)

    def judge(self) -> None:
        while not self.is_done:
            turn = min((part.unjudged[0][0] if part.unjudged else part.turn for part in self.parts), default=math.inf)
            if turn < math.inf and any(part.turn <= turn for part in self.parts):
                return
            for part in self.parts:
                while part.unjudged and part.unjudged[0][0] <= turn:
                    part.judged = part.unjudged.popleft()[1]
            progress = _progress([part.judged for part in self.parts])
            self.is_done = turn == math.inf or relative_gap(progress.objective_eur, progress.bound_eur) <= self._gap

    def states(self) -> list[SearchState]:
        return [part.judged if self.is_done else part.latest() for part in self.parts]


def search(
    cases: Sequence[Sequence[Program]],
    gap: float,
    solver: str,
    deadline: Deadline,
    workers: Workers,
    on_progress: Callable[[Progress], None] | None = None,
) -> list[list[SearchState]]:
    """The final state of each part of each case."""
    searches = [_Case(programs, gap, solver) for programs in cases]
    running: dict[Future[SearchState], tuple[_Part, int]] = {}
    while True:
        for case in searches:
            case.judge()
        if on_progress:
            on_progress(_progress([part.state for case in searches for part in case.parts]))
        if all(case.is_done for case in searches):
            break
        if deadline.has_passed():
            workers.hurry()
            _collect(wait(running, GRACE_S).done, running)
            break
        while len(running) < workers.slots and (ready := [case for case in searches if case.next_part()]):
            case = min(ready, key=lambda case: case.tasks_started)
            if part := case.next_part():
                slot, task = part.waiting.pop(0)
                running[workers.submit(task, deadline)] = part, slot
                case.tasks_started += 1
        _collect(wait(running, min(deadline.left_s(), 0.1), FIRST_COMPLETED).done, running)
    return [case.states() for case in searches]


def _collect(done: set[Future[SearchState]], running: dict[Future[SearchState], tuple[_Part, int]]) -> None:
    for future in done:
        part, slot = running.pop(future)
        if error := future.exception():
            # The part keeps its schedule, so a solver's crash costs time but not the day's result.
            logger.warning("a task of the search failed: %r", error)
        part.hand_in(slot, None if error else future.result())


def _progress(states: Sequence[SearchState]) -> Progress:
    return Progress(sum(state.objective_eur for state in states), sum(state.bound_eur for state in states))
