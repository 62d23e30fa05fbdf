"""Each problem's demand against the ordered and the estimated relief, and the pools' kept promises."""

import math
from dataclasses import dataclass
from typing import Any

from fastapi import Response
from markupsafe import Markup

from central.assets.restrictions import calls_of
from central.market.demand import Component, Kind
from central.market.order import LEAST_UNMET, Relief
from central.operations.money import DeliveredRelief, delivered_relief
from central.operations.pools import Verdict, list_pools
from central.operations.results import list_reliefs
from central.procurement.day_ahead.bidding import get_demand
from central.reports.charts import Series, step_chart
from central.web.pages.page_request import PageRequest
from protocol.day import DeliveryDay

_PROBLEMS_PER_PAGE = 12
_KINDS: tuple[Kind, ...] = ("current", "voltage")


@dataclass(frozen=True)
class ProblemView:
    """Until the day is cleared, only the demand is known."""

    relief: Relief
    is_cleared: bool

    @property
    def unmet_steps(self) -> list[int]:
        return [step for step, amount in enumerate(self.relief.unmet) if amount >= LEAST_UNMET]

    @property
    def unmet_runs(self) -> list[tuple[range, float]]:
        """Each with the most that is missing in it."""
        return [(run, max(self.relief.unmet[step] for step in run)) for run in calls_of(self.unmet_steps)]


def congestion(visit: PageRequest) -> Response:
    day = visit.day()
    problems = standings(visit, day)
    paged = visit.sliced(problems, _PROBLEMS_PER_PAGE)
    delivered = {
        (each.marketplace, each.component): each for each in delivered_relief(visit.platform, visit.actor, day.date)
    }
    shown = []
    for problem in paged.rows:
        found = delivered.get((problem.relief.marketplace, problem.relief.component))
        metered = _metered(found) if found else []
        unverified_steps = [step for step, amount in enumerate(found.unverified) if amount] if found else []
        chart = problem_chart(visit, day, problem, found if metered else None, 960)
        shown.append((problem, metered, found, calls_of(unverified_steps), chart))
    return visit.show("congestion.html", day=day, problems=problems, paged=paged, shown=shown)


def standings(visit: PageRequest, day: DeliveryDay) -> list[ProblemView]:
    """Those that await the day-ahead clearing come first, then those that stay unmet the longest."""
    reliefs = list_reliefs(visit.platform, visit.actor, day.date)
    cleared = sorted((ProblemView(relief, True) for relief in reliefs), key=lambda each: -len(each.unmet_steps))
    if any(relief.marketplace is None for relief in reliefs):
        return cleared
    demands: dict[tuple[str, Component], list[float]] = {}
    for buyer, lists in get_demand(visit.platform, visit.actor, day.date).items():
        for kind in _KINDS:
            for problem in lists.get(f"{kind}_problems", ()):
                demand = demands.setdefault((buyer, _component(kind, problem)), [0.0] * day.steps)
                for step, amount in zip(problem["step_index"], problem["demand"], strict=True):
                    demand[step] = amount
    nothing = [0.0] * day.steps
    return [ProblemView(Relief(*key, demand, nothing, nothing, {}), False) for key, demand in demands.items()] + cleared


def problem_chart(
    visit: PageRequest, day: DeliveryDay, problem: ProblemView, found: DeliveredRelief | None, width_px: int
) -> Markup:
    relief = problem.relief
    unmet: list[float | None] = [None] * day.steps
    floor = [0.0] * day.steps
    for step in problem.unmet_steps:
        # Where there is no demand, it is a rebound that goes past the headroom.
        lacking = math.copysign(relief.unmet[step], relief.demand[step] or -relief.ordered[step])
        wanted = relief.demand[step] or relief.ordered[step] + lacking
        unmet[step], floor[step] = wanted, wanted - lacking
    series = [
        Series("ordered", [amount or None for amount in relief.ordered], "green", "area"),
        Series("unmet", unmet, "red", "area", floor),
        Series("demand", [amount or None for amount in relief.demand], "ink", "line" if problem.is_cleared else "area"),
    ]
    if found:
        bounds = zip(found.delivered_low, found.delivered_high, strict=True)
        highs = [None if low == high else high for low, high in bounds]
        series.insert(0, Series("90 % interval", highs, "grey", "area", [low or 0.0 for low in found.delivered_low]))
        series.append(Series("estimated", _metered(found), "blue"))
    shown = [each for each in series if any(value is not None for value in each.values)]
    title, unit = f"Demand against relief: {relief.component}", relief.component.unit
    return step_chart(day, shown, unit, title, width_px=width_px, height_px=240, now_step=visit.now_step(day))


def _component(kind: Kind, problem: dict[str, Any]) -> Component:
    return Component(kind, problem["grid_part_name"], problem["grid_component_name"])


def _metered(found: DeliveredRelief) -> list[float | None]:
    """Empty if nothing is known. Where nothing was asked for or done, a 0 would pass for a measurement."""
    steps = zip(found.delivered, found.demand, strict=True)
    metered = [delivered if delivered or demand else None for delivered, demand in steps]
    return metered if any(value is not None for value in metered) else []


_POOLS_PER_PAGE = 50


def pools(visit: PageRequest) -> Response:
    found = sorted(list_pools(visit.platform, visit.actor), key=lambda pool: pool.verdict is not Verdict.BELOW)
    return visit.show("pools.html", paged=visit.sliced(found, _POOLS_PER_PAGE))
