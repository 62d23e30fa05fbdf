"""An area's model as an LP for HiGHS, or with a penalty as a QP. A dual is the cost's growth with its row's bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from central.assets.units import Floats
from central.clearing.areas.model import AreaModel
from central.clearing.highs import solve_lp

_QP_SETTINGS = {"eps_abs": 1e-7, "eps_rel": 1e-10, "eps_duality_gap_abs": 1e-6, "eps_duality_gap_rel": 1e-11}


@dataclass(frozen=True, eq=False)
class Solution:
    """Both run over block and step."""

    columns: Floats
    duals: Floats

    @classmethod
    def of(cls, model: AreaModel, columns: Floats, duals: Floats) -> "Solution":
        return cls(columns.reshape(-1, model.steps), duals.reshape(-1, model.steps))


def solve_within(model: AreaModel, low_kw: Floats, high_kw: Floats, tolerance_kw: float = 1e-7) -> Solution | None:
    """With the area's values in that range."""
    low, high = model.low.copy(), model.high.copy()
    low[: low_kw.size], high[: high_kw.size] = low_kw.ravel(), high_kw.ravel()
    rows = model.row_low, model.row_high
    found = solve_lp(model.cost, (low, high), model.matrix, rows, primal_feasibility_tolerance=tolerance_kw)
    return None if found is None else Solution.of(model, *found)


class PenalisedModel:
    """Keeps the QP's factorisation pattern between iterations. Columns held at 0 and rows without any are left out."""

    def __init__(self, model: AreaModel) -> None:
        self._model = model
        self._columns = np.flatnonzero(model.low < model.high)
        matrix = model.matrix[:, self._columns]
        is_used, is_equal = matrix.getnnz(axis=1) > 0, model.row_low == model.row_high
        self._equal, self._ranged = np.flatnonzero(is_used & is_equal), np.flatnonzero(is_used & ~is_equal)
        self._constraints = (
            matrix[self._equal].tocsc(),
            model.row_low[self._equal],
            matrix[self._ranged].tocsc(),
            model.row_low[self._ranged],
            model.row_high[self._ranged],
            model.low[self._columns],
            model.high[self._columns],
        )
        self._solver: Any = None

    def solve(self, linear: Floats, curvature: Floats) -> Solution:
        """Adds `linear` times each of the values, and half of `curvature` times its square."""
        model, count = self._model, linear.size
        cost = model.cost[self._columns]
        cost[:count] += linear.ravel()
        square = sparse.csc_matrix((curvature.ravel(), (np.arange(count),) * 2), shape=(len(cost),) * 2)
        if self._solver is None:
            self._solver = piqp.SparseSolver()
            for name, value in _QP_SETTINGS.items():
                setattr(self._solver.settings, name, value)
            self._solver.setup(square, cost, *self._constraints)
        else:
            self._solver.update(P=square, c=cost)
        if self._solver.solve() == piqp.PIQP_SOLVED:
            found = self._solver.result
            kept, kept_duals = found.x, np.concatenate([-found.y, found.z_l - found.z_u])
        else:
            kept, kept_duals = self._by_clarabel(square, cost)
        columns, duals = np.zeros(len(model.cost)), np.zeros(len(model.row_low))
        columns[self._columns], duals[np.concatenate([self._equal, self._ranged])] = kept, kept_duals
        return Solution.of(model, columns, duals)

    def _by_clarabel(self, square: Any, cost: Floats) -> tuple[Floats, Floats]:
        """It is slower than PIQP, and solves the rare QP that PIQP gives up on."""
        import clarabel

        equal, wanted, ranged, row_low, row_high, low, high = self._constraints
        unit = sparse.eye(len(cost))
        matrix = sparse.vstack([equal, ranged, -ranged, unit, -unit], "csr")
        most = np.concatenate([wanted, row_high, -row_low, high, -low])
        finite, settings = np.flatnonzero(np.isfinite(most)), clarabel.DefaultSettings()
        settings.verbose = False
        cones = [clarabel.ZeroConeT(len(wanted)), clarabel.NonnegativeConeT(len(finite) - len(wanted))]
        found = clarabel.DefaultSolver(square, cost, matrix[finite].tocsc(), most[finite], cones, settings).solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            raise RuntimeError(f"neither PIQP nor Clarabel solved an area's problem: {found.status}")
        multipliers = np.zeros(len(most))
        multipliers[finite] = found.z
        on_equal, on_high, on_low, _ = np.split(multipliers, np.cumsum([len(wanted), len(row_low), len(row_low)]))
        return np.array(found.x), np.concatenate([-on_equal, on_low - on_high])
