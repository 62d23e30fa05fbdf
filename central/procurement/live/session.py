"""One turn at a market's book: what it trades is stored, booked and notified in the same transaction.

A book in memory counts only while its revision is the store's. After a rollback, a kill, or another process's change it
is not, and the book is built anew from the store.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

from central.clearing.trading.live_book import Fill, LiveBook
from central.market.live import LiveTrade, OrderState, Placed, Side, kw_of, price_of
from central.market.marketplace import Marketplace
from central.market.offer import Offer
from central.market.order import BaselineMethod, Market, Order
from central.notices import events
from central.orders.awards import new_order
from central.orders.booking import book_orders
from central.orders.live_expiry import expire, record_end
from central.orders.round_files import Seller
from central.platform.platform import HeldBook, Platform
from central.platform.refusals import ConflictError, RefusedError
from central.procurement.live import assets
from protocol.day import STEP_H, DeliveryDay

# A new baseline may raise what an asset gives by this much. Beyond it, the flows would not be the traded ones.
_MOST_GROWTH = Decimal("1.1")


class Session:
    def __init__(self, platform: Platform, marketplace: Marketplace, book: LiveBook) -> None:
        self._platform, self._marketplace, self._book = platform, marketplace, book
        # Of the matcher's running call. The first is by asset order and start.
        self._admitted: dict[tuple[int, datetime], Order] = {}
        self._refused: list[tuple[Placed, str]] = []

    def submit(self, placed: Placed) -> None:
        self._record(self._book.submit(placed, self._admit))

    def review(self, set_points: Mapping[datetime, Mapping[str, float]]) -> None:
        for start, injection_kw in set_points.items():
            self._book.set_point(start, injection_kw)
        self._record(self._book.review(self._admit))

    def _admit(self, placed: Placed) -> bool:
        """Much may have happened to an asset since it was offered."""
        order = placed.order
        if placed.terms.asset is None:
            return True
        try:
            quote = assets.quote(self._platform, order.party, placed.terms, list(self._admitted.values()))
            pairs = list(zip(order.legs, quote.calls, strict=True))
            if quote.contract.asset.node != order.node or not all(
                leg.power_kw <= assets.power_kw(call) <= leg.power_kw * _MOST_GROWTH for leg, call in pairs
            ):
                raise ConflictError("the asset's power or its node has changed")
        except RefusedError as refusal:
            self._refused.append((placed, str(refusal)))
            return False
        self._admitted |= {(placed.arrival, leg.start): call for leg, call in pairs}
        return True

    def _record(self, fills: list[Fill]) -> None:
        for placed, reason in self._refused:
            self._book.remove(placed.arrival)
            record_end(self._platform, self._marketplace.name, [placed], OrderState.DROPPED, reason)
        if fills:
            self._platform.store.live_orders.update({fill.placed.arrival: fill.placed for fill in fills}.values())
            self._book_orders([fill for fill in fills if fill.placed.order.side is Side.OFFER])
            by_party = defaultdict(list)
            for fill in fills:
                by_party[fill.placed.order.party].append(fill)
            for party, own in by_party.items():
                self._store_and_notify(party, own)
        self._admitted, self._refused = {}, []

    def _book_orders(self, sold: Sequence[Fill]) -> None:
        """A round has one order for a seller and step, so its trades there are one, at their mean price."""
        alike: dict[tuple[str | None, datetime], list[Fill]] = defaultdict(list)
        for fill in sold:
            alike[fill.placed.order.seller, fill.leg.start].append(fill)
        by_day: dict[date, list[Order]] = defaultdict(list)
        for own in alike.values():
            calls, power_w = list(map(self._call, own)), sum(fill.power_w for fill in own)
            order = replace(
                calls[0],
                power_kw=own[0].leg.direction.sign * power_w / 1000,
                limit_kw=min((call.limit_kw for call in calls if call.limit_kw is not None), default=None),
                price_eur_mwh=float(price_of(round(Decimal(sum(f.price * f.power_w for f in own)) / power_w))),
                buyers={self._marketplace.grid_operator: 1.0},
            )
            by_day[order.day].append(order)
        for day, orders in by_day.items():
            book_orders(self._platform, day, orders)

    def _call(self, fill: Fill) -> Order:
        """Still without its power, price and buyer."""
        order, start = fill.placed.order, fill.leg.start
        if fill.placed.terms.asset:
            return self._admitted[fill.placed.arrival, start]
        day = DeliveryDay.containing(start, self._platform.timezone)
        baseline_kw = next(leg.baseline_kw for leg in fill.placed.terms.legs if leg.start == start)
        method = BaselineMethod.METER_BEFORE if baseline_kw is None else BaselineMethod.NOMINATED
        unit, party = Offer(order.seller or "", order.node, ()), Seller(order.party, None, method)
        known_kw = None if baseline_kw is None else float(baseline_kw)
        return new_order(day.date, day.step_of(start), unit, party, Market.LIVE, 0.0, 0.0, baseline_kw=known_kw)

    def _store_and_notify(self, party: str, fills: Sequence[Fill]) -> None:
        platform, name, live = self._platform, self._marketplace.name, self._platform.store.live_orders
        now, trades = platform.clock.now(), []
        for number, fill in enumerate(fills, live.last_number(name, party) + 1):
            order, leg = fill.placed.order, fill.leg
            where = order.id, order.side, order.node, leg.start, leg.direction
            trades.append(LiveTrade(party, number, now, *where, kw_of(fill.power_w), price_of(fill.price)))
        live.add_trades(name, trades)
        first = platform.local(min(trade.start for trade in trades))
        energy_kwh = sum(fill.power_w for fill in fills) / 1000 * STEP_H
        platform.notify(party, first.date(), events.Traded(name, trades, energy_kwh, first))


@contextmanager
def session(platform: Platform, marketplace: Marketplace) -> Iterator[Session]:
    """Make every refusal before it: after an error in here, the book must be built anew."""
    store, name = platform.store, marketplace.name
    with store.transaction():
        expire(platform, name)
        held, today = platform.books.pop(name, None), platform.today().date
        # Once a day, to be rid of the quarter hours that are over.
        if held and (held.revision, held.built_on) == (store.live_markets.revision(name), today):
            book = held.book
        else:
            book = _built(platform, marketplace)
        yield Session(platform, marketplace, book)
        platform.books[name] = HeldBook(book, store.live_markets.revise(name), today)


def _built(platform: Platform, marketplace: Marketplace) -> LiveBook:
    markets, live, name = platform.store.live_markets, platform.store.live_orders, marketplace.name
    network, since = markets.network(name), platform.today().start
    # An earlier network may have had more buses, but not in a quarter hour that is still open.
    traded_w = (each for each in live.traded_w(name, since) if each[1] in network.bus_of)
    book = LiveBook(network, traded_w, round(1000 * platform.settings.live.least_trade_kw))
    for placed in live.standing(name):
        book.restore(placed)
    set_points = {
        start: {node: kw for node, kw in injection_kw.items() if node in network.bus_of}
        for start, injection_kw in markets.set_points(name, since).items()
    }
    Session(platform, marketplace, book).review(set_points)
    return book
