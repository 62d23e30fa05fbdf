"""The calls accepted so far, and what they leave of the problems."""

import numpy as np

from central.assets.units import Floats
from central.clearing.merit_order.measure import ReliefMeasure
from central.clearing.program import CallPlan, Ints, Program

NOTHING_EUR = 1e-9


class AcceptedCalls:
    """`state`, `measure_eur` and `left_eur`, which is what may still be paid, are by step."""

    def __init__(self, program: Program, measure: ReliefMeasure, schedule: CallPlan) -> None:
        self.program, self.measure, self.schedule = program, measure, schedule
        # A bid whose steps depend on each other enters the list once, with its whole day.
        self.is_by_day = np.array([bid.is_linked or bool(bid.most_summed_kw) for bid in program.bids])
        self.recount()

    def recount(self, urgency: Floats | None = None) -> None:
        """Works everything out again from the schedule, for a climb with this `urgency` or else as it truly is."""
        program, self._urgency = self.program, urgency
        self.state = np.zeros((program.steps, self.measure.width))
        for index in np.flatnonzero(self.schedule.kw.any(axis=1)).tolist():
            self.state += self.change_of(index, self.schedule.mode[index], self.schedule.kw[index])
        self.measure_eur = self.measured(np.arange(program.steps), self.state)
        budget_eur = np.inf if program.budget_eur is None else program.budget_eur
        self.left_eur: Floats = budget_eur - program.money_eur(self.schedule, paid=True).sum(axis=0)

    def objective_eur(self) -> float:
        return float(self.program.money_eur(self.schedule).sum() + self.measure_eur.sum())

    def measured(self, steps: Ints, states: Floats) -> Floats:
        return self.measure.eur(steps, states, self._urgency)

    def change(self, modes: Ints, steps: Ints, kw: Floats) -> Floats:
        """By trial: what a power in a mode of the program's table adds to the state, without its rebound."""
        table = self.program.modes
        return self.measure.change(table.site[modes], steps, table.sign[modes] * kw)

    def change_of(self, index: int, mode: Ints, kw: Floats) -> Floats:
        """By step: what a bid's day adds to the state, with its rebound."""
        steps = np.arange(self.program.steps)
        change = self.change(self.program.modes.first[index] + np.maximum(mode, 0), steps, kw)
        for site, back_kw in self.program.bids[index].rebounds(mode, kw):
            change += self.measure.change(np.full(len(steps), site), steps, back_kw)
        return change

    def held(self, bids: Ints, step: int) -> tuple[Ints, Floats]:
        """Their modes in the program's table, and their powers; one that is not called has its first mode."""
        mode = self.program.modes.first[bids] + np.maximum(self.schedule.mode[bids, step], 0)
        return mode, self.schedule.kw[bids, step]

    def put(self, step: int, mode: int, kw: float) -> None:
        """Changes one step of the schedule. The caller keeps `state` and `measure_eur` in line."""
        table = self.program.modes
        index = table.bid[mode]
        before = table.first[index] + max(self.schedule.mode[index, step], 0)
        self.left_eur[step] += table.pay_eur_kw[before, step] * self.schedule.kw[index, step]
        self.left_eur[step] -= table.pay_eur_kw[mode, step] * kw
        self.schedule.mode[index, step], self.schedule.kw[index, step] = mode - table.first[index] if kw else -1, kw
