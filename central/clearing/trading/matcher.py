"""Continuous trading: each bid trades on arrival as far as prices and lines allow, and the rest of it stands."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import groupby
from typing import Self

import numpy as np

from central.assets.units import DOWN, UP, Floats
from central.clearing.program import Bools
from central.clearing.trading.blocks import Barrier, Fill, change_by, first_in_line, within_limits
from central.clearing.trading.flows import Flows
from central.clearing.trading.jointly import joint_fills
from central.clearing.trading.queue import NO_RANK, Queue, QueueEntry
from central.market.book import Book, BookBid, Leg, Outcome, Trade

_TURNS_BEFORE_JOINING = 3


def flows_of(book: Book) -> Flows:
    return Flows(book.network, book.injection_kw, is_limited=book.variant.has_network, least_w=book.least_trade_w)


def trade_continuously(book: Book) -> Outcome:
    matcher = Matcher(flows_of(book))
    return Outcome.of_trades(trade for bid in book.bids for trade in matcher.submit(bid))


class Matcher:
    """Between two calls, nothing stands that could trade. `flows` must know the period of every leg.

    `admit` is asked just before a block trades, with the trades so far in this call. One that it refuses is dropped.
    """

    def __init__(self, flows: Flows, admit: Callable[[BookBid, list[Trade]], bool] | None = None) -> None:
        self.flows, self._admit = flows, admit
        self.last_match = 0
        self._arrivals = 0
        # By period, direction and whether it holds offers.
        self._queues: dict[tuple[int, int, bool], Queue] = defaultdict(Queue)
        # By bid.
        self._entries: dict[str, tuple[QueueEntry, ...]] = {}
        self._barriers: dict[str, Barrier] = {}
        # The periods to look at again, and whether single bids may have been unblocked there too.
        self._touched: dict[int, bool] = {}
        self._trades: list[Trade] = []
        # By period: how often each pair of single bids has met in this call.
        self._met: dict[int, Counter[tuple[QueueEntry, QueueEntry]]] = defaultdict(Counter)

    def copy(self) -> Self:
        twin = copy(self)
        twin.flows, twin._entries, twin._barriers = self.flows.copy(), dict(self._entries), dict(self._barriers)
        twin._queues = defaultdict(Queue, {key: queue.copy() for key, queue in self._queues.items() if queue.entries})
        twin._touched, twin._trades, twin._met = {}, [], defaultdict(Counter)
        return twin

    def submit(self, bid: BookBid) -> list[Trade]:
        entries = self._add(bid, None)
        if bid.block is not None:
            self._try_block(bid)
        else:
            tried: set[str] = set()
            while bid.id in self._entries and self._try_single(entries[0], tried):
                pass
        return self._settled()

    def cancel(self, bid_id: str) -> None:
        """Does nothing if it no longer stands."""
        self._barriers.pop(bid_id, None)
        for entry in self._entries.pop(bid_id, ()):
            at = (queue := self._queue_of(entry.leg)).position(entry)
            queue.take(at, queue.left_w[at])

    def restore(self, bid: BookBid, left_w: int | None = None) -> None:
        """Puts back a standing bid, oldest first, without trading. End with `review`."""
        self._add(bid, left_w)

    def set_point(self, period: int, injection_kw: Floats, traded: Iterable[tuple[Leg, int]]) -> None:
        """`traded` are the period's fills so far, which come on top. End with `review`."""
        self.flows.set_point(period, injection_kw)
        for leg, power_w in traded:
            self.flows.move(period, self.flows.shift[leg.bus] * (leg.injection_sign * power_w))

    def review(self) -> list[Trade]:
        """Tries everything that stands."""
        self._touched = {period: True for period, _, _ in self._queues}
        for entries in list(self._entries.values()):
            if entries[0].bid.block is not None:
                self._try_block(entries[0].bid)
        return self._settled()

    def standing(self) -> Iterator[tuple[BookBid, Leg, int]]:
        """Each leg with the watts left of it, queue by queue in order of priority."""
        for _, queue in sorted(self._queues.items()):
            yield from (
                (entry.bid, entry.leg, left_w) for entry, left_w in zip(queue.entries, queue.left_w, strict=True)
            )

    def stands(self, bid_id: str) -> bool:
        return bid_id in self._entries

    def crosses(self, leg: Leg) -> bool:
        """Whether a standing counterpart's price suits it."""
        return self._against(leg).crossing(leg) > 0

    def _queue_of(self, leg: Leg) -> Queue:
        return self._queues[leg.period, leg.sign, leg.is_offer]

    def _against(self, leg: Leg) -> Queue:
        return self._queues[leg.period, leg.sign, not leg.is_offer]

    def _add(self, bid: BookBid, left_w: int | None) -> tuple[QueueEntry, ...]:
        self._arrivals += 1
        self._entries[bid.id] = entries = tuple(QueueEntry(leg, bid, self._arrivals) for leg in bid.legs)
        for entry in entries:
            self._queue_of(entry.leg).add(entry, left_w or entry.leg.power_w)
        return entries

    def _try_single(self, entry: QueueEntry, tried: set[str]) -> bool:
        """Makes its best possible match. Blocks that it reaches and cannot complete are added to `tried`."""
        others = self._against(entry.leg)
        if not (count := others.crossing(entry.leg)):
            return False
        is_open = self.flows.open_buses(entry.leg)[np.array(others.buses[:count])]
        is_worth_trying = is_open | np.array(others.is_block[:count], dtype=bool)
        for other in [others.entries[at] for at in is_worth_trying.nonzero()[0].tolist()]:
            if other.bid.id in tried or not entry.may_trade_with(other):
                continue
            if other.bid.block is None:
                self._trade_pair(*((entry, other) if entry.leg.is_offer else (other, entry)))
                return True
            tried.add(other.bid.id)
            if not self._stays_barred(other.bid, entry.leg) and self._try_block(other.bid):
                return True
        return False

    def _stays_barred(self, block: BookBid, request: Leg) -> bool:
        if (barrier := self._barriers.get(block.id)) is None:
            return False
        self._barriers[block.id] = barrier = barrier.beside(request)
        return barrier.stands(self.flows.room(barrier.period))

    def _trade_pair(self, offer: QueueEntry, request: QueueEntry) -> None:
        met = self._met[offer.leg.period]
        met[offer, request] += 1
        if met[offer, request] % _TURNS_BEFORE_JOINING == 0:
            pairs = [pair for pair in met if all(self.stands(entry.bid.id) for entry in pair)]
            if fills := joint_fills(
                pairs, {entry: self._left_w(entry) for pair in pairs for entry in pair}, self.flows
            ):
                self._execute([fills])
                return
        wanted_w = min(self._left_w(offer), self._left_w(request))
        self._execute([[(offer, request, self.flows.most_w(offer.leg, request.leg, wanted_w))]])

    def _try_block(self, bid: BookBid) -> bool:
        earlier, plans = self._barriers.pop(bid.id, None), []
        by_period = sorted(self._entries[bid.id], key=lambda entry: entry.leg.period)
        for period, own in groupby(by_period, lambda entry: entry.leg.period):
            legs, requests = list(own), {sign: self._queues[period, sign, False] for sign in (UP, DOWN)}
            if (fills := first_in_line(legs, requests)) is None:
                return False
            plans.append((period, fills, legs, requests))
        chosen = {}
        for period, fills, legs, requests in sorted(plans, key=lambda plan: not earlier or plan[0] != earlier.period):
            if isinstance(found := within_limits(fills, legs, requests, self.flows, earlier), Barrier):
                self._barriers[bid.id] = found
                return False
            chosen[period] = found
        if self._admit and not self._admit(bid, self._trades):
            self.cancel(bid.id)
            return False
        self._execute([chosen[period] for period in sorted(chosen)])
        return True

    def _left_w(self, entry: QueueEntry) -> int:
        queue = self._queue_of(entry.leg)
        return queue.left_w[queue.position(entry)]

    def _execute(self, by_period: list[list[Fill]]) -> None:
        self.last_match += 1
        for fills in by_period:
            period = fills[0][0].leg.period
            has_unblocked = self.flows.move(period, change_by(fills, self.flows))
            self._touched[period] = has_unblocked or self._touched.get(period, False)
            for offer, request, power_w in fills:
                older = offer if offer.age < request.age else request
                self._trades.append(Trade(self.last_match, offer.leg, request.leg, power_w, older.leg.price))
                for entry in (offer, request):
                    if (queue := self._queue_of(entry.leg)).take(queue.position(entry), power_w):
                        self._entries.pop(entry.bid.id, None)

    def _settled(self) -> list[Trade]:
        """Tries the standing offers again: the earliest period first, up before down, and then by priority."""
        while self._touched:
            period = min(self._touched)
            if not any(map(self._try_again, self._unblocked(period, self._touched[period]))):
                del self._touched[period]
        trades, self._trades = self._trades, []
        self._met.clear()
        return trades

    def _try_again(self, offer: QueueEntry) -> bool:
        if offer.bid.block is None:
            return self._try_single(offer, set())
        return self.stands(offer.bid.id) and self._try_block(offer.bid)

    def _has_open_request(self, offers: Queue, count: int, requests: Queue) -> Bools:
        """For the first offers: whether a request suits its price at a bus that the network lets it reach."""
        first = offers.entries[0].leg
        own, own_ranks = offers.best_at_each_bus(count)
        theirs, their_ranks = requests.best_at_each_bus(requests.crossing(first))
        is_crossing = own_ranks[:, None] <= -their_ranks
        if first.sign == UP:
            offer, request = self.flows.open_pairs(first.period, own, theirs, is_crossing)
        else:
            request, offer = self.flows.open_pairs(first.period, theirs, own, is_crossing.T)
        highest = np.full(own[-1] + 1, -NO_RANK)
        np.maximum.at(highest, own[offer], -their_ranks[request])
        return np.asarray(np.array(offers.ranks[:count]) <= highest[np.array(offers.buses[:count])])

    def _unblocked(self, period: int, with_singles: bool) -> Iterator[QueueEntry]:
        """The offers for which the network may have room by now."""
        room = self.flows.room(period)
        for sign in (UP, DOWN):
            offers, requests = self._queues[period, sign, True], self._queues[period, sign, False]
            if not requests.entries or not (count := offers.crossing(requests.entries[0].leg)):
                continue
            is_due = np.array(offers.is_block[:count], dtype=bool)
            if with_singles:
                is_due |= self._has_open_request(offers, count, requests)
            for entry in [offers.entries[at] for at in is_due.nonzero()[0].tolist()]:
                barrier = self._barriers.get(entry.bid.id)
                if entry.bid.block is None or (barrier and barrier.period == period and not barrier.stands(room)):
                    yield entry
