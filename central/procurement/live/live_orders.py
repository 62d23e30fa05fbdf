"""Trading at a live market: a party's orders and trades, and the depth that all see."""

from datetime import datetime, timedelta
from decimal import Decimal

from central.market.live import (
    Level,
    LiveLeg,
    LiveOrder,
    LiveTrade,
    OrderState,
    OrderTerms,
    Side,
)
from central.market.marketplace import Marketplace
from central.market.order import MAX_SELLER_CHARS
from central.market.party import Party, Role
from central.orders.live_expiry import end, expire, first_open_start
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, TooLargeError, own_name, require
from central.procurement.live import assets
from central.procurement.live.live_markets import live_market_for
from central.procurement.live.session import session
from central.procurement.traffic_light.marketplaces import checked_name
from central.procurement.traffic_light.tendering import require_one_unit
from protocol.day import DeliveryDay

# Both are one party's: at one market, and in any state at any market since this time yesterday.
MAX_STANDING_LEGS, MAX_RECENT_ORDERS = 2_000, 20_000


def submit_order(
    platform: Platform, actor: Party, marketplace: str, terms: OrderTerms, party: str | None = None
) -> LiveOrder:
    """Returns it as it is after trading, and on disk. A resend changes nothing, and returns it as it is by then."""
    trader, live = _trader(platform, actor, party), platform.store.live_orders
    require(trader, *([Role.GRID_OPERATOR] if terms.side is Side.REQUEST else [Role.PROVIDER, Role.OWNER]))
    known = live_market_for(platform, trader, marketplace)
    expire(platform, known.name)
    with platform.store.transaction():
        if same := live.named(known.name, trader.name, terms.id):
            if same.terms != terms:
                raise ConflictError(f"the id {terms.id!r} is that of another of your orders; pick a new one")
            return same.order
        order = _checked(platform, known, trader, terms)
        with session(platform, known) as turn:
            # Building a book takes a while, and a gate may have closed meanwhile.
            _require_open(platform, known, terms)
            turn.submit(live.add(known.name, terms, order))
        platform.audit(actor, "submit live order", trader.name, f"{terms.id} at {known.name}")
        return _order(platform, known, trader, terms.id)


def cancel_order(
    platform: Platform, actor: Party, marketplace: str, order_id: str, party: str | None = None
) -> LiveOrder:
    """What it has traded stands. One that has ended already is returned as it is."""
    trader = _trader(platform, actor, party)
    known = live_market_for(platform, trader, marketplace)
    expire(platform, known.name)
    with platform.store.transaction():
        placed = platform.store.live_orders.named(known.name, trader.name, order_id)
        if placed and placed.order.state is OrderState.STANDING:
            end(platform, known.name, [placed], OrderState.CANCELLED)
            platform.audit(actor, "cancel live order", trader.name, f"{order_id} at {known.name}")
        return _order(platform, known, trader, order_id)


def list_orders(
    platform: Platform,
    actor: Party,
    marketplace: str,
    state: OrderState | None = None,
    before: tuple[datetime, str, str] | None = None,
    most: int = -1,
) -> list[LiveOrder]:
    """Newest first. `before` is a time of submission, a party and an id."""
    expire(platform, name := live_market_for(platform, actor, marketplace).name)
    return platform.store.live_orders.page(name, own_name(actor), state, before, most)


def list_trades(
    platform: Platform, actor: Party, marketplace: str, before: tuple[datetime, str, int] | None = None, most: int = -1
) -> list[LiveTrade]:
    """Newest first. `before` is a time, a party and a number. The operator sees both sides of each."""
    name = live_market_for(platform, actor, marketplace).name
    return platform.store.live_orders.trades(name, own_name(actor), before, most)


def depth(platform: Platform, actor: Party, marketplace: str) -> list[Level]:
    """The same for everybody: no party, node, number of orders or kind of order."""
    expire(platform, name := live_market_for(platform, actor, marketplace).name)
    return platform.store.live_orders.depth(name)


def _trader(platform: Platform, actor: Party, party: str | None) -> Party:
    if actor.role is not Role.OPERATOR and party in (None, actor.name):
        return actor
    require(actor, Role.OPERATOR)
    if party is None:
        raise RefusedError("name the party that this is for")
    if (found := platform.store.parties.named(party)) is None or found.role is Role.OPERATOR:
        raise NotFoundError(f"there is no party {party!r:.60} that trades")
    return found


