"""How a standing order leaves the book without trading."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

from central.market.live import OrderState, Placed
from central.notices import events
from central.platform.platform import Platform
from protocol.day import STEP, step_start


def first_open_start(platform: Platform) -> datetime:
    """The clock decides, whether or not the service has got round to expiring."""
    return step_start(platform.clock.now() + platform.settings.live.closes_ahead) + STEP


def expire(platform: Platform, marketplace: str) -> None:
    """A block goes as a whole, with its first leg."""
    live = platform.store.live_orders
    if live.standing(marketplace, before := first_open_start(platform)):
        with platform.store.transaction():
            end(platform, marketplace, live.standing(marketplace, before), OrderState.EXPIRED, "the gate has closed")


def end(
    platform: Platform, marketplace: str, orders: Sequence[Placed], state: OrderState, reason: str | None = None
) -> None:
    """Call it in the transaction that has read the orders. With a `reason`, their parties are told."""
    if not orders:
        return
    markets = platform.store.live_markets
    record_end(platform, marketplace, orders, state, reason)
    before, after = markets.revision(marketplace), markets.revise(marketplace)
    if (held := platform.books.pop(marketplace, None)) and held.revision == before:
        for placed in orders:
            held.book.remove(placed.arrival)
        platform.books[marketplace] = held._replace(revision=after)


def record_end(
    platform: Platform, marketplace: str, orders: Sequence[Placed], state: OrderState, reason: str | None
) -> None:
    """The store's part of `end`."""
    platform.store.live_orders.update(replace(e, order=replace(e.order, state=state, reason=reason)) for e in orders)
    ids = defaultdict(list)
    for placed in orders if reason else ():
        ids[placed.order.party, platform.local(placed.order.start).date()].append(placed.order.id)
    for (party, day), own in ids.items():
        platform.notify(party, day, events.LiveOrdersEnded(marketplace, own, state, reason))


def drop_sold_elsewhere(platform: Platform, sold: Collection[tuple[str, datetime]]) -> None:
    """`sold` are units and quarter hours that another market has just bought. A live offer may be the same power."""
    live = platform.store.live_orders
    for seller in sorted({seller for seller, _ in sold} & live.standing_sellers()):
        for marketplace, placed in live.standing_of(seller):
            if any((seller, leg.start) in sold for leg in placed.order.legs):
                end(platform, marketplace, [placed], OrderState.DROPPED, "another market has bought from the unit")


def drop_unqualified(platform: Platform, marketplace: str, provider: str, node: str) -> None:
    standing = platform.store.live_orders.standing(marketplace)
    own = [each for each in standing if each.terms.unit and (each.order.party, each.order.node) == (provider, node)]
    end(platform, marketplace, own, OrderState.DROPPED, "the prequalification was revoked")


def drop_asset(platform: Platform, asset: str, reason: str, until: datetime | None) -> None:
    with platform.store.transaction():
        for marketplace, placed in platform.store.live_orders.standing_of(asset):
            if until is None or placed.order.start < until:
                end(platform, marketplace, [placed], OrderState.DROPPED, reason)


def drop_all(platform: Platform, reason: str) -> None:
    with platform.store.transaction():
        for marketplace in platform.store.live_markets.names():
            end(platform, marketplace, platform.store.live_orders.standing(marketplace), OrderState.DROPPED, reason)
