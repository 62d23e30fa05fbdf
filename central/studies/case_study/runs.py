"""Clears each case by each approach, and measures what comes of it."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

from central.assets.units import MWH_PER_KW_STEP
from central.cases.day_ahead import clear_cases
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions
from central.grid.ac_check.check import Check
from central.grid.day import GridDay
from central.market.case import Case
from central.market.method import Method
from central.market.result import Status
from central.studies.case_study.bids import Supply
from central.studies.case_study.cases import LIMITS_PERCENT, Label, cases_of
from central.studies.case_study.optimiser import Cleared, clear_penalising_excess, clear_until_it_holds
from central.studies.case_study.scenarios import Situation

# A run may take this many times an equal share of the time left, since most need far less than theirs.
_SHARES = 6


class Approach(StrEnum):
    MILP = "milp"
    MOL = "mol"
    WMOL = "wmol"
    PENALISED = "milp_excess_penalty"


@dataclass(frozen=True)
class Run:
    """A coverage is the share of the overload that an AC power flow finds gone; 1 only if every line holds."""

    label: Label
    approach: Approach
    energy_mwh: float
    cost_eur: float
    coverage: float
    first_coverage: float
    # Of the demand, by the effectivity: what the market itself knows to be missing.
    shortfall_share: float
    rounds: int
    gap: float | None
    time_s: float
    offers: int
    is_cut_short: bool

    @property
    def price_eur_mwh(self) -> float | None:
        return self.cost_eur / self.energy_mwh if self.energy_mwh else None


def coverage_percent(coverage: float) -> float:
    """Rounded down, so that 100 means that every line holds."""
    return math.floor(10_000 * coverage) / 100


def runs_of(situations: Sequence[Situation], seed: int, deadline: Deadline) -> Iterator[Run]:
    """One after the other, so that their times compare."""
    left = len(situations) * len(LIMITS_PERCENT) * len(Supply) * len(Approach)
    for situation in situations:
        for label, case, grid_day in cases_of(situation, seed):
            for approach in Approach:
                left -= 1
                yield _run(label, approach, case, grid_day, deadline.share(_SHARES / (left + _SHARES)))


def _run(label: Label, approach: Approach, case: Case, grid_day: GridDay, deadline: Deadline) -> Run:
    began_s = time.perf_counter()
    cleared = _cleared(approach, case, grid_day, deadline)
    time_s, result = time.perf_counter() - began_s, cleared.result
    demand_a = sum(abs(amount) for problem in case.problems for amount in problem.demand.values())
    return Run(
        label,
        approach,
        energy_mwh=MWH_PER_KW_STEP * sum(abs(award.power_kw) for award in result.awards),
        cost_eur=result.cost_eur,
        coverage=max(1 - cleared.check.remaining_share, 0.0),
        first_coverage=max(1 - cleared.first.remaining_share, 0.0),
        shortfall_share=sum(one.missing for one in result.shortfalls) / demand_a,
        rounds=cleared.rounds,
        gap=cleared.gap,
        time_s=time_s,
        offers=len(case.offers),
        is_cut_short=result.status is Status.TIME_LIMIT,
    )


def _cleared(approach: Approach, case: Case, grid_day: GridDay, deadline: Deadline) -> Cleared:
    if approach is Approach.MILP:
        return clear_until_it_holds(case, grid_day, deadline)
    if approach is Approach.PENALISED:
        return clear_penalising_excess(case, grid_day, deadline)
    [result] = clear_cases([case], Method(approach), ClearingOptions(flow=grid_day), deadline)
    check = Check.of(grid_day, case, result)
    return Cleared(result, check, check, rounds=1, gap=None)
