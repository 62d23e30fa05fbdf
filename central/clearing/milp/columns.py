"""Column generation: the cheapest mix of whole days per bid. Its prices prove a bound; its mix starts the search."""

from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.highs import new_highs
from central.clearing.milp.points import Surcharges
from central.clearing.milp.pricing import Prices, Pricing
from central.clearing.program import CallPlan, Ints, Program

_MOST_ROUNDS = 200
_PRIMAL_SIMPLEX = 4


@dataclass(frozen=True)
class Mix:
    """Days with their bids and weights. A bid's weights add up to 1 at most."""

    bids: Ints
    days: CallPlan
    weights: Floats

    def rounded(self, program: Program, random: np.random.Generator | None = None) -> CallPlan:
        """Each bid's day that has most of its weight, or one drawn by weight, as far as the rules allow."""
        schedule, paid_eur = program.idle(), program.money_eur(self.days, self.bids, paid=True)
        left_eur = np.full(program.steps, np.inf) if program.budget_eur is None else program.budget_eur.copy()
        draws = np.full(len(program.bids), 0.5) if random is None else random.random(len(program.bids))
        for day in np.argsort(-self.weights, kind="stable").tolist():
            bid, mode, kw = self.bids[day], self.days.mode[day], self.days.kw[day]
            is_drawn = 0 <= draws[bid] < self.weights[day]
            draws[bid] -= self.weights[day]
            if is_drawn and (paid_eur[day] <= left_eur).all() and program.bids[bid].allows(mode, kw):
                schedule.mode[bid], schedule.kw[bid] = mode, kw
                left_eur -= paid_eur[day]
        return schedule


