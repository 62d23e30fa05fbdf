"""Random networks and books."""

import random
from dataclasses import dataclass

import numpy as np

from central.market.book import Book, BookBid, Leg, ticks
from central.market.network import DcNetwork, NetworkLine


@dataclass(frozen=True)
class Shape:
    buses: int
    rings: int
    periods: int
    requests: int
    offers: int
    block_share: float = 0.3
    # Of the lines: how many have at most a bid's worth of room, or are overloaded.
    tight_share: float = 0.6


def random_book(shape: Shape, seed: int) -> Book:
    """Prices overlap and often tie, and the bids come in random order."""
    chance = random.Random(seed)
    ends = [(chance.randrange(max(bus - 6, 0), bus), bus) for bus in range(1, shape.buses)]
    ends += (tuple(chance.sample(range(shape.buses), 2)) for _ in range(shape.rings))
    bus_of = {f"n{bus}": bus for bus in range(shape.buses)}
    lines = [NetworkLine(f"l{at}", *pair, chance.uniform(0.05, 0.5), np.inf) for at, pair in enumerate(ends)]
    usual_kw = np.array([chance.randint(-60, 40) for _ in bus_of], dtype=np.float64)
    injection_kw = {period: usual_kw + [chance.randint(-5, 5) for _ in bus_of] for period in range(shape.periods)}
    flow_kw = np.abs(DcNetwork(bus_of, 0, tuple(lines)).flows_kw(usual_kw))
    spare_kw = [chance.randint(-5, 40) if chance.random() < shape.tight_share else 5000 for _ in lines]
    limited = (
        NetworkLine(line.name, line.from_bus, line.to_bus, line.x_pu, max(round(kw) + spare, 5))
        for line, kw, spare in zip(lines, flow_kw, spare_kw, strict=True)
    )
    bids = [random_bid(shape, chance, f"r{number}", is_offer=False) for number in range(shape.requests)]
    bids += (random_bid(shape, chance, f"o{number}", is_offer=True) for number in range(shape.offers))
    chance.shuffle(bids)
    return Book(DcNetwork(bus_of, 0, tuple(limited)), injection_kw, tuple(bids))


def random_bid(shape: Shape, chance: random.Random, name: str, *, is_offer: bool) -> BookBid:
    is_block, bus = is_offer and chance.random() < shape.block_share, chance.randrange(shape.buses)
    legs = tuple(
        Leg(
            f"{name}-{number}",
            is_offer,
            bus,
            chance.randrange(shape.periods),
            chance.choice((1, -1)),
            chance.randint(1, 4 if is_block else 8) * 10_000,
            ticks(chance.randint(24, 36) if is_offer else chance.randint(30, 42)),
        )
        for number in range(chance.randint(1, 3) if is_block else 1)
    )
    return BookBid(legs, name if is_block else None)
