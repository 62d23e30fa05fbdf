"""What stood in the way of each unmet demand. Each claim comes from trying more calls, with all others held."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from central.assets.units import Floats
from central.clearing.program import CallPlan, Ints, OfferRow, Program
from central.market.case import Case
from central.market.checks.accounts import MET_TOLERANCE
from central.market.result import Obstacle, Shortfall

# For each shortfall, the offers with power to spare are tried from the cheapest relief up.
_MOST_TRIED, _MOST_PRICED = 30, 3


def with_obstacles(
    case: Case, program: Program, schedule: CallPlan, shortfalls: Sequence[Shortfall]
) -> list[Shortfall]:
    """The shortfalls, with obstacles for those that belong to this program."""
    rows = program.rows
    row_of = {
        (case.problems[rows.problem[row]].component, int(rows.step[row])): row
        for row in np.flatnonzero(rows.need > 0).tolist()
    }
    trials = None
    explained = []
    for shortfall in shortfalls:
        if not shortfall.demand:
            # Calls beyond a headroom are left only where taking them back would raise the objective.
            shortfall = replace(shortfall, obstacles=(Obstacle.OTHER_PROBLEMS,))
        elif (row := row_of.get((shortfall.component, shortfall.step))) is not None:
            if program.bids:
                trials = trials or _Trials(case, program, schedule)
            found = set(trials.obstacles(row)) if trials else {Obstacle.NO_EFFECTIVE_OFFER}
            shortfall = replace(shortfall, obstacles=tuple(one for one in Obstacle if one in found))
        explained.append(shortfall)
    return explained


class _Changes(NamedTuple):
    """One entry for each way of calling more."""

    relief: Floats  # by row
    cost_eur: Floats
    paid_eur: Floats  # by step


class _Trials:
    def __init__(self, case: Case, program: Program, schedule: CallPlan) -> None:
        self._program, self._schedule = program, schedule
        self._lack = program.rows.need - program.relief(schedule)
        self._paid_eur = program.money_eur(schedule, paid=True).sum(axis=0)
        modes = [mode for bid in program.bids for mode in case.offers[bid.offer].modes]
        self._offered_kw = np.array([mode.high_kw for mode in modes])
        most_eur_mwh = np.inf if case.settings.max_price is None else case.settings.max_price
        self._is_too_dear = np.array([mode.price_eur_mwh for mode in modes]) > most_eur_mwh

    def obstacles(self, row: int) -> Iterator[Obstacle]:
        program, modes, step = self._program, self._program.modes, int(self._program.rows.step[row])
        per_kw = program.rows.effect[modes.site, row] * modes.sign
        offered = np.maximum(per_kw * self._offered_kw[:, step], 0)
        if not offered.any():
            yield Obstacle.NO_EFFECTIVE_OFFER
            return
        is_too_little = np.maximum.reduceat(offered, modes.first).sum() < program.rows.need[row] - MET_TOLERANCE
        if is_too_little:
            yield Obstacle.TOO_LITTLE_OFFERED
            if program.rows.whole[row]:
                return
        given = per_kw[modes.first + np.maximum(self._schedule.mode[:, step], 0)] * self._schedule.kw[:, step]
        has_spare = offered > np.maximum(given, 0)[modes.bid] + 1e-9
        if (has_spare & self._is_too_dear[:, step]).any():
            yield Obstacle.MAX_PRICE
        spare = np.flatnonzero(has_spare & ~self._is_too_dear[:, step])
        spare = spare[np.argsort(modes.cost_eur_kw[spare, step] / per_kw[spare], kind="stable")]
        if not has_spare.any() and not is_too_little:
            # All is called that could be, so calls for other problems work against this one.
            yield Obstacle.OTHER_PROBLEMS
        elif len(spare) and program.rows.whole[row] and self._lack[row] > 0:
            yield self._all_at_once(spare, per_kw, row)
        else:
            yield from self._one_by_one(spare[:_MOST_TRIED], per_kw, row)

    def _one_by_one(self, spare: Ints, per_kw: Floats, row: int) -> Iterator[Obstacle]:
        priced = 0
        for mode in spare.tolist():
            changes = self._changes(mode, row, self._lack[row] / per_kw[mode])
            if changes is None:
                yield Obstacle.RESTRICTIONS
            elif (priced := priced + 1) <= _MOST_PRICED:
                yield self._why_not(changes)
            else:
                break

    def _all_at_once(self, spare: Ints, per_kw: Floats, row: int) -> Obstacle:
        """A demand that counts only when wholly met may take several offers."""
        taken: dict[int, _Changes] = {}
        lack = self._lack[row]
        for mode in spare.tolist():
            index = int(self._program.modes.bid[mode])
            lack_without = lack + (taken[index].relief[0, row] if index in taken else 0)
            if changes := self._changes(mode, row, lack_without / per_kw[mode]):
                cheapest = _Changes(*(values[[changes.cost_eur.argmin()]] for values in changes))
                if lack_without - cheapest.relief[0, row] < lack:
                    taken[index], lack = cheapest, lack_without - cheapest.relief[0, row]
            if lack <= MET_TOLERANCE:
                return self._why_not(
                    _Changes(*(np.sum(values, axis=0) for values in zip(*taken.values(), strict=True)))
                )
        return Obstacle.RESTRICTIONS

    def _changes(self, mode: int, row: int, more_kw: float) -> _Changes | None:
        """What each allowed way of calling this mode at the row's step would change."""
        program, index, step = self._program, int(self._program.modes.bid[mode]), int(self._program.rows.step[row])
        days = self._days_with(
            index, int(mode - program.modes.first[index]), step, self._schedule.kw[index, step] + more_kw
        )
        if days is None:
            return None
        bids = np.full(len(days.mode), index)
        by_day = (
            program.relief_of_each(days, bids),
            program.money_eur(days, bids).sum(axis=1),
            program.money_eur(days, bids, paid=True),
        )
        return _Changes(*(values[1:] - values[0] for values in by_day))

    def _days_with(self, index: int, mode: int, step: int, wanted_kw: float) -> CallPlan | None:
        """The bid's present day, then the allowed ones that add this step, alone or as part of a call."""
        bid, modes, kw = self._program.bids[index], self._schedule.mode[index], self._schedule.kw[index]
        if not bid.high_kw[mode, step]:
            return None
        for sign, most_kw in bid.most_summed_kw.items():
            if sign == bid.sign[mode]:
                left_kw = (most_kw - np.cumsum(kw * (bid.sign[modes] == sign)))[step:].min()
                if left_kw < 1e-6:
                    return None
                wanted_kw = min(wanted_kw, kw[step] + left_kw)
        allowed = [(modes, kw)]
        for span in _spans(bid, modes, step):
            if (day := _filled(bid, modes, kw, mode, span)) is not None:
                day[0][step], day[1][step] = mode, np.clip(wanted_kw, bid.low_kw[mode, step], bid.high_kw[mode, step])
                if bid.allows(*day):
                    allowed.append(day)
        return CallPlan(*map(np.array, zip(*allowed, strict=True))) if len(allowed) > 1 else None

    def _why_not(self, changes: _Changes) -> Obstacle:
        rows, budget_eur = self._program.rows, self._program.budget_eur
        over_eur = self._paid_eur + changes.paid_eur - (np.inf if budget_eur is None else budget_eur)
        is_affordable = np.asarray((over_eur <= 1e-9).all(axis=1))
        saved_eur = rows.penalties_eur(self._lack) - rows.penalties_eur(self._lack - changes.relief)
        if not is_affordable.any():
            return Obstacle.MAX_COST_PER_STEP
        if (changes.cost_eur >= np.maximum(saved_eur, 0).sum(axis=1) - 1e-9)[is_affordable].all():
            return Obstacle.PRICE
        if (changes.cost_eur >= saved_eur.sum(axis=1) - 1e-9)[is_affordable].all():
            return Obstacle.OTHER_PROBLEMS
        return Obstacle.SEARCH_ENDED


def _spans(bid: OfferRow, modes: Ints, step: int) -> set[range]:
    shortest, called = bid.limits.min_call_steps, np.flatnonzero(modes >= 0)
    spans = {range(step, step + 1)}
    if modes[step] < 0:
        spans |= {range(first, first + shortest) for first in range(max(step - shortest + 1, 0), step + 1)}
        neighbours = (*called[called < step][-1:], *called[called > step][:1])
        spans |= {range(min(step, other), max(step, other) + 1) for other in neighbours}
    return {span for span in spans if span.stop <= len(modes) and len(span) <= bid.longest_steps}


def _filled(bid: OfferRow, modes: Ints, kw: Floats, mode: int, span: range) -> tuple[Ints, Floats] | None:
    """The day with each free step of the span called at the least power, in the direction of `mode` if it can be."""
    modes, kw = modes.copy(), kw.copy()
    for step in span:
        if modes[step] < 0:
            if not len(available := np.flatnonzero(bid.high_kw[:, step])):
                return None
            modes[step] = min(available, key=lambda one: (bid.sign[one] != bid.sign[mode], bid.low_kw[one, step]))
            kw[step] = bid.low_kw[modes[step], step]
    return modes, kw