class Master:
    """The linear programme over the days found so far. Its rows are the lines, the caps, and one for each bid.

    A cap is a step's budget, or a bid's energy limit through a step.
    """

    def __init__(self, pricing: Pricing) -> None:
        self._pricing, self._program = pricing, pricing.program
        program, rows, row = pricing.program, pricing.program.rows, pricing.row
        self._budget_eur = np.zeros(0) if program.budget_eur is None else program.budget_eur
        energy = [
            (index, sign, step, most_kw[step])
            for index, bid in enumerate(program.bids)
            for sign, most_kw in bid.most_summed_kw.items()
            for step in np.flatnonzero(most_kw < np.append(most_kw[1:], np.inf)).tolist()
            if (bid.high_kw[bid.sign == sign, : step + 1]).sum() > most_kw[step]
        ]
        self._energy = np.array([limit[:3] for limit in energy], dtype=np.intp).reshape(-1, 3)
        self._limits = np.concatenate([pricing.need, self._budget_eur, [limit[3] for limit in energy]])
        row_scale = 1 / np.maximum(np.abs(rows.effect).max(axis=0), 1e-12)
        self._scale = row_scale[row]
        self._over_eur = np.where(pricing.is_cover, 0.0, rows.over_eur[row])
        self._highs = new_highs({"presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX})
        need, others = pricing.need * self._scale, np.append(self._limits[len(row) :], np.ones(len(program.bids)))
        lows = np.append(need, np.full(len(others), -np.inf))
        highs = np.append(np.where(self._over_eur > 0, need, np.inf), others)
        self._highs.addRows(len(lows), lows, highs, 0, np.zeros(len(lows)), [], [])
        # A row and its cover share what is missing.
        self._add(rows.under_eur / row_scale, row, np.arange(len(row)), np.ones(len(row)))
        over = np.flatnonzero(self._over_eur)
        self._add((self._over_eur / self._scale)[over], np.arange(len(over)), over, -np.ones(len(over)))
        self._slacks = len(rows) + len(over)
        self._bids = np.zeros(0, dtype=np.intp)
        self._chosen = np.zeros((0, program.steps), dtype=np.intp)
        self._weights = np.zeros(0)

    def converge(self, gap: float, deadline: Deadline) -> tuple[float, Prices]:
        """Adds days until the mix is within `gap` of the bound. Gives the bound, and the prices that prove it."""
        best_eur, best = 0.0, np.zeros(len(self._limits))
        for _ in range(_MOST_ROUNDS):
            if (duals := self._solve(deadline)) is None:
                break
            mix_eur = self._highs.getInfo().objective_function_value
            # Prices halfway to the best so far swing less than the programme's own, and so find better days.
            for trial in ((best + duals[: len(best)]) / 2, duals[: len(best)]):
                least_eur, chosen = self._pricing.cheapest(self._prices(trial))
                # This holds for any prices within the penalties, whatever the solver made of the programme.
                if (bound_eur := float(trial @ self._limits + least_eur.sum())) > best_eur:
                    best_eur, best = bound_eur, trial
                if mix_eur - best_eur > gap * mix_eur + 1e-9 and self._add_days(chosen, duals):
                    break
            else:
                break
        return best_eur, self._prices(best)

    def mix(self) -> Mix:
        used = np.flatnonzero(self._weights > 1e-6)
        return Mix(
            self._bids[used], self._pricing.points.days(self._bids[used], self._chosen[used]), self._weights[used]
        )

    def _solve(self, deadline: Deadline) -> Floats | None:
        """The duals of all rows, in the program's units, and moved to within the penalties."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.left_s())
        self._highs.run()
        solution, rows, row = self._highs.getSolution(), self._program.rows, self._pricing.row
        if deadline.has_passed() or not (solution.dual_valid and solution.value_valid):
            return None
        self._weights = np.array(solution.col_value)[self._slacks :]
        duals = np.array(solution.row_dual)
        relief_eur = np.maximum(duals[: len(row)] * self._scale, -self._over_eur)
        beyond_eur = np.maximum(np.bincount(row, relief_eur, len(rows)) - rows.under_eur, 0.0)
        positive_eur = np.maximum(relief_eur, 0)
        relief_eur -= positive_eur * (beyond_eur / np.maximum(np.bincount(row, positive_eur, len(rows)), 1e-300))[row]
        return np.append(relief_eur, np.minimum(duals[len(row) :], 0.0))

    def _prices(self, duals: Floats) -> Prices:
        program, modes = self._program, self._program.modes
        relief_eur, of_budget, of_energy = np.split(duals, np.cumsum([len(self._scale), len(self._budget_eur)]))
        energy_eur_kw = None
        if len(of_energy):
            bid, sign, step = self._energy.T
            through_eur_kw = np.zeros((len(program.bids), 2, program.steps))
            through_eur_kw[bid, (sign < 0).astype(np.intp), step] = -of_energy
            own_eur_kw = through_eur_kw[modes.bid, (modes.sign < 0).astype(np.intp)]
            energy_eur_kw = np.cumsum(own_eur_kw[:, ::-1], axis=1)[:, ::-1]
        return Prices(relief_eur, Surcharges(-of_budget if len(of_budget) else np.zeros(program.steps), energy_eur_kw))

    def _add_days(self, chosen: Ints, duals: Floats) -> bool:
        """Adds those that would make the mix cheaper, and says whether there were any."""
        program, lines = self._program, len(self._scale)
        bids = np.flatnonzero((chosen >= 0).any(axis=1))
        days, each = self._pricing.points.days(bids, chosen[bids]), np.arange(len(bids))
        shared = self._pricing.relief_of(bids, chosen[bids], days)
        if program.budget_eur is not None:
            shared = np.hstack([shared, program.money_eur(days, bids, paid=True)])
        limit = np.flatnonzero(np.isin(self._energy[:, 0], bids))
        bid, sign, step = self._energy[limit].T
        limited = np.searchsorted(bids, bid)
        counts = program.modes.sign[program.modes.first[bid, None] + days.mode[limited]] == sign[:, None]
        summed_kw = (days.kw[limited] * counts * (np.arange(program.steps) <= step[:, None])).sum(axis=1)
        day, row = np.nonzero(shared)
        value = np.concatenate([shared[day, row], summed_kw, np.ones(len(bids))])
        day = np.concatenate([day, limited, each])
        row = np.concatenate([row, shared.shape[1] + limit, len(self._limits) + bids])
        costs_eur = program.money_eur(days, bids).sum(axis=1)
        is_better = costs_eur - np.bincount(day, value * duals[row], len(bids)) < -1e-9
        value[row < lines] *= self._scale[row[row < lines]]
        kept = is_better[day] & (value != 0)
        self._add(costs_eur[is_better], (np.cumsum(is_better) - 1)[day[kept]], row[kept], value[kept])
        self._bids = np.concatenate([self._bids, bids[is_better]])
        self._chosen = np.concatenate([self._chosen, chosen[bids[is_better]]])
        return bool(is_better.any())

    def _add(self, costs_eur: Floats, column: Ints, row: Ints, value: Floats) -> None:
        count, order = len(costs_eur), np.argsort(column, kind="stable")
        starts = np.searchsorted(column[order], np.arange(count))
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, costs_eur, *bounds, len(value), starts, row[order], value[order])
