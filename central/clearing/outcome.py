"""From the schedules of a case's parts to its result, whichever method found them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from central.clearing.market_power import market_power
from central.clearing.obstacles import with_obstacles
from central.clearing.program import CallPlan, Program
from central.market.case import Case
from central.market.checks.accounts import Accounts, Plan, draw_up
from central.market.checks.day_ahead import relative_gap
from central.market.result import Result, Shortfall, Status

Scheduled = tuple[Program, CallPlan]


def plans_in(case: Case, parts: Iterable[Scheduled]) -> dict[str, Plan]:
    plans: dict[str, Plan] = {}
    for program, schedule in parts:
        for bid, mode, kw in zip(program.bids, schedule.mode, schedule.kw, strict=True):
            offer = case.offers[bid.offer]
            if steps := np.flatnonzero(mode >= 0).tolist():
                plans[offer.name] = {step: (offer.modes[mode[step]], round(float(kw[step]), 9)) for step in steps}
    return plans


def schedule_of(case: Case, program: Program, plans: Mapping[str, Plan]) -> CallPlan:
    schedule = program.idle()
    for index, bid in enumerate(program.bids):
        offer = case.offers[bid.offer]
        for step, (mode, kw) in plans.get(offer.name, {}).items():
            schedule.mode[index, step], schedule.kw[index, step] = offer.modes.index(mode), kw
    return schedule


def accounts_of(case: Case, parts: Iterable[Scheduled], found_eur: float) -> Accounts:
    """Raises `RuntimeError` unless they confirm the objective that the method has found."""
    accounts = draw_up(case, plans_in(case, parts))
    if not np.isclose(accounts.objective_eur, found_eur, rtol=1e-4, atol=1e-4):
        raise RuntimeError(f"the search reached {found_eur} EUR, but its awards give {accounts.objective_eur} EUR")
    return accounts


def result_of(case: Case, parts: Sequence[Scheduled], accounts: Accounts, status: Status, bound_eur: float) -> Result:
    """The programs must not be reduced. The result is still to be split and checked."""
    shortfalls: Sequence[Shortfall] = accounts.shortfalls
    for program, schedule in parts:
        shortfalls = with_obstacles(case, program, schedule, shortfalls)
    return Result(
        status,
        accounts.objective_eur,
        accounts.cost_eur,
        accounts.penalty_eur,
        bound_eur,
        relative_gap(accounts.objective_eur, bound_eur),
        accounts.awards,
        tuple(shortfalls),
        weighting_eur=accounts.weighting_eur,
        market_power=tuple(entry for program, _ in parts for entry in market_power(case, program)),
    )
