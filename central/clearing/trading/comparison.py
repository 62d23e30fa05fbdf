"""Continuous trading over random orders of arrival, beside the auction, in the paper's four variants."""

import random
from dataclasses import replace

from central.clearing.deadline import Deadline
from central.clearing.trading.auction import hold_auction
from central.clearing.trading.matcher import trade_continuously
from central.market.book import Book, Comparison, Variant
from central.market.checks.trades import checked

VARIANTS = tuple(Variant(has_blocks, has_network) for has_network in (True, False) for has_blocks in (True, False))


def compare(book: Book, orders: int, seed: int, deadline: Deadline) -> list[Comparison]:
    """All bids are shuffled, requests too, and every variant gets the same orders. The time may cut their number."""
    books = [book.as_variant(variant) for variant in VARIANTS]
    comparisons = [Comparison(own, checked(own, hold_auction(own, deadline.share(0.15))), [], []) for own in books]
    chance = random.Random(seed)
    for _ in range(orders):
        shuffled = replace(book, bids=tuple(chance.sample(book.bids, len(book.bids))))
        for comparison in comparisons:
            own = shuffled.as_variant(comparison.book.variant)
            outcome = checked(own, trade_continuously(own))
            comparison.welfares.append(outcome.welfare(own))
            comparison.volumes_w.append(outcome.volume_w(own))
        if deadline.has_passed():
            break
    return comparisons
