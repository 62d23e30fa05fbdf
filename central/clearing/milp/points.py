"""The bids' choices as a table of points, each a power in one mode, and their cheapest days over it."""

from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.clearing.milp.best_days import BestDays
from central.clearing.program import CallPlan, Ints, Program


@dataclass(frozen=True)
class Surcharges:
    """What limits other than the demand add to the cost of a call."""

    pay_factor: Floats  # by step, on each EUR paid: the budget
    energy_eur_kw: Floats | None = None  # by mode and step: energy limits


class Points:
    def __init__(self, program: Program, mode: Ints, kw: Floats) -> None:
        """`mode` gives each point's mode, in rising order; `kw` is by point and step."""
        self.program, self.mode, self.kw = program, mode, kw
        self.bid = program.modes.bid[mode]
        self._first = np.searchsorted(self.bid, np.arange(len(program.bids)))
        self._best_days = BestDays(program.bids)
        self._rebound_rate = np.array([bid.rebound_rate for bid in program.bids])[self.bid]
        self._rebound_steps = np.array([bid.rebound_steps for bid in program.bids])[self.bid]
        self._rebound_site = np.concatenate([bid.rebound_site for bid in program.bids])[mode]
        counts = np.diff(self._first, append=len(mode))
        with_equally_many = [np.flatnonzero(counts == count) for count in np.unique(counts)]
        self._tables = [(bids, self._first[bids, None] + np.arange(counts[bids[0]])) for bids in with_equally_many]

    def cheapest(
        self, earned_eur: Floats, surcharges: Surcharges, rebound_worth_eur_kw: Floats | None
    ) -> tuple[Floats, Ints]:
        """By bid: its least cost net of what it earns, and by step the point that it takes for that, or -1.

        `earned_eur` is by point and step. The worth of a kW that comes back is by site and step.
        """
        modes = self.program.modes
        eur_kw = modes.cost_eur_kw
        if self.program.budget_eur is not None:
            eur_kw = eur_kw + modes.pay_eur_kw * surcharges.pay_factor
        if surcharges.energy_eur_kw is not None:
            eur_kw = eur_kw + surcharges.energy_eur_kw
        point_eur = np.where(self.kw > 0, self.kw * eur_kw[self.mode] - earned_eur, np.inf)
        step_eur = point_eur if len(point_eur) == len(self._first) else self._least_by_bid(point_eur)
        start_eur = self.program.fixed_eur[:, None] * (1 + surcharges.pay_factor)
        if rebound_worth_eur_kw is None:
            least_eur, called = self._best_days(step_eur, start_eur)
        else:
            after_eur_kw = self._rebound_eur_kw(rebound_worth_eur_kw)

            def whole_calls(bids: Ints, lasts: Ints, longest: int) -> Floats:
                own, steps = np.flatnonzero(np.isin(self.bid, bids)), np.maximum(lasts[:, None] - np.arange(longest), 0)
                eur = point_eur[own][:, steps] + self.kw[own][:, steps] * after_eur_kw[own][:, lasts, None]
                return np.minimum.reduceat(eur, np.searchsorted(self.bid[own], bids)).cumsum(axis=2)

            least_eur, called = self._best_days(step_eur, start_eur, whole_calls)
            uncalled = np.where(called, self.program.steps, np.arange(self.program.steps))
            last = np.maximum(np.minimum.accumulate(uncalled[:, ::-1], axis=1)[:, ::-1] - 1, 0)
            point_eur = point_eur + self.kw * np.take_along_axis(after_eur_kw, last[self.bid], axis=1)
        chosen = np.empty(called.shape, dtype=np.intp)
        for bids, points in self._tables:
            chosen[bids] = points if points.shape[1] == 1 else points[:, :1] + point_eur[points].argmin(axis=1)
        return least_eur, np.where(called, chosen, -1)

    def days(self, bids: Ints, chosen: Ints) -> CallPlan:
        called = chosen >= 0
        mode = np.where(called, self.mode[chosen] - self.program.modes.first[bids, None], -1)
        return CallPlan(mode, self.kw[chosen, np.arange(self.program.steps)] * called)

    def _least_by_bid(self, point_eur: Floats) -> Floats:
        least_eur = np.empty((len(self._first), point_eur.shape[1]))
        for bids, points in self._tables:
            least_eur[bids] = point_eur[points].min(axis=1)
        return least_eur

    def _rebound_eur_kw(self, worth_eur_kw: Floats) -> Floats:
        """By point and a call's last step: what its rebound costs, per kW and step called."""
        summed, steps = np.cumsum(worth_eur_kw, axis=1)[self._rebound_site], np.arange(self.program.steps)
        until = np.minimum(steps + self._rebound_steps[:, None], len(steps) - 1)
        eur_kw: Floats = self._rebound_rate[:, None] * (summed - np.take_along_axis(summed, until, axis=1))
        return eur_kw
