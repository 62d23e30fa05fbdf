"""The operator's own reactive and active power: the least that does the most, by linear programs and AC checks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from central.assets.units import Floats
from central.clearing.highs import solve_lp
from central.grid.green.measures import ActivePower, ReactivePower, bus_of
from central.grid.green.state import GridState
from central.grid.model import Grid

# A kW or kvar is not spent where it does less than this share of what a kW at the best bus would.
_LEAST_USEFUL_SHARE = 0.02
_ROUNDS = 20
_SHARES_OF_A_STEP = (1.0, 0.9, 0.5, 0.25, 0.1, 0.03)
_LEAST_GAIN = 1e-6


@dataclass(frozen=True)
class ControlVariable:
    """An element's feed-in can change from `least` to `most` times `unit_kva`."""

    element: str
    bus: int
    unit_kva: complex
    least: float
    most: float


def reactive_levers(grid: Grid, declared: Sequence[ReactivePower]) -> list[ControlVariable]:
    return [
        ControlVariable(one.element, bus_of(grid, one.element), 1j, -one.absorb_kvar, one.supply_kvar)
        for one in declared
    ]


def active_levers(grid: Grid, declared: Sequence[ActivePower]) -> list[ControlVariable]:
    return [ControlVariable(one.element, bus_of(grid, one.element), 1, -one.down_kw, one.up_kw) for one in declared]


def relieve(before: GridState, levers: Sequence[ControlVariable]) -> tuple[dict[str, float], GridState]:
    """By element that is used, its change in kW or kvar; and the state that the AC power flows give with those."""
    if not before.violated.any() or not (levers := [lever for lever in levers if lever.least < lever.most]):
        return {}, before
    search = _Search(before, levers)
    amounts, state = np.zeros(len(levers)), before
    for _ in range(_ROUNDS):
        if (better := search.improved(amounts, state)) is None:
            break
        amounts, state = better
    return {lever.element: float(amount) for lever, amount in zip(levers, amounts, strict=True) if amount}, state


class _Search:
    def __init__(self, before: GridState, levers: Sequence[ControlVariable]) -> None:
        self._before, self._grid, self._wanted = before, before.grid, before.violated
        self._least, self._most = np.array([(lever.least, lever.most) for lever in levers]).T
        self._placing_kva = np.zeros((len(levers), len(before.mean_kva)), dtype=np.complex128)
        self._placing_kva[np.arange(len(levers)), [one.bus for one in levers]] = [one.unit_kva for one in levers]
        self._aims = self._grid.aims()
        buses = np.union1d(self._grid.buses_of(self._grid.nodes), [lever.bus for lever in levers])
        best = np.abs(self._grid.effectivity(before.point, buses)[self._wanted]).max(axis=1)
        best /= self._grid.reach[self._wanted]
        # In shares of a component's reach, for each kW or kvar.
        self._price = _LEAST_USEFUL_SHARE * float(best[best > 0].min(initial=1.0))

    def improved(self, amounts: Floats, state: GridState) -> tuple[Floats, GridState] | None:
        target, merit = self._target(amounts, state), self._merit(amounts, state)
        if np.allclose(target, amounts, rtol=0, atol=1e-4):
            return None
        for share in _SHARES_OF_A_STEP:
            tried = (amounts + share * (target - amounts)).round(4).clip(self._least, self._most)
            trial = self._before.changed(tried @ self._placing_kva)
            if trial.is_harmless_after(self._before) and self._merit(tried, trial) < merit - _LEAST_GAIN:
                return tried, trial
        return None

    def _merit(self, amounts: Floats, state: GridState) -> float:
        beyond = np.maximum(state.values - self._aims[1], self._aims[0] - state.values).clip(0) / self._grid.reach
        return float(beyond[self._wanted].sum() + self._price * np.abs(amounts).sum())

    def _slopes(self, state: GridState) -> Floats:
        """By component and lever. A current's sign jumps where it is mostly reactive, so its size is followed."""
        nudge = (self._most - self._least).clip(10, 1000) / 100
        feed_in_kva = np.vstack([state.mean_kva, state.mean_kva + nudge[:, None] * self._placing_kva])
        sizes = np.abs(self._grid.gauges.values(self._grid.circuit.solve(feed_in_kva, state.point)))
        return np.asarray(np.nan_to_num((sizes[1:] - sizes[0]).T / nudge) * np.copysign(1, state.values)[:, None])

    def _target(self, amounts: Floats, state: GridState) -> Floats:
        """Columns: each lever up, each lever down, and what is left of each violation."""
        slopes, count, reach = self._slopes(state), len(amounts), self._grid.reach
        unmoved, was = state.values - slopes @ amounts, self._before.values
        swing = np.abs(slopes) @ np.maximum(self._most, -self._least)
        # A sound component may stay where it is, even inside the margin.
        low = np.where(self._wanted, self._aims[0], np.minimum(self._aims[0], np.minimum(was, state.values)))
        high = np.where(self._wanted, self._aims[1], np.maximum(self._aims[1], np.maximum(was, state.values)))
        wanted, rows, room = np.flatnonzero(self._wanted), [], []
        for sign, bound in ((1, high), (-1, low)):
            near = np.flatnonzero(sign * (bound - unmoved) < swing)
            own = sign * slopes[near] / reach[near, None]
            rows.append(np.hstack([own, -own, -1.0 * (near[:, None] == wanted)]))
            room.append((sign * (bound - unmoved))[near] / reach[near])
        worst = np.maximum(self._before.severity, state.severity)[wanted] + self._grid.options.margin_percent / 100
        cost = np.concatenate([np.ones(2 * count), np.full(len(wanted), 1 / self._price)])
        most, matrix = np.concatenate(room) / self._price, sparse.csr_matrix(np.vstack(rows) / self._price)
        limits = 0 * cost, np.concatenate([self._most, -self._least, worst])
        found = solve_lp(cost, limits, matrix, (np.full(len(most), -np.inf), most))
        return amounts if found is None else np.asarray(found[0][:count] - found[0][count : 2 * count])
