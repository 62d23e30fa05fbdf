"""The mixed-integer model, one function per constraint. docs/models/clearing.md has the equations."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pulp

from central.clearing.milp.reduction import relief_range
from central.clearing.program import Bools, CallPlan, OfferRow, Program
from central.market.checks.accounts import MET_TOLERANCE

Variable = Any  # PuLP ships no types.
Terms = list[tuple[Variable, float]]

_AT_MOST, _EXACTLY, _AT_LEAST = pulp.LpConstraintLE, pulp.LpConstraintEQ, pulp.LpConstraintGE
_NO_POWER_KW = 1e-7
# A little within the rule, so that a solver's own tolerance does not tip a demand into unmet.
_NEARLY_MET = 0.9 * MET_TOLERANCE


@dataclass(slots=True)
class _Choice:
    """One mode at one step. Its power is `kw_per_unit` times `amount`, which at a level is `chosen` itself."""

    mode: int
    chosen: Variable | None
    amount: Variable
    kw_per_unit: float


@dataclass
class _BidVariables:
    bid: OfferRow
    choices: dict[int, list[_Choice]] = field(default_factory=dict)
    starts: dict[int, Variable] = field(default_factory=dict)
    # By rebound site and step: the summed power of a call that has just ended.
    ended: dict[tuple[int, int], Variable] = field(default_factory=dict)

    def called(self, step: int, factor: float = 1.0) -> Terms:
        return [(choice.chosen, factor) for choice in self.choices.get(step, ())]

    def started(self, first: int, last: int, factor: float = 1.0) -> Terms:
        return [(self.starts[step], factor) for step in range(max(first, 0), last + 1) if step in self.starts]

    def power(self, step: int, sign: int, factor: float = 1.0) -> Terms:
        return [(c.amount, factor * c.kw_per_unit) for c in self.choices.get(step, ()) if self.bid.sign[c.mode] == sign]


class Model:
    """`must_call` marks, by bid and step, where a bid has to be called."""

    def __init__(self, program: Program, must_call: Bools | None = None) -> None:
        self.program = program
        self._problem = pulp.LpProblem("flexclear", pulp.LpMinimize)
        self.objective: Terms = []  # every variable, with its cost in EUR
        self.constraints: list[Any] = []
        self.unmet: dict[int, Variable] = {}  # by row
        self.bids = [_define_variables(self, bid) for bid in program.bids]
        for index, own in enumerate(self.bids):
            one_mode_at_a_time(self, own, [] if must_call is None else np.flatnonzero(must_call[index]).tolist())
            power_within_range(self, own)
            energy_limits(self, own)
            if own.bid.is_linked:
                calls_have_starts(self, own)
                number_of_calls(self, own)
                shortest_call(self, own)
                longest_call(self, own)
                blocking_time(self, own)
                total_duration(self, own)
                rebound_follows_call(self, own)
        demand_balance(self)
        cost_per_step(self)

    def as_problem(self) -> Any:
        if self._problem.objective is None:
            self._problem.setObjective(pulp.LpAffineExpression(self.objective))
            for constraint in self.constraints:
                self._problem.addConstraint(constraint)
        return self._problem

    def variable(self, high: float | None, cost_eur: float = 0.0, *, whole: bool = False) -> Variable:
        # Named by number: users' names collide once PuLP has replaced their special characters.
        variable = self._problem.add_variable(
            f"x{len(self.objective):07}", 0, high, "Integer" if whole else "Continuous"
        )
        self.objective.append((variable, cost_eur))
        return variable

    def require(self, terms: Terms, sense: int, limit: float) -> None:
        if terms:
            expression = pulp.LpAffineExpression(terms)
            if len(expression) < len(terms):
                expression = pulp.lpSum(factor * variable for variable, factor in terms)
            self.constraints.append(pulp.LpConstraint(expression, sense, rhs=limit))

    def schedule(self) -> CallPlan:
        """The variables' values, moved onto the nearest power that was offered."""
        schedule = self.program.idle()
        for index, own in enumerate(self.bids):
            low_kw, high_kw = own.bid.low_kw, own.bid.high_kw
            for step, choices in own.choices.items():
                for choice in choices:
                    if choice.chosen is None or (choice.chosen.varValue or 0.0) > 0.5:
                        kw = (choice.amount.varValue or 0.0) * choice.kw_per_unit
                        kw = min(max(kw, low_kw[choice.mode, step]), high_kw[choice.mode, step])
                        if kw > _NO_POWER_KW:
                            schedule.mode[index, step], schedule.kw[index, step] = choice.mode, kw
        return schedule

    def start_from(self, schedule: CallPlan) -> None:
        """Gives the integer variables their values in the schedule; a solver can work out the others."""
        for own, modes in zip(self.bids, schedule.mode.tolist(), strict=True):
            for step, choices in own.choices.items():
                for choice in choices:
                    if choice.chosen is not None:
                        choice.chosen.varValue = float(modes[step] == choice.mode)
            for step, start in own.starts.items():
                start.varValue = float(modes[step] >= 0 and (step == 0 or modes[step - 1] < 0))
        if self.unmet:
            lack = self.program.rows.need - self.program.relief(schedule)
            for row, unmet in self.unmet.items():
                unmet.varValue = float(lack[row] > _NEARLY_MET)


