"""A program over whole watts under line limits, for a block's fills, the auction and the emergency plan alike."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.highs import new_highs
from central.clearing.program import Bools, Ints
from central.clearing.trading.flows import ONE, Fixed, Flows

_ROWS_PER_ROUND = 8
_SLACK_W = 1e-4
_NEAR_W = 200
_BACKING_OFF_W = (0.5, 1, 2, 5)
_ROUNDING_NODES = 500
_ROUNDS_OF_KEEPING_OFF = 2
_ZERO_DUAL = 1e-7
_NO_COLUMNS = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, slots=True)
class AllocationColumn:
    """From 0 to `most` units. Each of its `injections` is a period, a bus and the signed watts per unit."""

    cost: float
    most: int
    injections: tuple[tuple[int, int, int], ...]


class Allocation:
    """Minimises the cost. A line enters the model only once a solution has passed its `room`, which is by period."""

    def __init__(self, columns: Sequence[AllocationColumn], flows: Flows, room: Mapping[int, Fixed]) -> None:
        self._flows, self._room, self._all = flows, room, np.arange(len(columns))
        self.cost = np.array([column.cost for column in columns], dtype=np.float64)
        self._most = np.array([column.most for column in columns], dtype=np.float64)
        parts = defaultdict(list)
        for index, column in enumerate(columns):
            for period, bus, power_w in column.injections:
                parts[period].append((index, bus, power_w))
        self._parts: dict[int, Ints] = {period: np.array(own).T for period, own in parts.items()}
        # Each: its columns, their whole factors, and its least and most.
        self._sums: list[tuple[Ints, Ints, int, int]] = []
        # By period and row of the flows: its row in the model.
        self._lines: dict[tuple[int, int], int] = {}
        self._highs = new_highs({"mip_rel_gap": 0.0, "presolve": "off"})
        self._highs.addVars(len(columns), 0 * self._most, self._most)
        self.aim_at(self.cost)
        self.bound = -np.inf
        self.is_proven = True

    def require_sum(self, terms: Iterable[tuple[int, int]], least: int, most: int) -> None:
        columns, factors = np.array(list(terms)).T
        self._sums.append((columns, factors, least, most))
        self._add_row(columns, factors, least, most)

    def aim_at(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), self._all, cost)

    def solve(self) -> Floats | None:
        """The optimum in fractions of units, or `None` if there is none."""
        while True:
            self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            if not self._add_passed_lines(values := self._values()):
                return values

    def search(self, whole: Ints, deadline: Deadline, nodes: int | None = None) -> Floats | None:
        """As `solve`, with those columns whole. Sets `bound` and `is_proven`. Cut short, it may pass a line."""
        highs, values = self._highs, None
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        for name, value in (("presolve", "on"), ("mip_max_nodes", nodes or 2**31 - 1)):
            highs.setOptionValue(name, value)
        while True:
            highs.setOptionValue("time_limit", min(deadline.left_s(), 1e9))
            highs.run()
            self.is_proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
                break
            values, self.bound = self._values(), highs.getInfo().mip_dual_bound
            if not self._add_passed_lines(values):
                break
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        for name, setting in (("presolve", "off"), ("time_limit", np.inf)):
            highs.setOptionValue(name, setting)
        return values

    def hold(self, columns: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, values, values)

    def cap_cost(self, most: float) -> int:
        """Gives the row, for `lift`."""
        return self._add_row(self._all, self.cost, -np.inf, most)

    def lift(self, row: int) -> None:
        self._highs.changeRowBounds(row, -np.inf, np.inf)

    def best_of_equals(self, tie_cost: Floats) -> Floats | None:
        """After `solve`: of all the optima, the one that is cheapest by `tie_cost`."""
        highs, solution = self._highs, self._highs.getSolution()
        model, values, activity = highs.getLp(), np.array(solution.col_value), np.array(solution.row_value)
        columns, rows = (np.flatnonzero(np.abs(duals) > _ZERO_DUAL) for duals in (solution.col_dual, solution.row_dual))
        column_bounds = [np.array(side)[columns] for side in (model.col_lower_, model.col_upper_)]
        row_bounds = [np.array(side)[rows] for side in (model.row_lower_, model.row_upper_)]
        self.hold(columns, values[columns])
        highs.changeRowsBounds(len(rows), rows, activity[rows], activity[rows])
        self.aim_at(tie_cost)
        best = self.solve()
        highs.changeColsBounds(len(columns), columns, *column_bounds)
        highs.changeRowsBounds(len(rows), rows, *row_bounds)
        self.aim_at(self.cost)
        return best

    def in_whole_units(self, values: Floats, held: Ints = _NO_COLUMNS, *, may_search: bool = False) -> Fixed | None:
        """A whole solution near `values`. Those that are at a bound move last, so that rounding makes no dust."""
        if (whole := self._backed_off(values, held)) is not None:
            return whole
        near = np.rint(values)
        for reach_w in (self._is_inside(values) * _NEAR_W, (near > 0) * _NEAR_W, np.inf) if may_search else ():
            self._confine(near, reach_w, held)
            found = self.search(self._all, Deadline(np.inf), _ROUNDING_NODES)
            if found is not None and self._is_exact(whole := np.rint(found).astype(np.int64)):
                return whole
        # Two full lines of a ring can demand a flow of exactly nothing, which whole watts miss. So keep off them.
        for _ in range(_ROUNDS_OF_KEEPING_OFF):
            full = [line for line in self._lines if self._room[line[0]][line[1]] < _BACKING_OFF_W[-1] * ONE]
            factors = np.array([self._factors(*line) for line in full]).reshape(len(full), len(near))
            barred = np.setdiff1d(np.flatnonzero((factors > 0).any(axis=0)), held)
            self._confine(near, np.inf, held)
            self.hold(barred, np.zeros(len(barred)))
            if (moved := self.solve()) is None:
                break
            if (whole := self._backed_off(moved, held)) is not None:
                return whole
        return None

    def proof_of_no_solution(self) -> tuple[Ints, Floats] | None:
        """After `solve` found none: rows of the flows, and weights, whose weighted room is too little."""
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray or not self._lines:
            return None
        return np.array([row for _, row in self._lines]), np.abs(np.array(ray)[list(self._lines.values())])

    def _is_inside(self, values: Floats) -> Bools:
        return (values > 1e-3) & (values < self._most - 1e-3)

    def _confine(self, near: Floats, reach_w: Ints | float, held: Ints) -> None:
        low, high = (near - reach_w).clip(0), np.minimum(near + reach_w, self._most)
        self._highs.changeColsBounds(len(near), self._all, low, high)
        self.hold(held, near[held])

    def _backed_off(self, values: Floats, held: Ints) -> Fixed | None:
        """Backs off from the lines until plain rounding keeps them, which is far quicker than a search."""
        if self._is_exact(whole := self._rounded(values)):
            return whole
        is_inside, rows = self._is_inside(values), np.array(list(self._lines.values()), dtype=np.intp)
        self._confine(np.rint(values), np.where(is_inside, self._most, 0).astype(np.intp), held)
        factors = np.array([np.abs(self._factors(*line)[is_inside]).max(initial=0) for line in self._lines])
        most_w, least_w = np.array(self._highs.getLp().row_upper_)[rows], np.full(len(rows), -np.inf)
        found = None
        for back_w in _BACKING_OFF_W:
            self._highs.changeRowsBounds(len(rows), rows, least_w, most_w - back_w * factors)
            if (moved := self.solve()) is None:
                break
            if self._is_exact(whole := self._rounded(moved)):
                found = whole
                break
        self._highs.changeRowsBounds(len(rows), rows, least_w, most_w)
        return found

    def _rounded(self, values: Floats) -> Fixed:
        """To the nearest unit, except for the fewest that a sum needs the other way."""
        whole, is_inside = np.rint(values).astype(np.int64), self._is_inside(values)
        for columns, factors, least, most in self._sums:
            total = int(whole[columns] @ factors)
            if lacking := min(max(total, least), most) - total:
                own, step = columns[is_inside[columns]], np.sign(lacking) * factors[is_inside[columns]]
                chosen = np.argsort((whole - values)[own] * step, kind="stable")[: abs(lacking)]
                whole[own[chosen]] += step[chosen]
        return whole

    def _factors(self, period: int, row: int) -> Floats:
        columns, buses, power_w = self._parts[period]
        factors = np.bincount(columns, self._flows.shift[buses, row] / ONE * power_w, len(self._all))
        return np.asarray(factors, dtype=np.float64)

    def _values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _add_row(self, columns: Ints, factors: Floats | Ints, least: float, most: float) -> int:
        self._highs.addRow(least, most, len(columns), columns, factors.astype(np.float64))
        return int(self._highs.getNumRow()) - 1

    def _add_passed_lines(self, values: Floats) -> bool:
        count = len(self._lines)
        for period, (columns, buses, power_w) in self._parts.items():
            injection_w = np.bincount(buses, values[columns] * power_w, len(self._flows.shift))
            used = np.flatnonzero(injection_w)
            beyond_w = (injection_w[used] @ self._flows.shift[used] - self._room[period]) / ONE
            passed = np.flatnonzero(beyond_w > _SLACK_W)
            worst = passed[np.argsort(-beyond_w[passed], kind="stable")].tolist()
            for row in [row for row in worst if (period, row) not in self._lines][:_ROWS_PER_ROUND]:
                factors = self._factors(period, row)
                own = np.flatnonzero(factors)
                self._lines[period, row] = self._add_row(own, factors[own], -np.inf, self._room[period][row] / ONE)
        return len(self._lines) > count

    def _is_exact(self, whole: Fixed) -> bool:
        if ((whole < 0) | (whole > self._most)).any():
            return False
        for period, (columns, buses, power_w) in self._parts.items():
            used = np.flatnonzero(whole[columns])
            change = (whole[columns] * power_w)[used] @ self._flows.shift[buses[used]]
            if (change - self._room[period] > _SLACK_W * ONE).any():
                return False
        return all(least <= whole[columns] @ factors <= most for columns, factors, least, most in self._sums)
