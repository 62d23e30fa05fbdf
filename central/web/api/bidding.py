"""Routes for demand, effectivity and offers."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Any

from fastapi import Query

from central.market.order import BaselineMethod
from central.market.party import Role
from central.platform import uploads
from central.platform.uploads import File, Taken
from central.procurement.day_ahead import bidding
from central.store.markets.submissions import Bid, Row, Upload
from central.web.api.routing import Actor, Day, ForParty, Here, Name, check_nesting, new_router
from central.web.http.files import upload_route, uploaded
from central.web.http.paging import Number, Page, Paged

router = new_router("bidding")


@dataclass(frozen=True)
class Demand:
    """A grid operator's problems, as in demand.json."""

    party: str
    current_problems: list[dict[str, Any]]
    voltage_problems: list[dict[str, Any]]


@dataclass(frozen=True)
class Effectivity:
    """A grid operator's rows, by the columns of effectivity.csv."""

    party: str
    rows: list[Row]


@upload_route(router, "/demand", "application/json")
def put_demand(
    platform: Here,
    actor: Actor,
    file: Annotated[File, uploaded("demand.json", Role.GRID_OPERATOR)],
    party: ForParty = None,
) -> Taken:
    """demand.json names its day, and replaces the grid operator's demand for it."""
    check_nesting(file.content, platform.settings.http.max_nesting)
    return bidding.put_demand(platform, actor, file, party)


@router.get("/days/{day}/demand")
def list_demand(platform: Here, actor: Actor, day: Day, window: Paged) -> Page[Demand]:
    after = window.start(str, "")
    found = [
        Demand(party, lists.get("current_problems", []), lists.get("voltage_problems", []))
        for party, lists in sorted(bidding.get_demand(platform, actor, day).items())
        if party > after
    ]
    return window.page(found, attrgetter("party"))


@upload_route(router, "/effectivity")
def put_effectivity(
    platform: Here,
    actor: Actor,
    file: Annotated[File, uploaded("effectivity.csv", Role.GRID_OPERATOR)],
    day: Day | None = None,
    party: ForParty = None,
) -> Taken:
    """Without a day, effectivity.csv holds for every open day that has none of its own."""
    return bidding.put_effectivity(platform, actor, file, day, party)


@router.get("/effectivity")
def list_effectivity(platform: Here, actor: Actor, window: Paged, day: Day | None = None) -> Page[Effectivity]:
    after, found = window.start(str, ""), sorted(bidding.get_effectivity(platform, actor, day).items())
    return window.page([Effectivity(party, rows) for party, rows in found if party > after], attrgetter("party"))


@upload_route(router, "/days/{day}/offers")
def put_offers(
    platform: Here,
    actor: Actor,
    day: Day,
    file: Annotated[File, uploaded("offer.csv", Role.PROVIDER)],
    baseline: Annotated[BaselineMethod, Query(description="How delivery is measured.")] = BaselineMethod.NOMINATED,
    party: ForParty = None,
) -> Taken:
    """Each offer replaces the provider's offer of that name. Without an `Offer` column, the file's name is it."""
    return bidding.put_offers(platform, actor, file, day, baseline, party)


@router.get("/days/{day}/offers")
def list_offers(platform: Here, actor: Actor, day: Day, window: Paged) -> Page[Bid]:
    found = bidding.list_offers(platform, actor, day, window.start(str, ""), window.most)
    return window.page(found, attrgetter("seller"))


@router.delete("/days/{day}/offers/{offer}", status_code=204)
def withdraw_offer(platform: Here, actor: Actor, day: Day, offer: Name, party: ForParty = None) -> None:
    bidding.withdraw_offer(platform, actor, day, offer, party)


@router.get("/uploads")
def list_uploads(platform: Here, actor: Actor, window: Paged) -> Page[Upload]:
    """Those that changed something, newest first."""
    found = uploads.list_uploads(platform, actor, window.start(Number, None), window.most)
    return window.page(found, attrgetter("id"))
