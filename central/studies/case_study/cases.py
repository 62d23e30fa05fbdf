"""The paper's Table 1."""

from collections.abc import Iterator
from dataclasses import dataclass

from central.grid.day import GridDay
from central.grid.demand import effectivity_of, problems_of, rows_to_watch
from central.market.case import Case
from central.market.settings import MarketSettings
from central.studies.case_study.bids import MOST_EUR_MWH, Supply, offers_of
from central.studies.case_study.scenarios import Situation
from central.studies.case_study.units import StudyScenario

LIMITS_PERCENT = (90, 95)
# A shortfall costs this many times the dearest bid's relief, so that no method leaves one to save money.
_PENALTY_FACTOR = 1000


@dataclass(frozen=True)
class Label:
    scenario: StudyScenario
    limit_percent: int
    supply: Supply

    def __str__(self) -> str:
        return f"{self.scenario}_{self.limit_percent}_{self.supply}"


def cases_of(situation: Situation, seed: int) -> Iterator[tuple[Label, Case, GridDay]]:
    offers = {supply: offers_of(situation.units, supply, seed) for supply in Supply}
    grid = situation.grid_day.grid
    line_kv = float(grid.net.bus.vn_kv[grid.net.line.from_bus].max())
    penalty = _PENALTY_FACTOR * MOST_EUR_MWH * 3**0.5 * line_kv / 1000
    settings = MarketSettings(timezone=situation.grid_day.day.timezone, under_penalty=penalty)
    for percent in LIMITS_PERCENT:
        day = situation.limited(percent)
        problems = tuple(problems_of(day, settings))
        effectivity = effectivity_of(day, rows_to_watch(day), sorted({unit.node for unit in situation.units}))
        for supply in Supply:
            case = Case(day.day, offers[supply], problems, effectivity, settings)
            yield Label(situation.scenario, percent, supply), case, day