def _order(platform: Platform, marketplace: Marketplace, trader: Party, order_id: str) -> LiveOrder:
    if placed := platform.store.live_orders.named(marketplace.name, trader.name, order_id):
        return placed.order
    raise NotFoundError(f"there is no order {order_id!r:.70} at {marketplace.name!r}")


def _checked(platform: Platform, marketplace: Marketplace, trader: Party, terms: OrderTerms) -> LiveOrder:
    store, now, legs = platform.store, platform.clock.now(), sorted(terms.legs, key=lambda leg: leg.start)
    _require_open(platform, marketplace, terms)
    if (
        store.live_orders.standing_legs(marketplace.name, trader.name) + len(legs) > MAX_STANDING_LEGS
        or store.live_orders.count(trader.name, now - timedelta(hours=24)) >= MAX_RECENT_ORDERS
    ):
        limits = f"{MAX_STANDING_LEGS} legs standing at a market, and submit {MAX_RECENT_ORDERS} orders in 24 hours"
        raise TooLargeError(f"a party may have {limits}")
    seller: str | None
    if terms.asset is not None:
        contract = store.contracts.named(terms.asset)
        if contract is None or contract.payee != trader.name:
            raise NotFoundError(f"there is no asset {terms.asset!r:.60} that you are paid for")
        powers_kw = list(map(assets.power_kw, assets.quote(platform, trader.name, terms).calls))
        node, seller = contract.asset.node, terms.asset
    else:
        node, powers_kw = checked_name(terms.node or "", "node"), [leg.power_kw or Decimal(0) for leg in legs]
        seller = _unit(platform, marketplace, trader, node, terms) if terms.unit else None
    if not store.live_markets.has_node(marketplace.name, node):
        raise ConflictError(f"the node {node!r:.60} is not in this market's network")
    own = (LiveLeg(leg.start, leg.direction, leg.price_eur_mwh, kw) for leg, kw in zip(legs, powers_kw, strict=True))
    return LiveOrder(trader.name, terms.id, terms.side, node, seller, terms.is_block, tuple(own), now)


def _require_open(platform: Platform, marketplace: Marketplace, terms: OrderTerms) -> None:
    first = first_open_start(platform)
    if closed := {leg.start for leg in terms.legs} - set(platform.store.live_markets.starts(marketplace.name, first)):
        start, gate = (
            platform.local(min(closed) - ahead).isoformat(timespec="minutes")
            for ahead in (timedelta(), platform.settings.live.closes_ahead)
        )
        if min(closed) < first:
            raise ConflictError(f"the gate for {start} closed at {gate}")
        raise ConflictError(f"{start} is not open, since the grid operator has given no set point for it")


def _unit(platform: Platform, marketplace: Marketplace, trader: Party, node: str, terms: OrderTerms) -> str:
    """Its name as a seller."""
    require(trader, Role.PROVIDER)
    store, unit = platform.store, checked_name(terms.unit or "", "unit")
    if len(seller := f"{trader.name}/{unit}") > MAX_SELLER_CHARS:
        raise RefusedError(f"with the provider's, the unit's name may have {MAX_SELLER_CHARS} characters")
    if node not in {each.node for each in store.marketplaces.prequalifications(marketplace.name, trader.name)}:
        raise ConflictError(f"you are not prequalified at {node!r:.60} of {marketplace.name!r}")
    signs = {leg.start: leg.direction.sign for leg in terms.legs}
    require_one_unit(platform, trader.name, unit, node, min(signs), max(signs))
    # A meter shows only the net change, so up and down at once could not be settled.
    taken = [(leg.start, leg.direction.sign) for _, e in store.live_orders.standing_of(seller) for leg in e.order.legs]
    for day in {DeliveryDay.containing(start, platform.timezone) for start in signs}:
        orders = store.orders.of_day(day.date, seller=seller)
        taken += [(day.time_of(each.step), 1 if each.power_kw > 0 else -1) for each in orders if not each.withdrawn]
    if opposed := [start for start, sign in taken if signs.get(start) == -sign]:
        raise ConflictError(
            f"{unit!r} is sold or offered in the other direction at {platform.local(min(opposed)):%H:%M}"
        )
    return seller
