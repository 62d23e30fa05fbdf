"""The one way to add orders. All markets draw on the same sellers, and none may wait for another's clearing.

So a market notes the booked orders, and clears what sellers may still do (`residual_case.with_sellers_left`).
Booking then fails if another market has got in between, and the market starts again.
The live market decides and books in one transaction, so nothing can get in between there.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path

from central.formats.day_ahead.terms import restrictions_in
from central.market.order import Market, Order
from central.orders.availability import last_call_ends
from central.orders.live_expiry import drop_sold_elsewhere
from central.orders.monitoring import OfflineCheck, unfit_assets
from central.orders.round_files import ORDER, RoundSpec
from central.platform.platform import Platform
from central.pooling.abilities import limited_to_device
from protocol.day import STEP, DeliveryDay

# The day-ahead market numbers its own rounds, below this.
_FIRST_OTHER_ROUND = 10_000
# Live trades may never pause, so a clearing starts again for them only this often.
_RESTARTS_FOR_LIVE = 2


class BookingConflictError(Exception):
    """What the orders were worked out from no longer holds. Nothing was booked."""


def book_orders(platform: Platform, day: date, orders: Iterable[Order]) -> int:
    """Stores the orders, has them dispatched, and returns their number.

    Orders of any but the day-ahead market get their round here.
    """
    store, sold, on = platform.store, set[tuple[str, datetime]](), platform.day(day)

    def numbered(order: Order) -> Order:
        if order.gateway is None and order.market is not Market.LIVE:
            sold.add((order.seller, on.time_of(order.step)))
        return order if order.market is Market.DAY_AHEAD else replace(order, round=number)

    with store.transaction():
        number = max(_FIRST_OTHER_ROUND, store.orders.last_round(day) + 1)
        count = store.orders.add(map(numbered, orders))
        store.orders.mark_pending(day, "dispatch")
        if sold:
            drop_sold_elsewhere(platform, sold)
    return count


class Booking:
    """Make it before reading anything that the orders will depend on."""

    def __init__(self, platform: Platform, day: DeliveryDay, restarts: int = 0) -> None:
        self._platform, self._store, self.day = platform, platform.store, day
        self._yields_to_live = restarts < _RESTARTS_FOR_LIVE
        # The sellers whose orders `book` has left out, because they have traded live meanwhile.
        self.left_out: set[str] = set()
        self._rounds = {each: self._store.orders.rounds(each.date) for each in map(day.shifted, (-1, 0, 1))}

    @property
    def has_other_markets(self) -> bool:
        """Whether any but the day-ahead market has bought for this day or one beside it."""
        return any(market is not Market.DAY_AHEAD for rounds in self._rounds.values() for market in rounds.values())

    def restrict(self, task: RoundSpec, silence: OfflineCheck) -> RoundSpec:
        """With the sellers that are unfit or have failed, and everybody's calls on the days before and after."""
        platform, day, watch = self._platform, self.day, self._store.monitoring
        ends = last_call_ends(platform, day)
        steps = defaultdict(list, {seller: [day.step_of(end) - 1] for seller, end in ends.items()})
        for seller, (first, _) in watch.first_and_last_steps(day.shifted(1).date).items():
            steps[seller].append(day.steps + first)
        unfit = unfit_assets(platform, day, silence) | dict.fromkeys(watch.revised_sellers(day.date), day.steps)
        return replace(task, first_steps=unfit, neighbouring_steps=steps)

    def write_standing(self, path: Path) -> str:
        """Returns the file's digest. An order that is revised meanwhile makes another round due."""
        digest = hashlib.sha256()
        with path.open("wb") as file:
            for order in self._store.orders.each_of_day(self.day.date):
                if not order.withdrawn:
                    file.write(line := ORDER.dump_json(order) + b"\n")
                    digest.update(line)
        return digest.hexdigest()

    def book(self, orders: Iterable[Order], nodes: Collection[str] | None = None) -> int:
        """Like `book_orders`, but raises `BookingConflictError`.

        `nodes` are those at which another's orders would have changed what is needed; `None` is all of them.
        """
        with self._store.transaction():
            others = self._booked_since()
            if not self._yields_to_live:
                orders = self._without(orders, [other for other in others if other.market is Market.LIVE])
                others = [other for other in others if other.market is not Market.LIVE]
            return book_orders(self._platform, self.day.date, self._unless_overtaken(orders, others, nodes))

    def _without(self, orders: Iterable[Order], live: list[Order]) -> Iterator[Order]:
        """A provider's units at one node may be one unit under two names."""
        sellers = {other.seller for other in live}
        places = {(other.payee, other.node) for other in live if other.gateway is None}
        for order in orders:
            if order.seller in sellers or (order.gateway is None and (order.payee, order.node) in places):
                self.left_out.add(order.seller)
            else:
                yield order

    def _booked_since(self) -> list[Order]:
        orders = self._store.orders
        return [
            order
            for day, known in self._rounds.items()
            for order in orders.of_rounds(day.date, orders.rounds(day.date).keys() - known.keys())
        ]

    def _unless_overtaken(
        self, orders: Iterable[Order], others: list[Order], nodes: Collection[str] | None
    ) -> Iterator[Order]:
        day, pause_steps = self.day, cache(self._pause_steps)
        steps = defaultdict(list)
        for other in others:
            if other.day == day.date and (nodes is None or other.node in nodes):
                raise BookingConflictError
            steps[other.seller].append((self._platform.day(other.day).start - day.start) // STEP + other.step)
        for order in orders:
            for step in steps.get(order.seller, ()):
                if 0 <= step < day.steps or abs(step - order.step) <= pause_steps(order.seller):
                    raise BookingConflictError
            yield order

    def _pause_steps(self, seller: str) -> int:
        if contract := self._store.contracts.named(seller):
            status = (self._store.gateway_status.of_assets(contract.asset.gateway) or {}).get(seller)
            return (limited_to_device(contract.asset, status) if status else contract.asset).restrictions.pause_steps
        bids = (self._store.submissions.bid(day.date, seller) for day in self._rounds)
        return max((restrictions_in(bid.rows[0]).pause_steps for bid in bids if bid), default=0)


def first_open_step(platform: Platform, day: DeliveryDay) -> int:
    """The first step that starts late enough to be bought now."""
    return day.first_step_from(platform.clock.now() + timedelta(minutes=platform.settings.watch.lead_min))
