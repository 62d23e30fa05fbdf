"""Takes back whatever the objective does not need. At a price of 0, or short of the optimum, a search leaves some."""

from collections.abc import Iterator

import numpy as np

from central.assets.restrictions import calls_of
from central.assets.units import Floats
from central.clearing.program import CallPlan, Ints, OfferRow, Program

_NOTHING_EUR = 1e-9
_NOTHING_KW = 1e-6


def without_needless_calls(program: Program, schedule: CallPlan) -> CallPlan:
    """No call, step or power can then be taken from any one bid without raising the objective."""
    if not program.bids:
        return schedule
    schedule = schedule.copy()
    lack = program.rows.need - program.relief(schedule)
    has_changed = True
    while has_changed:
        has_changed = False
        # From the last bid, since the first have today's turn.
        for index in np.flatnonzero((schedule.mode >= 0).any(axis=1))[::-1].tolist():
            while (lack_after := _take_back_once(program, schedule, index, lack)) is not None:
                lack, has_changed = lack_after, True
    return schedule


def _take_back_once(program: Program, schedule: CallPlan, index: int, lack: Floats) -> Floats | None:
    """Changes the schedule in place, and gives the rows' lack afterwards."""
    bid, rows = program.bids[index], program.rows
    cuts = list(_smaller_days(program, bid, schedule.mode[index], schedule.kw[index], lack))
    days = CallPlan(*(np.repeat(values[index][None], len(cuts) + 1, axis=0) for values in (schedule.mode, schedule.kw)))
    for day, (steps, mode, kw) in enumerate(cuts, 1):
        days.mode[day, steps], days.kw[day, steps] = mode, kw
    relief = program.relief_of_each(days, np.full(len(cuts) + 1, index))
    lacks = lack + relief[0] - relief
    objectives_eur = program.money_eur(days, np.full(len(cuts) + 1, index)).sum(1) + rows.penalties_eur(lacks).sum(1)
    for day in np.flatnonzero(objectives_eur <= objectives_eur[0] + _NOTHING_EUR)[1:].tolist():
        if not bid.allows(days.mode[day], days.kw[day]):
            continue
        if program.budget_eur is not None and bid.fixed_eur:
            # Cutting a call's start moves its fixed price to another step.
            after = schedule.with_bids(np.array([index]), days.take(np.array([day])))
            if program.objective_eur(after) == np.inf:
                continue
        schedule.mode[index], schedule.kw[index] = days.mode[day], days.kw[day]
        lack_after: Floats = lacks[day]
        return lack_after
    return None


def _smaller_days(
    program: Program, bid: OfferRow, mode: Ints, kw: Floats, lack: Floats
) -> Iterator[tuple[slice, int, float]]:
    """Changes that call less: the steps, and their new mode and power."""
    calls = calls_of(np.flatnonzero(mode >= 0).tolist())
    for call in calls:
        yield slice(call.start, call.stop), -1, 0.0
    for step in (step for call in calls for step in call):
        here, own = slice(step, step + 1), int(mode[step])
        yield here, -1, 0.0
        for other, (low_kw, high_kw) in enumerate(zip(bid.low_kw[:, step], bid.high_kw[:, step], strict=True)):
            if other != own and high_kw > 0 and bid.sign[other] == bid.sign[own] and 0 < low_kw < kw[step]:
                yield here, other, low_kw
        if kw[step] > bid.low_kw[own, step] + _NOTHING_KW:
            rows = program.rows_at[step]
            per_kw = program.rows.effect[bid.site[own], rows] * bid.sign[own]
            spare_kw = (-lack[rows][per_kw > 0] / per_kw[per_kw > 0]).min(initial=np.inf)
            if spare_kw > _NOTHING_KW and (less_kw := max(kw[step] - spare_kw, bid.low_kw[own, step])) > _NOTHING_KW:
                yield here, own, less_kw
