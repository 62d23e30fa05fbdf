"""An area's side of ADMM. It knows the public terms and its own area, and nothing of the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from central.assets.units import Floats
from central.clearing.areas.boundary import Boundary
from central.clearing.areas.exchange import Layout, Opening, Signal, Totals
from central.clearing.areas.model import AreaModel
from central.clearing.areas.solving import PenalisedModel, Solution, solve_within
from central.market.areas import TOLERANCE_KW, Area, AreaOutcome, Terms
from central.market.checks.areas import shortages

_PASSED_KW = 1e-4
_SETTLING_TOLERANCE_KW = 1e-5
_DECIMALS_OF_KW = 4


class WatchedArea:
    """A line enters the model only once a solution has passed its limit."""

    def __init__(self, terms: Terms, area: Area, boundary: Boundary, scheduled_kw: Floats) -> None:
        self._terms, self._area, self._boundary, self.scheduled_kw = terms, area, boundary, scheduled_kw
        self._before_kw, self._watched = boundary.flows_kw(area.injection_kw, scheduled_kw), list[int]()
        self._watch(self._before_kw)
        self.model = AreaModel(terms, area, boundary, self._before_kw, self._watched)

    def solved(self, solve: Callable[[AreaModel], Solution]) -> Solution:
        while self._watch(self.outcome(solution := solve(self.model)).after_kw):
            self.model = AreaModel(self._terms, self._area, self._boundary, self._before_kw, self._watched)
        return solution

    def outcome(self, solution: Solution, decimals: int = 12) -> AreaOutcome:
        model, columns = self.model, solution.columns
        balancing_kw = columns[model.balancing].clip(0)
        outcome = AreaOutcome(
            balancing_kw.round(decimals),
            (balancing_kw + columns[model.spare].clip(0)).round(decimals),
            self._before_kw,
            self._before_kw,
            model.premiums_eur_mwh(solution.duals),
            solution.duals[model.reserve_rows],
            columns[model.unmet].round(decimals),
        )
        export_kw = columns[Layout.of(self._terms, self._area.name).flows]
        change_kw = self._boundary.flows_kw(outcome.change_kw(self._area), export_kw)
        return replace(outcome, after_kw=self._before_kw + change_kw)

    def final_outcome(self, solution: Solution) -> AreaOutcome:
        return self.outcome(solution, _DECIMALS_OF_KW)

    def _watch(self, flows_kw: Floats) -> bool:
        is_passed = (np.abs(flows_kw).max(axis=1) > self._boundary.limit_kw + _PASSED_KW).tolist()
        new = [line for line, passed in enumerate(is_passed) if passed and line not in self._watched]
        self._watched += new
        return bool(new)


class Participant:
    """`outcome` is set by `close`."""

    def __init__(self, terms: Terms, area: Area) -> None:
        self.terms, self.area = terms, area
        self.outcome: AreaOutcome | None = None
        self._boundary = Boundary(terms, area)
        self._watched: WatchedArea | None = None
        self._penalised: tuple[AreaModel, PenalisedModel] | None = None

    def open(self) -> Opening:
        return self._boundary.opening()

    def answer(self, signal: Signal) -> Floats:
        """The values that minimise its cost, less their price, plus the penalty on their distance from the target."""
        return self._solved(signal)[1].columns[: len(signal.target_kw)]

    def close(self, signal: Signal) -> Totals:
        watched, answered = self._solved(signal)
        values_kw = answered.columns[: len(signal.target_kw)]
        # The QP's solver leaves traces on every bid and spreads over equal ones. An LP gives the same values cleanly.
        is_asked = signal.target_kw.any(axis=0) | (np.abs(values_kw).max(axis=0) > TOLERANCE_KW)
        values_kw = values_kw * is_asked
        clean = solve_within(watched.model, values_kw, values_kw, _SETTLING_TOLERANCE_KW)
        outcome = watched.final_outcome(answered)
        if clean is not None:
            cleaned = watched.final_outcome(replace(clean, duals=answered.duals))
            if len(shortages(self.terms, self.area, cleaned)) <= len(shortages(self.terms, self.area, outcome)):
                outcome = cleaned
        self.outcome = outcome
        return Totals(float(outcome.costs_eur(self.area).sum()), bool(shortages(self.terms, self.area, outcome)))

    def _solved(self, signal: Signal) -> tuple[WatchedArea, Solution]:
        def solve(model: AreaModel) -> Solution:
            if self._penalised is None or self._penalised[0] is not model:
                self._penalised = model, PenalisedModel(model)
            with np.errstate(over="ignore"):  # the solver then fails, which is reported
                linear = -signal.price_eur_mwh - signal.penalty * signal.target_kw
            return self._penalised[1].solve(linear, signal.penalty)

        if self._watched is None or not np.array_equal(self._watched.scheduled_kw, signal.scheduled_kw):
            self._watched = WatchedArea(self.terms, self.area, self._boundary, signal.scheduled_kw)
        return self._watched, self._watched.solved(solve)
