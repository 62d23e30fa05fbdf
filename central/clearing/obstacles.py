"""What stood in the way of each unmet demand. Each claim comes from trying one more call, with all others held."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from central.clearing.program import Bid, Ints, Program, Schedule
from central.market.accounts import MET_TOLERANCE
from central.market.case import Case
from central.market.offer import Floats
from central.market.result import Obstacle, Shortfall

# For each shortfall, the offers with power to spare are tried from the cheapest relief up.
_MOST_TRIED, _MOST_PRICED = 30, 3


def with_obstacles(
    case: Case, program: Program, schedule: Schedule, is_optimal: bool, shortfalls: Sequence[Shortfall]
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
            if is_optimal:
                found.discard(Obstacle.SEARCH_ENDED)
            found = found or {Obstacle.PRICE if is_optimal else Obstacle.SEARCH_ENDED}
            shortfall = replace(shortfall, obstacles=tuple(one for one in Obstacle if one in found))
        explained.append(shortfall)
    return explained


class _Trials:
    def __init__(self, case: Case, program: Program, schedule: Schedule) -> None:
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
        priced = 0
        for mode in spare[np.argsort(modes.cost_eur_kw[spare, step] / per_kw[spare], kind="stable")][:_MOST_TRIED]:
            index = int(modes.bid[mode])
            wanted_kw = self._schedule.kw[index, step] + self._lack[row] / per_kw[mode]
            days = self._days_with(index, int(mode - modes.first[index]), step, wanted_kw)
            if days is None:
                yield Obstacle.RESTRICTIONS
            elif (priced := priced + 1) <= _MOST_PRICED:
                yield from self._why_not(index, days, row)
            else:
                break

    def _days_with(self, index: int, mode: int, step: int, wanted_kw: float) -> Schedule | None:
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
        return Schedule(*map(np.array, zip(*allowed, strict=True))) if len(allowed) > 1 else None

    def _why_not(self, index: int, days: Schedule, row: int) -> Iterator[Obstacle]:
        program, rows, bids = self._program, self._program.rows, np.full(len(days.mode), index)
        is_affordable = np.ones(len(bids) - 1, dtype=bool)
        if program.budget_eur is not None:
            paid_eur = program.money_eur(days, bids, paid=True)
            is_affordable = np.all(self._paid_eur + paid_eur[1:] - paid_eur[0] <= program.budget_eur + 1e-9, axis=1)
        relief, cost_eur = program.relief_of_each(days, bids), program.money_eur(days, bids).sum(axis=1)
        # A demand that counts only when wholly met may take several offers, so each is credited with its part.
        is_open = (rows.whole > 0) & (self._lack > MET_TOLERANCE) & (np.arange(len(rows)) == row)
        penalties_eur = replace(rows, whole=rows.whole * ~is_open).penalties_eur(self._lack + relief[0] - relief)
        saved_eur, extra_eur = penalties_eur[0] - penalties_eur[1:], cost_eur[1:] - cost_eur[0]
        if not is_affordable.any():
            yield Obstacle.MAX_COST_PER_STEP
        elif (extra_eur >= np.maximum(saved_eur, 0).sum(axis=1) - 1e-9)[is_affordable].all():
            yield Obstacle.PRICE
        elif (extra_eur >= saved_eur.sum(axis=1) - 1e-9)[is_affordable].all():
            yield Obstacle.OTHER_PROBLEMS
        elif not is_open.any():
            yield Obstacle.SEARCH_ENDED


def _spans(bid: Bid, modes: Ints, step: int) -> set[range]:
    shortest, called = bid.limits.min_call_steps, np.flatnonzero(modes >= 0)
    spans = {range(step, step + 1)}
    if modes[step] < 0:
        spans |= {range(first, first + shortest) for first in range(max(step - shortest + 1, 0), step + 1)}
        neighbours = (*called[called < step][-1:], *called[called > step][:1])
        spans |= {range(min(step, other), max(step, other) + 1) for other in neighbours}
    return {span for span in spans if span.stop <= len(modes) and len(span) <= bid.longest_steps}


def _filled(bid: Bid, modes: Ints, kw: Floats, mode: int, span: range) -> tuple[Ints, Floats] | None:
    """The day with each free step of the span called at the least power, in the direction of `mode` if it can be."""
    modes, kw = modes.copy(), kw.copy()
    for step in span:
        if modes[step] < 0:
            if not len(available := np.flatnonzero(bid.high_kw[:, step])):
                return None
            modes[step] = min(available, key=lambda one: (bid.sign[one] != bid.sign[mode], bid.low_kw[one, step]))
            kw[step] = bid.low_kw[modes[step], step]
    return modes, kw
