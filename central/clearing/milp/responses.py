"""A quick local search: each bid in turn takes its best day, given what the others do.

With the real penalties that soon gets stuck. So it starts from softer ones, near what relief is worth, which rise
for as long as a row stays unmet.
"""

from dataclasses import replace

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.milp.points import Points, Surcharges
from central.clearing.program import CallPlan, Ints, OfferRow, Program, Rows

_NOTHING_EUR = 1e-9
_HARDENING = 1.5
_SWEEPS_AT_FULL_PENALTY = 4


class Responses:
    def __init__(self, program: Program, worth_eur: Floats, surcharges: Surcharges) -> None:
        self._program, self._worth_eur, self._surcharges = program, worth_eur, surcharges
        modes, rows = program.modes, program.rows
        # A continuous range is tried at its high end, at its low end, and at the power that just meets the demand.
        mode = np.repeat(np.arange(len(modes.bid)), 1 + 2 * (modes.low_kw < modes.high_kw).any(axis=1))
        rank = np.arange(len(mode)) - np.searchsorted(mode, mode)
        self._points = Points(program, mode, np.where((rank == 1)[:, None], modes.low_kw[mode], modes.high_kw[mode]))
        self._filling = np.flatnonzero(rank == 2)
        self._per_kw = rows.effect[modes.site[mode]] * modes.sign[mode, None]
        self._at_step = (rows.step[:, None] == np.arange(program.steps)).astype(np.float64)

    def improved(self, start: CallPlan, sweeps: int, random: np.random.Generator, deadline: Deadline) -> CallPlan:
        program, rows = self._program, self._program.rows
        best, best_eur = start, program.objective_eur(start)
        schedule = start.copy()
        relief = program.relief_of_each(schedule, np.arange(len(program.bids)))
        soft_eur = self._softened(random)
        for sweep in range(sweeps):
            if deadline.has_passed():
                break
            is_final = sweep >= sweeps - _SWEEPS_AT_FULL_PENALTY
            has_moved = self._sweep(schedule, relief, rows if is_final else replace(rows, under_eur=soft_eur))
            lack = rows.need - relief.sum(axis=0)
            if (eur := program.money_eur(schedule).sum() + rows.penalties_eur(lack).sum()) < best_eur - _NOTHING_EUR:
                best, best_eur = schedule.copy(), eur
            if (can_harden := (lack > 1e-9) & (soft_eur < rows.under_eur)).any():
                soft_eur = np.minimum(soft_eur * np.where(can_harden, _HARDENING, 1), rows.under_eur)
            elif not has_moved:
                soft_eur = self._softened(random)
        return best

    def _softened(self, random: np.random.Generator) -> Floats:
        worth_eur, under_eur = self._worth_eur, self._program.rows.under_eur
        if not worth_eur.any():
            return under_eur
        floor_eur = np.median(worth_eur[worth_eur > 0]) * random.choice([0.1, 0.3, 1.0])
        soft_eur: Floats = (1.4 * worth_eur + floor_eur) * random.uniform(0.7, 1.3, len(worth_eur))
        return np.minimum(soft_eur, under_eur)

    def _sweep(self, schedule: CallPlan, relief: Floats, rows: Rows) -> bool:
        """Moves each bid whose best day still helps when its turn comes; changes `schedule` and `relief` in place."""
        program = self._program
        lack = rows.need - relief.sum(axis=0)
        paid_eur = None if program.budget_eur is None else program.money_eur(schedule, paid=True)
        bids, days = self._proposals(schedule, lack, lack + relief, rows, paid_eur)
        new_relief = program.relief_of_each(days, bids)
        extra_eur = (program.money_eur(days, bids) - program.money_eur(schedule.take(bids), bids)).sum(axis=1)
        penalty_eur = rows.penalties_eur(lack).sum()
        change_eur = extra_eur + rows.penalties_eur(lack + relief[bids] - new_relief).sum(axis=1) - penalty_eur
        has_moved = False
        for day in np.argsort(change_eur, kind="stable")[: (change_eur < -_NOTHING_EUR).sum()].tolist():
            bid = bids[day]
            lack_after = lack + relief[bid] - new_relief[day]
            after_eur = rows.penalties_eur(lack_after).sum()
            if after_eur + extra_eur[day] >= penalty_eur - _NOTHING_EUR:
                continue
            if not program.bids[bid].allows(days.mode[day], days.kw[day]):
                continue
            if paid_eur is not None:
                new_eur = program.money_eur(days.take(np.array([day])), bids[day : day + 1], paid=True)[0]
                if (paid_eur.sum(axis=0) - paid_eur[bid] + new_eur - 1e-9 > program.budget_eur).any():
                    continue
                paid_eur[bid] = new_eur
            lack, penalty_eur, has_moved = lack_after, after_eur, True
            relief[bid], schedule.mode[bid], schedule.kw[bid] = new_relief[day], days.mode[day], days.kw[day]
        return has_moved

    def _proposals(
        self, schedule: CallPlan, lack: Floats, lack_without: Floats, rows: Rows, paid_eur: Floats | None
    ) -> tuple[Ints, CallPlan]:
        """The bids whose best day is not their present one, and those days."""
        program, modes, points, filling = self._program, self._program.modes, self._points, self._filling
        spare_eur = None if paid_eur is None else (program.budget_eur - paid_eur.sum(axis=0) + paid_eur)[points.bid]
        if len(filling):
            per_kw, mode = self._per_kw[filling], points.mode[filling]
            wanted_kw = np.zeros((program.steps, len(filling)))
            enough_kw = lack_without[points.bid[filling]] / np.where(per_kw > 0, per_kw, np.inf)
            np.maximum.at(wanted_kw, rows.step, enough_kw.T)
            if spare_eur is not None:
                wanted_kw = np.minimum(wanted_kw, (spare_eur[filling] / np.maximum(modes.pay_eur_kw[mode], 1e-30)).T)
            points.kw[filling] = np.clip(wanted_kw.T * (wanted_kw.T > 1e-6), modes.low_kw[mode], modes.high_kw[mode])
        saved_eur = rows.penalties_eur(lack_without)[points.bid]
        saved_eur -= rows.penalties_eur(lack_without[points.bid] - self._per_kw * points.kw[:, rows.step])
        earned_eur = saved_eur @ self._at_step
        if spare_eur is not None:
            earned_eur[points.kw * modes.pay_eur_kw[points.mode] > spare_eur + 1e-9] = -np.inf
        rebound_eur_kw = None
        if program.has_rebound:
            # Only an estimate; each proposal is priced exactly before it is taken.
            rebound_eur_kw = (rows.effect * np.where(lack > 1e-9, rows.under_eur, self._worth_eur)) @ self._at_step
        free_of_budget = replace(self._surcharges, pay_factor=np.zeros(program.steps))
        _, chosen = points.cheapest(earned_eur, free_of_budget, rebound_eur_kw)
        days = points.days(np.arange(len(program.bids)), chosen)
        bids = np.flatnonzero(((days.mode != schedule.mode) | (days.kw != schedule.kw)).any(axis=1))
        for bid in bids.tolist():
            _cut_to_energy_limits(program.bids[bid], days.mode[bid], days.kw[bid])
        return bids, days.take(bids)


def _cut_to_energy_limits(bid: OfferRow, mode: Ints, kw: Floats) -> None:
    for sign, most_kw in bid.most_summed_kw.items():
        summed_kw = 0.0
        for step in np.flatnonzero((mode >= 0) & (bid.sign[mode] == sign)).tolist():
            if kw[step] > most_kw[step] - summed_kw:
                kw[step] = most_kw[step] - summed_kw
                if kw[step] < max(bid.low_kw[mode[step], step], 1e-6):
                    mode[step], kw[step] = -1, 0.0
            summed_kw += kw[step]
