"""The problem measure: what is left of the problems at a step, priced at their penalties."""

from abc import ABC, abstractmethod

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Bools, Ints, Program
from central.market.checks.accounts import MET_TOLERANCE, rounding_of


class ReliefMeasure(ABC):
    """A step's state is a vector of `width` numbers, all 0 without calls, to which each call adds its change."""

    width: int
    # By step and problem:
    _under_eur: Floats
    _over_eur: Floats
    _whole: Floats
    _rounding: Floats

    @abstractmethod
    def change(self, sites: Ints, steps: Ints, feed_in_kw: Floats) -> Floats:
        """By trial: what more feed-in at a site adds to the state."""

    @abstractmethod
    def _lack(self, steps: Ints, states: Floats) -> Floats:
        """By trial and problem, in A or V."""

    def is_unmet(self, states: Floats) -> Bools:
        """By step and problem, from the states of all steps."""
        return self._lack(np.arange(len(states)), states) > MET_TOLERANCE

    def eur(self, steps: Ints, states: Floats, urgency: Floats | None) -> Floats:
        """By trial.

        A climb gives an `urgency`, a factor by step and problem. Part of a demand that must be met wholly then counts
        too, or no bid could approach it.
        """
        lack, rounding = self._lack(steps, states), self._rounding[steps]
        missing = np.where(lack > rounding, lack, 0.0)
        if self._whole.any():
            whole = (lack > MET_TOLERANCE) * self._whole[steps]
            missing = np.maximum(missing, whole) if urgency is None else missing + whole
        if urgency is not None:
            missing *= urgency[steps]
        eur: Floats = (missing * self._under_eur[steps]).sum(axis=1)
        if self._over_eur.any():
            eur -= (np.where(lack < -rounding, lack, 0.0) * self._over_eur[steps]).sum(axis=1)
        return eur


class MatrixMeasure(ReliefMeasure):
    """By the case's demand and effectivity. The state is the relief in each of the step's rows."""

    def __init__(self, program: Program) -> None:
        rows = program.rows
        self.width = max(map(len, program.rows_at))
        # Steps with fewer rows are filled up with one that needs and costs nothing.
        row = np.array([np.pad(own, (0, self.width - len(own)), constant_values=-1) for own in program.rows_at])
        # A demand that must be met wholly, and cannot be, would only use up restricted offers. Harm still counts.
        most = program.most_relief(np.arange(len(rows))).sum(axis=0)
        has_hope = (rows.whole == 0) | (most >= rows.need - MET_TOLERANCE)
        terms = (rows.need * has_hope, rows.under_eur, rows.over_eur * has_hope, rows.whole * has_hope)
        self._need, self._under_eur, self._over_eur, self._whole = (np.append(one, 0.0)[row] for one in terms)
        self._rounding = rounding_of(self._need)
        self._effect = np.pad(rows.effect, ((0, 0), (0, 1)))[:, row]

    def change(self, sites: Ints, steps: Ints, feed_in_kw: Floats) -> Floats:
        change: Floats = self._effect[sites, steps] * feed_in_kw[:, None]
        return change

    def _lack(self, steps: Ints, states: Floats) -> Floats:
        lack: Floats = self._need[steps] - states
        return lack