def _define_variables(model: Model, bid: OfferRow) -> _BidVariables:
    own = _BidVariables(bid)
    available = bid.high_kw > 0
    steps, modes = np.nonzero(available.T)
    is_alone = (available.sum(axis=0) == 1).tolist()
    details = (values[modes, steps].tolist() for values in (bid.low_kw, bid.high_kw, bid.cost_eur_kw))
    for step, mode, low_kw, high_kw, eur_kw in zip(steps.tolist(), modes.tolist(), *details, strict=True):
        if low_kw == high_kw:
            chosen = model.variable(1, high_kw * eur_kw, whole=True)
            choice = _Choice(mode, chosen, chosen, high_kw)
        else:
            is_free = low_kw == 0 and is_alone[step] and not bid.is_linked
            choice = _Choice(
                mode, None if is_free else model.variable(1, whole=True), model.variable(high_kw, eur_kw), 1.0
            )
        own.choices.setdefault(step, []).append(choice)
    if bid.is_linked:
        for step in own.choices:
            # A call lasts its full minimum within the day.
            if all(later in own.choices for later in range(step, step + bid.limits.min_call_steps)):
                own.starts[step] = model.variable(1, bid.fixed_eur, whole=True)
    return own


def one_mode_at_a_time(model: Model, own: _BidVariables, must_call: list[int]) -> None:
    for step, choices in own.choices.items():
        if step in must_call and choices[0].chosen is not None:
            model.require(own.called(step), _EXACTLY, 1)
        elif len(choices) > 1:
            model.require(own.called(step), _AT_MOST, 1)


def power_within_range(model: Model, own: _BidVariables) -> None:
    for step, choices in own.choices.items():
        for choice in choices:
            if choice.chosen is not None and choice.chosen is not choice.amount:
                model.require([(choice.amount, 1), (choice.chosen, -own.bid.high_kw[choice.mode, step])], _AT_MOST, 0)
                model.require([(choice.amount, 1), (choice.chosen, -own.bid.low_kw[choice.mode, step])], _AT_LEAST, 0)


def energy_limits(model: Model, own: _BidVariables) -> None:
    steps = list(own.choices)
    for sign, most_kw in own.bid.most_summed_kw.items():
        summed: Terms = []
        for step, following in zip(steps, [*steps[1:], None], strict=False):
            summed = summed + own.power(step, sign)
            if most_kw[step] < (np.inf if following is None else most_kw[following]):
                model.require(summed, _AT_MOST, most_kw[step])


def calls_have_starts(model: Model, own: _BidVariables) -> None:
    for step in own.choices:
        model.require(own.called(step) + own.called(step - 1, -1) + own.started(step, step, -1), _AT_MOST, 0)


def number_of_calls(model: Model, own: _BidVariables) -> None:
    if (most := own.bid.limits.max_calls) is not None and most < len(own.starts):
        model.require([(start, 1) for start in own.starts.values()], _AT_MOST, most)


def shortest_call(model: Model, own: _BidVariables) -> None:
    for step in own.choices:
        if recent := own.started(step - own.bid.limits.min_call_steps + 1, step):
            model.require(recent + own.called(step, -1), _AT_MOST, 0)


def longest_call(model: Model, own: _BidVariables) -> None:
    longest, run = own.bid.longest_steps, 0
    for step in own.choices:
        run = run + 1 if step - 1 in own.choices else 1
        if run > longest:
            model.require(own.called(step) + own.started(step - longest + 1, step, -1), _AT_MOST, 0)


def blocking_time(model: Model, own: _BidVariables) -> None:
    # Even without a blocking time, a call cannot start right after a called step.
    pause = min(max(own.bid.limits.blocking_steps, 1), model.program.steps)
    for step in sorted({*own.starts, *(step + pause for step in own.choices)}):
        before, starts = own.called(step - pause), own.started(step - pause + 1, step)
        if starts and len(before) + len(starts) > 1:
            model.require(before + starts, _AT_MOST, 1)


def total_duration(model: Model, own: _BidVariables) -> None:
    if (most := own.bid.limits.max_total_steps) is not None and most < len(own.choices):
        model.require([term for step in own.choices for term in own.called(step)], _AT_MOST, most)


def rebound_follows_call(model: Model, own: _BidVariables) -> None:
    """Each called step belongs to the call that ends at some last step, and its power comes back after that one."""
    bid = own.bid
    if not bid.rebound_steps:
        return
    belongs: dict[int, dict[int, Variable]] = defaultdict(dict)  # by step and last step
    for last in own.choices:
        ends = own.called(last, -1) + own.called(last + 1) + own.started(last + 1, last + 1, -1)
        step = last
        while step in own.choices and last - step < bid.longest_steps:
            # The shortest call's steps all belong to it, or none does.
            if step < last and last - step < bid.limits.min_call_steps:
                belongs[step][last] = belongs[last][last]
            else:
                here = belongs[step][last] = model.variable(1)
                if step == last:
                    model.require([(here, 1), *ends], _EXACTLY, 0)
                else:
                    model.require([(here, 1), (belongs[step + 1][last], -1)], _AT_MOST, 0)
            step -= 1
    summed: dict[tuple[int, int], Terms] = defaultdict(list)
    for step, by_last in belongs.items():
        model.require([(part, 1) for part in by_last.values()] + own.called(step, -1), _EXACTLY, 0)
        for site, last, variable, kw in _power_by_last_step(model, own, step, by_last):
            summed[site, last + 1].append((variable, kw))
    for key, terms in summed.items():
        own.ended[key] = model.variable(None)
        model.require([*terms, (own.ended[key], -1)], _EXACTLY, 0)


