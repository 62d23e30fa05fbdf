"""The first of the operator's own measures. Taps answer to voltages only, as their controllers do."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache, partial

import numpy as np

from central.grid.green.measures import TapChanger, row_of
from central.grid.green.state import GridState
from central.grid.model import Grid
from protocol.day import STEP
from protocol.faults import InputError

# A tap that is wanted again this soon stays where it is.
HOLD = timedelta(hours=1)
_WORTHWHILE_SEVERITY = 1e-3

# By tap changer: the steps from its saved position.
Moves = tuple[int, ...]


class Taps:
    def __init__(self, grid: Grid, changers: Sequence[TapChanger]) -> None:
        self._grid, self._changers = grid, changers
        self._allowed = [changer.moves(grid) for changer in changers]
        self._home: Moves = (0,) * len(changers)
        self._is_voltage = np.array([component.kind == "voltage" for component in grid.components])
        self._grid_at = lru_cache(maxsize=64)(self._tapped)

    def plan(self, states: Sequence[GridState]) -> list[tuple[dict[str, float], GridState]]:
        """For each of the quarter hours, in order: the transformers that stand elsewhere than saved, and the state."""
        wanted = [self._best(state) for state in states]
        plan, standing = [], self._home
        for at, (before, (moves, after)) in enumerate(zip(states, wanted, strict=True)):
            soon = [
                wanted[later][0]
                for later in range(at + 1, min(at + 1 + HOLD // STEP, len(states)))
                if states[later].start - before.start <= HOLD
            ]
            halfway = (_toward(standing, moves, later) for later in soon)
            held = min(halfway, default=moves, key=partial(_distance, standing))
            if held != moves and (kept := self._trial(before, held)) and self._left(kept) <= self._left(after):
                moves, after = held, kept
            plan.append((self._positions(standing := moves), after))
        return plan

    def _best(self, before: GridState) -> tuple[Moves, GridState]:
        """One step at a time, the one that helps most, while one helps."""
        moves, state = self._home, before
        while (left := self._left(state)) > 0:
            neighbours = [
                (*moves[:at], moves[at] + step, *moves[at + 1 :])
                for at, allowed in enumerate(self._allowed)
                for step in (-1, 1)
                if moves[at] + step in allowed
            ]
            trials = [(self._left(trial), each, trial) for each in neighbours if (trial := self._trial(before, each))]
            if not (helpful := [trial for trial in trials if trial[0] <= max(left - _WORTHWHILE_SEVERITY, 0)]):
                break
            _, moves, state = min(helpful, key=lambda trial: trial[0])
        return moves, state

    def _left(self, state: GridState) -> float:
        return float(state.severity[state.violated & self._is_voltage].sum())

    def _trial(self, before: GridState, moves: Moves) -> GridState | None:
        if (grid := self._grid_at(moves)) is None:
            return None
        # A lower voltage always adds a little to a current, so an overload that is there already does not forbid it.
        after = replace(before, grid=grid)
        return after if after.is_harmless_after(before, before.violated & ~self._is_voltage) else None

    def _positions(self, moves: Moves) -> dict[str, float]:
        return {
            name: float(row_of(self._grid, name).tap_pos) + move
            for changer, move in zip(self._changers, moves, strict=True)
            if move
            for name in changer.transformers
        }

    def _tapped(self, moves: Moves) -> Grid | None:
        if moves == self._home:
            return self._grid
        net = copy.deepcopy(self._grid.net)
        for name, position in self._positions(moves).items():
            kind, _, index = name.partition("-")
            net[kind].loc[int(index), "tap_pos"] = position
        try:
            return Grid(net, self._grid.path, self._grid.options)
        except InputError:
            return None


def _toward(standing: Moves, now: Moves, later: Moves) -> Moves:
    """Each tap goes toward where it is wanted now, but no further than it would have to come back."""
    return tuple(sorted(three)[1] for three in zip(standing, now, later, strict=True))


def _distance(first: Moves, second: Moves) -> int:
    return sum(abs(one - other) for one, other in zip(first, second, strict=True))
