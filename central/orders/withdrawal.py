"""Taking orders back, or ceasing to count on them. Either way the day then owes a replacement."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from central.market.order import Market, Order
from central.notices import events
from central.orders.live_expiry import drop_asset
from central.platform.platform import Platform


def withdraw_asset(platform: Platform, asset: str, reason: str, until: datetime | None = None) -> None:
    """From the running quarter hour on, with its live offers."""
    drop_asset(platform, asset, reason, until)
    today = platform.today()
    for day in (today, today.shifted(1)):
        ahead = platform.store.orders.of_day(day.date, seller=asset, from_step=day.step_of(platform.clock.now()))
        withdraw(platform, [order for order in ahead if until is None or day.time_of(order.step) < until], reason)


def withdraw(platform: Platform, orders: Sequence[Order], reason: str) -> None:
    """The orders are of one seller and day."""
    _revise(platform, [replace(o, withdrawn=True, counted_share=0.0, reason=reason) for o in orders if not o.withdrawn])


def mark_at_risk(platform: Platform, orders: Sequence[Order], share: float, reason: str) -> None:
    """The orders stand, since the gateway may still follow them, but only `share` of them counts as relief."""
    _revise(platform, [replace(o, counted_share=share, reason=reason) for o in orders if o.counted_share > share])


def _revise(platform: Platform, orders: list[Order]) -> None:
    if not orders:
        return
    first, store = orders[0], platform.store
    with store.transaction():
        store.orders.revise(orders)
        store.orders.mark_pending(first.day, "replacement")
        if first.withdrawn:
            store.orders.mark_pending(first.day, "dispatch")
        platform.notify(
            first.payee, first.day, events.OrdersRevised(first.seller, len(orders), first.withdrawn, first.reason)
        )
        # Nothing replaces a live trade, unless its buyer requests again.
        live, day = [order for order in orders if order.market is Market.LIVE], platform.day(first.day)
        for buyer in sorted({buyer for order in live for buyer in order.buyers}):
            powers = [
                events.PowerAt(order.power_kw, day.time_of(order.step)) for order in live if buyer in order.buyers
            ]
            platform.notify(buyer, day.date, events.LivePowerRevised(first.node, first.withdrawn, powers))