def _power_by_last_step(
    model: Model, own: _BidVariables, step: int, by_last: dict[int, Variable]
) -> Iterator[tuple[int, int, Variable, float]]:
    bid, choices = own.bid, own.choices[step]
    if len(choices) == 1 and choices[0].chosen is choices[0].amount:
        site = int(bid.rebound_site[choices[0].mode])
        yield from ((site, last, part, choices[0].kw_per_unit) for last, part in by_last.items())
        return
    for sign, site in sorted({(int(bid.sign[one.mode]), int(bid.rebound_site[one.mode])) for one in choices}):
        most_kw = bid.high_kw[bid.sign == sign, step].max()
        shares = {last: model.variable(most_kw) for last in by_last}
        model.require([(share, 1) for share in shares.values()] + own.power(step, sign, -1), _EXACTLY, 0)
        for last, share in shares.items():
            model.require([(share, 1), (by_last[last], -most_kw)], _AT_MOST, 0)
            yield site, last, share, 1.0


def demand_balance(model: Model) -> None:
    rows = model.program.rows
    feed_in = _feed_in_by_step_and_site(model)
    least = relief_range(model.program)[0] if model.bids else np.zeros(len(rows))
    for row, step in enumerate(rows.step.tolist()):
        effect = rows.effect[:, row]
        # In kW at the most effective site: a row in volts can be so small that a solver takes it for met.
        scale = 1 / (float(np.abs(effect).max(initial=0.0)) or 1.0)
        need, per_kw = rows.need[row] * scale, (effect * scale).tolist()
        relief = [
            (var, kw * per_kw[site]) for site, terms in feed_in[step].items() if per_kw[site] for var, kw in terms
        ]
        missing = model.variable(None, rows.under_eur[row] / scale)
        model.require([*relief, (missing, 1)], _AT_LEAST, need)
        if need > 0 and (cover := _cover(model, step, per_kw, need)):
            model.require([*cover, (missing, 1)], _AT_LEAST, need)
        if rows.over_eur[row]:
            model.require([*relief, (model.variable(None, rows.over_eur[row] / scale), -1)], _AT_MOST, need)
        if rows.whole[row] and least[row] < rows.need[row]:
            unmet = model.unmet[row] = model.variable(1, whole=True)
            model.require([(missing, 1), (unmet, -rows.whole[row] * scale)], _AT_LEAST, 0)
            model.require([*relief, (unmet, need - least[row] * scale)], _AT_LEAST, need - _NEARLY_MET * scale)


def _cover(model: Model, step: int, per_kw: list[float], need: float) -> Terms:
    """The relief with no offer counting for more than the demand, if that says more than the demand's own row."""
    terms, is_stronger = [], False
    for own in model.bids:
        for choice in own.choices.get(step, ()):
            relief_per_kw = per_kw[own.bid.site[choice.mode]] * own.bid.sign[choice.mode]
            if choice.chosen is not None and relief_per_kw * own.bid.high_kw[choice.mode, step] > need:
                terms.append((choice.chosen, need))
                is_stronger = True
            elif relief_per_kw > 0:
                terms.append((choice.amount, relief_per_kw * choice.kw_per_unit))
    return terms if is_stronger else []


def _feed_in_by_step_and_site(model: Model) -> dict[int, dict[int, Terms]]:
    feed_in: dict[int, dict[int, Terms]] = defaultdict(lambda: defaultdict(list))
    for own in model.bids:
        signs, sites = own.bid.sign.tolist(), own.bid.site.tolist()
        for step, choices in own.choices.items():
            for choice in choices:
                feed_in[step][sites[choice.mode]].append((choice.amount, signs[choice.mode] * choice.kw_per_unit))
        for (site, first), ended in own.ended.items():
            for step in range(first, first + own.bid.rebound_steps):
                feed_in[step][site].append((ended, own.bid.rebound_rate))
    return feed_in


def cost_per_step(model: Model) -> None:
    if (budget_eur := model.program.budget_eur) is None:
        return
    pay: dict[int, Terms] = defaultdict(list)
    for own in model.bids:
        for step, choices in own.choices.items():
            pay[step] += [(one.amount, one.kw_per_unit * own.bid.pay_eur_kw[one.mode, step]) for one in choices]
            pay[step] += own.started(step, step, own.bid.fixed_eur)
    for step, terms in pay.items():
        model.require(terms, _AT_MOST, budget_eur[step])
