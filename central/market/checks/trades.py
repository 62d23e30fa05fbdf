"""The solver-free check of a book's outcome. It shares no arithmetic with the matcher or the auction."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from central.assets.units import UP, Floats
from central.market.book import Book, Outcome, Trade

# Of a flow: room for floating point, and for the matcher's rounded shares.
_TOLERANCE_KW, _TOLERANCE_SHARE = 1e-5, 3e-8


def checked(book: Book, outcome: Outcome) -> Outcome:
    if faults := broken_trading_rules(book, outcome):
        raise RuntimeError("the trading broke the market's rules, so its result is withheld:\n" + "\n".join(faults))
    return outcome


def broken_trading_rules(book: Book, outcome: Outcome) -> list[str]:
    if unknown := sorted(outcome.filled_w.keys() - book.legs.keys()):
        return [f"{name}: there is no such bid" for name in unknown]
    faults = [*_broken_bids(book, outcome), *_unbalanced(book, outcome)]
    if outcome.trades is not None:
        faults += _broken_trades(book, outcome, outcome.trades)
    if outcome.bound is not None and outcome.bound < outcome.welfare(book):
        faults.append("the bound is below the welfare, so it is no upper bound")
    if book.variant.has_network:
        faults += _overloads(book, outcome)
    return faults


def _broken_bids(book: Book, outcome: Outcome) -> Iterator[str]:
    for bid in book.bids:
        filled_w = [outcome.filled_w.get(leg.id, 0) for leg in bid.legs]
        for leg, power_w in zip(bid.legs, filled_w, strict=True):
            if not 0 <= power_w <= leg.power_w:
                yield f"{leg.id}: {book.mwh(power_w):f} MWh traded, but it bid {book.mwh(leg.power_w):f} MWh"
        if bid.block is not None and any(filled_w) and filled_w != [leg.power_w for leg in bid.legs]:
            yield f"block {bid.block} is traded only in part"


def _unbalanced(book: Book, outcome: Outcome) -> Iterator[str]:
    surplus_w = Counter[tuple[int, int]]()
    for name, power_w in outcome.filled_w.items():
        leg = book.legs[name]
        surplus_w[leg.period, leg.sign] += power_w if leg.is_offer else -power_w
    for (period, sign), power_w in sorted(surplus_w.items()):
        if power_w:
            direction = "up" if sign == UP else "down"
            yield f"period {period}, {direction}: offers and requests differ by {book.mwh(power_w):f} MWh"


def _broken_trades(book: Book, outcome: Outcome, trades: tuple[Trade, ...]) -> Iterator[str]:
    if Outcome.of_trades(trades).filled_w != {name: power_w for name, power_w in outcome.filled_w.items() if power_w}:
        yield "the trades do not add up to what the bids are said to have traded"
    place = {leg.id: (age, bid) for age, bid in enumerate(book.bids) for leg in bid.legs}
    match_of_block: dict[str, int] = {}
    for trade in trades:
        offer, request = trade.offer, trade.request
        (offer_age, seller), (request_age, buyer) = place[offer.id], place[request.id]
        name = f"the trade of {offer.id} with {request.id}"
        if not offer.is_offer or request.is_offer or (offer.period, offer.sign) != (request.period, request.sign):
            yield f"{name} is not between an offer and a request of one period and direction"
        if trade.power_w <= 0:
            yield f"{name} has no quantity"
        if offer.price > request.price:
            yield f"{name}: the offer asks more than the request bids"
        if trade.price != (offer if offer_age < request_age else request).price:
            yield f"{name} is not at the older bid's price"
        if seller.owner is not None and seller.owner == buyer.owner:
            yield f"{name} is one party's with itself"
        if seller.block is not None and match_of_block.setdefault(seller.block, trade.match) != trade.match:
            yield f"block {seller.block} is not traded at once"


def _overloads(book: Book, outcome: Outcome) -> Iterator[str]:
    """After each match, or else at the end."""
    network = book.network
    steps = [("the outcome", [(book.legs[name], power_w) for name, power_w in outcome.filled_w.items()])]
    if outcome.trades is not None:
        steps = [
            (f"match {match}", [(leg, one.power_w) for one in own for leg in (one.offer, one.request)])
            for match, own in groupby(outcome.trades, lambda trade: trade.match)
        ]
    flow_kw = {period: network.flows_kw(kw) for period, kw in book.injection_kw.items()}
    moved_kw = dict.fromkeys(flow_kw, 0.0)
    for name, fills in steps:
        before_kw: dict[int, Floats] = {}
        for leg, power_w in fills:
            before_kw.setdefault(leg.period, flow_kw[leg.period])
            flow_kw[leg.period] = flow_kw[leg.period] + network.ptdf[:, leg.bus] * (leg.injection_sign * power_w / 1000)
            moved_kw[leg.period] += abs(power_w) / 1000
        for period, was_kw in before_kw.items():
            kw, limit_kw = flow_kw[period], network.limit_kw
            beyond_kw = np.maximum(kw - np.maximum(limit_kw, was_kw), np.minimum(-limit_kw, was_kw) - kw)
            for line in np.flatnonzero(beyond_kw > _TOLERANCE_KW + _TOLERANCE_SHARE * moved_kw[period]):
                yield (
                    f"period {period}: {name} takes line {network.lines[line].name} from {was_kw[line]:.3f} to "
                    f"{kw[line]:.3f} kW, but its limit is {limit_kw[line]:g} kW"
                )
