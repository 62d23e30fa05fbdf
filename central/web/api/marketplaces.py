"""Routes for the traffic light."""

from operator import attrgetter
from typing import Annotated

from fastapi import Query
from pydantic import Field

from central.market.marketplace import (
    Direction,
    Marketplace,
    OfferTerms,
    Prequalification,
    QuarterHour,
    Tender,
    YellowOffer,
)
from central.market.method import Method
from central.market.party import Role
from central.platform.uploads import File, Taken
from central.procurement.traffic_light import marketplaces, tendering
from central.web.api.routing import Actor, Day, Form, ForParty, Here, Moment, Name, Text, check_nesting, new_router
from central.web.http.files import upload_route, uploaded
from central.web.http.paging import Page, Paged

router = new_router("marketplaces")
_PREQUALIFICATION = "/marketplaces/{marketplace}/prequalifications/{provider}/{node}"


class NewMarketplace(Form):
    name: Text
    grid_operator: Text
    method: Method = Method.MILP
    spare_renewables: bool = False


class Rules(Form):
    """What is left out stays as it is."""

    method: Method | None = None
    spare_renewables: bool | None = None


class NewOffer(Form):
    name: Text = Field(description="The unit's name, the same as in its day-ahead offers and its meter data.")
    node: Text
    direction: Direction
    start: Moment
    end: Moment
    min_kw: float = 0.0
    max_kw: float = Field(description="All that the unit can give; the platform takes off what it has sold.")
    price_eur_mwh: float
    lump_sum_eur: float = Field(default=0.0, description="Paid once for each call.")
    min_call_h: float = 0.0
    baseline_kw: float | None = Field(default=None, description="Signed. By default, the meter before the call.")
    renewable: bool = False


@router.get("/marketplaces")
def list_marketplaces(platform: Here, actor: Actor, window: Paged) -> Page[Marketplace]:
    found = marketplaces.list_marketplaces(platform, actor, window.start(str, ""), window.most)
    return window.page(found, attrgetter("name"))


@router.post("/marketplaces", status_code=201)
def add_marketplace(platform: Here, actor: Actor, new: NewMarketplace) -> Marketplace:
    """Safe to repeat."""
    return marketplaces.add_marketplace(platform, actor, new.name, new.grid_operator, new.method, new.spare_renewables)


@router.put("/marketplaces/{marketplace}/rules")
def set_rules(platform: Here, actor: Actor, marketplace: Name, rules: Rules) -> Marketplace:
    """They hold from the next clearing on."""
    return marketplaces.set_rules(platform, actor, marketplace, rules.method, rules.spare_renewables)


@router.get("/marketplaces/{marketplace}/prequalifications")
def list_prequalifications(platform: Here, actor: Actor, marketplace: Name, window: Paged) -> Page[Prequalification]:
    after = window.start(tuple[str, str], ("", ""))
    found = marketplaces.list_prequalifications(platform, actor, marketplace, after, window.most)
    return window.page(found, attrgetter("provider", "node"))


@router.put(_PREQUALIFICATION)
def prequalify(platform: Here, actor: Actor, marketplace: Name, provider: Name, node: Name) -> Prequalification:
    return marketplaces.prequalify(platform, actor, marketplace, provider, node)


@router.delete(_PREQUALIFICATION, status_code=204)
def revoke_prequalification(platform: Here, actor: Actor, marketplace: Name, provider: Name, node: Name) -> None:
    """The provider's open offers at the node are rejected."""
    marketplaces.revoke_prequalification(platform, actor, marketplace, provider, node)


@upload_route(router, "/marketplaces/{marketplace}/outlook", "application/json")
def put_outlook(
    platform: Here, actor: Actor, marketplace: Name, file: Annotated[File, uploaded("outlook.json", Role.GRID_OPERATOR)]
) -> Taken:
    """Each quarter hour in outlook.json replaces what earlier outlooks said of it."""
    check_nesting(file.content, platform.settings.http.max_nesting)
    return marketplaces.put_outlook(platform, actor, marketplace, file)


@router.get("/marketplaces/{marketplace}/phases")
def list_phases(
    platform: Here,
    actor: Actor,
    marketplace: Name,
    window: Paged,
    day: Annotated[Day | None, Query(description="By default, the running and the coming quarter hours.")] = None,
) -> Page[QuarterHour]:
    after = window.start(Moment, None)
    found = [e for e in marketplaces.list_phases(platform, actor, marketplace, day) if after is None or e.start > after]
    return window.page(found, attrgetter("start"))


@router.get("/marketplaces/{marketplace}/tenders")
def list_tenders(
    platform: Here, actor: Actor, marketplace: Name, window: Paged, party: ForParty = None
) -> Page[Tender]:
    """Where, when and in which direction offers are wanted."""
    key, after = attrgetter("start", "node", "direction", "end"), window.start(tuple[Moment, str, str, Moment], ())
    found = tendering.list_tenders(platform, actor, marketplace, party)
    return window.page(sorted((each for each in found if key(each) > after), key=key), key)


@router.post("/marketplaces/{marketplace}/offers", status_code=201)
def submit_yellow_offer(
    platform: Here, actor: Actor, marketplace: Name, new: NewOffer, party: ForParty = None
) -> YellowOffer:
    """It replaces the unit's open offers in that direction which it overlaps. Safe to repeat."""
    return tendering.submit_offer(platform, actor, marketplace, OfferTerms(**dict(new)), party)


@router.get("/marketplaces/{marketplace}/offers")
def list_yellow_offers(platform: Here, actor: Actor, marketplace: Name, window: Paged) -> Page[YellowOffer]:
    """With their awards; the latest start first."""
    found = tendering.list_offers(platform, actor, marketplace, window.start(tuple[Moment, str], None), window.most)
    return window.page(found, attrgetter("terms.start", "id"))


@router.delete("/marketplaces/{marketplace}/offers/{offer_id}")
def withdraw_yellow_offer(platform: Here, actor: Actor, marketplace: Name, offer_id: Name) -> YellowOffer:
    return tendering.withdraw_offer(platform, actor, marketplace, offer_id)
