"""The least and the greatest welfare that continuous trading reaches over the offers' orders of arrival.

All requests stand first. Each offer's arrival is a step of the real matcher, whose future depends only on what stands,
the flows and who is still to come. So working out each such state once is as exact as trying every order.
"""

import random
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from central.clearing.deadline import Deadline
from central.clearing.trading.auction import hold_auction
from central.clearing.trading.flows import Flows
from central.clearing.trading.matcher import Matcher, flows_of
from central.market.book import Book, BookBid, Extreme, Trade
from central.market.network import reached_from

WORST, BEST = -1, 1
# Linked offers beyond this many are searched, and so are fewer if their states outgrow the memory or the time.
MOST_EXACT_OFFERS = 14
_MOST_STATES = 300_000
_RANDOM_STARTS = 30
# A search ends after this many moves per offer without a gain.
_PATIENCE = 15


def welfare_bounds(book: Book, deadline: Deadline, seed: int) -> dict[int, Extreme]:
    """By `WORST` and `BEST`. The orders hold every bid of the book."""
    requests, flows = tuple(bid for bid in book.bids if not bid.legs[0].is_offer), flows_of(book)
    standing = _after(flows, requests)
    offers = [bid for bid in book.bids if bid.legs[0].is_offer]
    groups = sorted(_linked([bid for bid in offers if _may_trade(standing, bid)], book), key=len)
    parts = []
    for at, group in enumerate(groups):
        periods = {leg.period for bid in group for leg in bid.legs}
        own = [bid for bid in requests if bid.legs[0].period in periods]
        start, share = _after(flows, own), deadline.share(1 / (len(groups) - at))
        found = _exactly(start, group, share.share(0.7)) if len(group) <= MOST_EXACT_OFFERS else None
        if found is None:
            auction = hold_auction(replace(book, bids=(*own, *group)), share.share(0.3))
            limits, chance = {WORST: 0, BEST: auction.bound or 0}, random.Random(seed)
            found = {
                aim: _searched(start, group, aim, limits[aim], auction.filled_w.keys(), chance, share.share(part))
                for aim, part in ((WORST, 0.5), (BEST, 1.0))
            }
        parts.append(found)
    idle = [bid for bid in offers if not _may_trade(standing, bid)]
    return {
        aim: Extreme(
            (*requests, *(bid for part in parts for bid in part[aim].order), *idle),
            sum(part[aim].welfare for part in parts),
            sum(part[aim].limit for part in parts),
        )
        for aim in (WORST, BEST)
    }


def _after(flows: Flows, requests: Iterable[BookBid]) -> Matcher:
    matcher = Matcher(flows.copy())
    for bid in requests:
        matcher.submit(bid)
    return matcher


def _may_trade(matcher: Matcher, offer: BookBid) -> bool:
    """Once false it stays so, since no more requests come."""
    return all(map(matcher.crosses, offer.legs))


def _linked(offers: Sequence[BookBid], book: Book) -> list[list[BookBid]]:
    """Groups that cannot affect each other. Only blocks join periods, and only the network joins up and down."""
    markets: dict[Hashable, int] = {}
    own = [
        [markets.setdefault((leg.period, book.variant.has_network or leg.sign), len(markets)) for leg in bid.legs]
        for bid in offers
    ]
    links, group_of = {(places[0], other) for places in own for other in places}, dict[int, int]()
    groups: dict[int, list[BookBid]] = defaultdict(list)
    for bid, (first, *_) in zip(offers, own, strict=True):
        if first not in group_of:
            group_of |= dict.fromkeys(reached_from(first, links), first)
        groups[group_of[first]].append(bid)
    return list(groups.values())


def _gain(trades: Iterable[Trade]) -> int:
    return sum(trade.welfare for trade in trades)


class _OutgrownError(Exception):
    pass


def _exactly(start: Matcher, offers: Sequence[BookBid], deadline: Deadline) -> dict[int, Extreme] | None:
    periods = sorted({leg.period for bid in offers for leg in bid.legs})
    # By state and aim: the welfare still to come, and the order for it.
    known: dict[Hashable, dict[int, tuple[int, tuple[int, ...]]]] = {}

    def onward(matcher: Matcher, coming: Iterable[int]) -> dict[int, tuple[int, tuple[int, ...]]]:
        if not (coming := tuple(index for index in coming if _may_trade(matcher, offers[index]))):
            return {WORST: (0, ()), BEST: (0, ())}
        standing = tuple(
            (leg.id, left_w) for bid, leg, left_w in matcher.standing() if not leg.is_offer or _may_trade(matcher, bid)
        )
        state = coming, standing, b"".join(matcher.flows.spare(period).tobytes() for period in periods)
        if state not in known:
            if len(known) > _MOST_STATES // (1 + len(state[2]) // 1000) or deadline.has_passed():
                raise _OutgrownError
            ways = defaultdict(list)
            for index in coming:
                gain = _gain((after := matcher.copy()).submit(offers[index]))
                for aim, (later, order) in onward(after, (other for other in coming if other != index)).items():
                    ways[aim].append((gain + later, (index, *order)))
            known[state] = {WORST: min(ways[WORST]), BEST: max(ways[BEST])}
        return known[state]

    try:
        found = onward(start, range(len(offers)))
    except _OutgrownError:
        return None
    return {
        aim: Extreme(tuple(offers[index] for index in dict.fromkeys((*order, *range(len(offers))))), welfare, welfare)
        for aim, (welfare, order) in found.items()
    }


def _searched(
    start: Matcher,
    offers: list[BookBid],
    aim: int,
    limit: int,
    winners: Iterable[str],
    chance: random.Random,
    deadline: Deadline,
) -> Extreme:
    """From the best of some promising and some random orders, moves one offer at a time while that is no worse."""

    def score(order: Sequence[BookBid]) -> int:
        matcher = start.copy()
        return aim * sum(_gain(matcher.submit(bid)) for bid in order)

    won = set(winners)
    by_price = sorted(offers, key=lambda bid: aim * bid.legs[0].price)
    blocks_first = sorted(by_price, key=lambda bid: aim * (bid.block is None))
    starts = [sorted(blocks_first, key=lambda bid: aim * (bid.id not in won)), blocks_first, by_price]
    starts += (chance.sample(offers, len(offers)) for _ in range(_RANDOM_STARTS))
    scored = [(score(order), at) for at, order in enumerate(starts) if not at or not deadline.has_passed()]
    best, order, stale = max(scored)[0], starts[max(scored)[1]], 0
    while stale < _PATIENCE * len(offers) and best < aim * limit and not deadline.has_passed():
        moved = order.copy()
        moved.insert(chance.randrange(len(moved)), moved.pop(chance.randrange(len(moved))))
        reached = score(moved)
        stale = 0 if reached > best else stale + 1
        if reached >= best:
            best, order = reached, moved
    return Extreme(tuple(order), aim * best, aim * max(best, aim * limit))
