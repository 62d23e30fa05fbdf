"""How long one single order takes with 10,000 bids standing, beside one DC power flow solved anew."""

import random
import sys
import time
import timeit
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.books import Shape, random_bid, random_book
from central.clearing.trading.matcher import Matcher, flows_of
from central.market.book import ticks
from central.studies import trading

_STANDING, _TIMED = 10_000, 3_000
# By the number of rings, the share of lines that are tight or overloaded, and the number of periods.
_SHAPES = [
    Shape(300, rings, periods, 0, 0, 0.1, tight_share)
    for rings, tight_share, periods in ((0, 0.03, 24), (0, 0.2, 24), (0, 0.2, 1), (20, 0.03, 24), (20, 0.2, 24))
]


def _row(shape: Shape) -> str:
    book, chance = random_book(shape, 1), random.Random(2)
    baseline_ms = 1000 * min(timeit.repeat(lambda: replace(book.network).flows_kw(book.injection_kw[0]), number=1))
    matcher, standing, times_ms, traded, number = Matcher(flows_of(book)), list[str](), list[float](), 0, 0
    while len(times_ms) < _TIMED:
        number += 1
        bid = random_bid(shape, chance, str(number), is_offer=chance.random() < 0.5)
        if is_filling := len(standing) < _STANDING:
            # Further apart in price, so that the book fills up.
            away = ticks(chance.randint(0, 12)) * (1 if bid.legs[0].is_offer else -1)
            bid = replace(bid, legs=tuple(replace(leg, price=leg.price + away) for leg in bid.legs))
        began_s = time.perf_counter()
        trades = matcher.submit(bid)
        if not is_filling and bid.block is None:
            times_ms.append((time.perf_counter() - began_s) * 1000)
            traded += bool(trades)
        standing.append(bid.id)
        if number % 20 == 0:
            standing = list(filter(matcher.stands, standing))
    median, high, worst = np.percentile(times_ms, (50, 99, 100))
    figures = f"{traded / _TIMED:.0%} | {median:.2f} | {high:.2f} | {worst:.1f} | {high / baseline_ms:.2f}"
    return f"| {shape.rings} | {shape.tight_share:.0%} | {shape.periods} | {figures} |"


def main(folders: list[Path]) -> None:
    """Also times each given book, from reading it to the checked outcome."""
    for folder in folders:
        began_s = time.perf_counter()
        trading.by_matching(trading.load_book(folder))
        print(f"{folder.name}: {time.perf_counter() - began_s:.3f} s")
    print(
        "| Rings | Tight lines | Periods | Orders that trade | Median, ms | 99 %, ms | Slowest, ms | 99 % / baseline |"
    )
    print("|--:|--:|--:|--:|--:|--:|--:|--:|")
    for shape in _SHAPES:
        print(_row(shape), flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
