"""Routes for the live market."""

from decimal import Decimal
from operator import attrgetter
from typing import Annotated

from central.market.live import Level, LiveMarket, LiveOrder, LiveTrade, OrderState, OrderTerms
from central.market.party import Role
from central.platform.uploads import File, Taken
from central.procurement.live import live_markets, live_orders
from central.web.api.routing import Actor, Day, ForParty, Here, Moment, Name, new_router
from central.web.http.files import form_schema, upload_route, uploaded, uploaded_together
from central.web.http.paging import Number, Page, Paged

router = new_router("live market")
_NETWORK_FILES = ("buses", "lines")


@router.get("/live")
def list_live_markets(platform: Here, actor: Actor, window: Paged) -> Page[LiveMarket]:
    found = live_markets.list_live_markets(platform, actor, window.start(str, ""), window.most)
    return window.page(found, attrgetter("marketplace"))


@router.put("/live/{marketplace}/network", openapi_extra=form_schema(_NETWORK_FILES))
def put_network(
    platform: Here,
    actor: Actor,
    marketplace: Name,
    files: Annotated[list[File], uploaded_together(_NETWORK_FILES, Role.GRID_OPERATOR)],
) -> Taken:
    """A book's buses.csv and lines.csv. The first network opens the marketplace's live market."""
    return live_markets.put_network(platform, actor, marketplace, *files)


@upload_route(router, "/live/{marketplace}/setpoints/{day}")
def put_set_points(
    platform: Here,
    actor: Actor,
    marketplace: Name,
    day: Day,
    file: Annotated[File, uploaded("setpoints.csv", Role.GRID_OPERATOR)],
) -> Taken:
    """A book's setpoints.csv, whose periods are the day's quarter hours. The trades so far stay on top."""
    return live_markets.put_set_points(platform, actor, marketplace, day, file)


@router.post("/live/{marketplace}/orders", status_code=201)
def submit_live_order(
    platform: Here, actor: Actor, marketplace: Name, terms: OrderTerms, party: ForParty = None
) -> LiveOrder:
    """It trades at once as far as it can, and the rest stands. Safe to repeat."""
    return live_orders.submit_order(platform, actor, marketplace, terms, party)


@router.get("/live/{marketplace}/orders")
def list_live_orders(
    platform: Here, actor: Actor, marketplace: Name, window: Paged, state: OrderState | None = None
) -> Page[LiveOrder]:
    """Newest first."""
    before = window.start(tuple[Moment, str, str], None)
    found = live_orders.list_orders(platform, actor, marketplace, state, before, window.most)
    return window.page(found, attrgetter("submitted_at", "party", "id"))


@router.delete("/live/{marketplace}/orders/{order_id}")
def cancel_live_order(
    platform: Here, actor: Actor, marketplace: Name, order_id: Name, party: ForParty = None
) -> LiveOrder:
    """Its `state` says whether that came in time. Safe to repeat."""
    return live_orders.cancel_order(platform, actor, marketplace, order_id, party)


@router.get("/live/{marketplace}/trades")
def list_live_trades(platform: Here, actor: Actor, marketplace: Name, window: Paged) -> Page[LiveTrade]:
    """Your own side of each, newest first."""
    before = window.start(tuple[Moment, str, Number], None)
    found = live_orders.list_trades(platform, actor, marketplace, before, window.most)
    return window.page(found, attrgetter("at", "party", "number"))


@router.get("/live/{marketplace}/depth")
def list_depth(platform: Here, actor: Actor, marketplace: Name, window: Paged) -> Page[Level]:
    """The power that stands at each price, without parties or nodes."""
    key = attrgetter("start", "direction", "side", "price_eur_mwh")
    after = window.start(tuple[Moment, str, str, Decimal], ())
    return window.page([each for each in live_orders.depth(platform, actor, marketplace) if key(each) > after], key)
