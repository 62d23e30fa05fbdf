"""Routes for what became of a delivery day."""

import io
import zipfile
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, TypeVar

from fastapi import Query, Response

from central.market.demand import Kind
from central.market.order import Order
from central.operations import money, pools, results
from central.operations.pools import KeptPromises
from central.operations.results import DayView
from central.web.api.routing import Actor, Day, Here, Seller, new_router
from central.web.http.files import download
from central.web.http.paging import Number, Page, Paged, Window

router = new_router("results")


@dataclass(frozen=True)
class GridProblem:
    buyer: str
    marketplace: str | None
    kind: Kind
    grid_part_name: str
    grid_component_name: str
    unit: str
    demand: list[float]
    ordered: list[float]


@dataclass(frozen=True)
class OrderedRelief(GridProblem):
    """The lists run over the day's steps, in `unit`. `demand` and `ordered` are signed, `unmet` is not."""

    unmet: list[float]


@dataclass(frozen=True)
class MeteredRelief(GridProblem):
    """`delivered` is null until a step has ended and is measured; `unverified` was ordered and is not measured.

    `delivered` is an estimate: the metered change from the baselines. The true relief is meant to lie between
    `delivered_low` and `delivered_high` in 90 % of the steps.
    """

    delivered: list[float | None]
    unverified: list[float]
    delivered_low: list[float | None]
    delivered_high: list[float | None]


_ProblemT = TypeVar("_ProblemT", bound=GridProblem)


@router.get("/days")
def list_days(platform: Here, actor: Actor, window: Paged) -> Page[DayView]:
    """The days for which a stage has run, newest first."""
    return window.page(results.list_days(platform, actor, window.start(Day, None), window.most), attrgetter("day"))


@router.get("/days/{day}")
def get_day(platform: Here, actor: Actor, day: Day) -> DayView:
    return results.get_day(platform, actor, day)


@router.get("/days/{day}/orders")
def list_orders(
    platform: Here,
    actor: Actor,
    day: Day,
    window: Paged,
    seller: Seller = None,
) -> Page[Order]:
    """What was bought, by seller, quarter hour and round."""
    after = window.start(tuple[str, Number, Number], ("", 0, 0))
    found = results.list_orders(platform, actor, day, seller, after, window.most)
    return window.page(found, attrgetter("seller", "step", "round"))


@router.get("/days/{day}/relief")
def list_relief(
    platform: Here,
    actor: Actor,
    day: Day,
    window: Paged,
    unmet: Annotated[bool, Query(description="Only the problems that are not wholly met.")] = False,
) -> Page[OrderedRelief]:
    """Each problem's demand against what is ordered for it. A day-ahead problem has no `marketplace`."""
    found = [
        OrderedRelief(r.buyer, r.marketplace, *r.component, r.component.unit, r.demand, r.ordered, r.unmet)
        for r in results.list_reliefs(platform, actor, day)
        if not unmet or any(r.unmet)
    ]
    return _page_of_problems(found, window)


@router.get("/days/{day}/delivery")
def list_delivery(platform: Here, actor: Actor, day: Day, window: Paged) -> Page[MeteredRelief]:
    """Each problem's demand against the relief that the meters suggest so far."""
    found = [
        MeteredRelief(
            r.buyer,
            r.marketplace,
            *r.component,
            r.component.unit,
            r.demand,
            r.ordered,
            r.delivered,
            r.unverified,
            r.delivered_low,
            r.delivered_high,
        )
        for r in money.delivered_relief(platform, actor, day)
    ]
    return _page_of_problems(found, window)


@router.get("/days/{day}/export", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
def export_day(platform: Here, actor: Actor, day: Day) -> Response:
    """The case folder as frozen at the gate, with its results. `flexclear clear` takes it."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in results.export_day(platform, actor, day).items():
            archive.writestr(name, text)
    return download(packed.getvalue(), "application/zip", f"case-{day}.zip")


@router.get("/pools")
def list_pools(platform: Here, actor: Actor, window: Paged) -> Page[KeptPromises]:
    """How often each grid part's assets of a kind have reached the power that they promised at the gate."""
    key, after = attrgetter("grid_part_name", "kind"), window.start(tuple[str, str], ())
    return window.page(sorted((each for each in pools.list_pools(platform, actor) if key(each) > after), key=key), key)


def _page_of_problems(problems: list[_ProblemT], window: Window) -> Page[_ProblemT]:
    def key(problem: GridProblem) -> tuple[str, ...]:
        return problem.grid_part_name, problem.grid_component_name, problem.kind, problem.marketplace or ""

    after = window.start(tuple[str, str, str, str], ())
    return window.page(sorted((each for each in problems if key(each) > after), key=key), key)
