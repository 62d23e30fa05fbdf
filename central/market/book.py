"""The two-sided market's bids and trades. Powers and prices are whole numbers, so that sums are exact."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Self

import numpy as np

from central.assets.units import Floats
from central.market.network import DcNetwork
from central.market.result import Status

# A price is in ticks of a millionth of 1 EUR/MWh.
TICKS_PER_EUR_MWH = 10**6
MAX_PRICE_EUR_MWH = 10**6
MAX_POWER_W = 10**9
MAX_FLOW_KW = 5e6
DERIVED_PREFIX = "derived-"
# Where the network leaves room for less, nothing is traded. It is the paper's tolerance.
LEAST_TRADE_W = 10


def ticks(price_eur_mwh: float) -> int:
    return round(price_eur_mwh * TICKS_PER_EUR_MWH)


@dataclass(frozen=True, slots=True)
class Leg:
    """Power for one period. Trading it in direction `sign` moves the injection that way at an offer's bus, and the
    other way at a request's."""

    id: str
    is_offer: bool
    bus: int
    period: int
    sign: int
    power_w: int
    price: int

    @property
    def injection_sign(self) -> int:
        return self.sign if self.is_offer else -self.sign

    @property
    def gain(self) -> int:
        """What a watt of it adds to the welfare, in ticks."""
        return -self.price if self.is_offer else self.price


@dataclass(frozen=True, slots=True)
class BookBid:
    """One leg that may fill in part, or a block: an offer whose legs trade wholly or not at all.

    Bids of one `owner` do not trade with each other.
    """

    legs: tuple[Leg, ...]
    block: str | None = None
    owner: str | None = None

    @property
    def id(self) -> str:
        return self.legs[0].id


@dataclass(frozen=True, slots=True)
class Trade:
    """The trades of one `match` happen at once: two single bids, a whole block, or pairs that need each other."""

    match: int
    offer: Leg
    request: Leg
    power_w: int
    price: int

    @property
    def welfare(self) -> int:
        """In watt-ticks."""
        return (self.request.price - self.offer.price) * self.power_w


@dataclass(frozen=True)
class Variant:
    has_blocks: bool = True
    has_network: bool = True

    def __str__(self) -> str:
        return f"{'blocks' if self.has_blocks else 'single bids'}, {'network' if self.has_network else 'no network'}"


@dataclass(frozen=True, eq=False)
class Book:
    """`bids` are in their order of arrival. `injection_kw` is the set point, by period and bus.

    The `derived` requests take back an emergency measure that the set point includes.
    """

    network: DcNetwork
    injection_kw: Mapping[int, Floats]
    bids: tuple[BookBid, ...]
    period_min: int = 60
    variant: Variant = Variant()
    derived: tuple[Leg, ...] = ()
    warnings: tuple[str, ...] = ()
    least_trade_w: int = LEAST_TRADE_W

    @cached_property
    def legs(self) -> dict[str, Leg]:
        return {leg.id: leg for bid in self.bids for leg in bid.legs}

    def as_variant(self, variant: Variant) -> Self:
        if variant.has_blocks:
            return replace(self, variant=variant)
        return replace(self, variant=variant, bids=tuple(BookBid((leg,)) for bid in self.bids for leg in bid.legs))

    def mwh(self, power_w: int) -> Decimal:
        return Decimal(power_w * self.period_min) / (60 * 10**6)

    def eur(self, watt_ticks: int) -> Decimal:
        return self.mwh(watt_ticks) / TICKS_PER_EUR_MWH

    def flows_before_and_after_kw(self, filled_w: Mapping[str, int]) -> dict[int, Floats]:
        """By period, then before and after, then line. Before is without any emergency measure, too."""
        both_kw = {period: np.array([kw, kw]) for period, kw in self.injection_kw.items()}
        for side, fills in enumerate(({leg.id: leg.power_w for leg in self.derived}, filled_w)):
            for name, power_w in fills.items():
                leg = self.legs[name]
                both_kw[leg.period][side, leg.bus] += leg.injection_sign * power_w / 1000
        return {period: self.network.flows_kw(kw) for period, kw in both_kw.items()}

    def emergency_mwh(self, filled_w: Mapping[str, int]) -> tuple[Decimal, Decimal]:
        """The shedding and curtailment without trading, and with it."""
        planned_w = sum(leg.power_w for leg in self.derived)
        return self.mwh(planned_w), self.mwh(planned_w - sum(filled_w.get(leg.id, 0) for leg in self.derived))


@dataclass(frozen=True)
class Outcome:
    """`filled_w` is by leg. An auction has no `trades`, but a `status` and a proven upper `bound` in watt-ticks."""

    filled_w: Mapping[str, int] = field(default_factory=dict)
    trades: tuple[Trade, ...] | None = None
    status: Status | None = None
    bound: int | None = None

    @classmethod
    def of_trades(cls, trades: Iterable[Trade]) -> Self:
        trades, filled_w = tuple(trades), defaultdict[str, int](int)
        for trade in trades:
            filled_w[trade.offer.id] += trade.power_w
            filled_w[trade.request.id] += trade.power_w
        return cls(dict(filled_w), trades)

    def welfare(self, book: Book) -> int:
        """In watt-ticks."""
        return sum(book.legs[name].gain * power_w for name, power_w in self.filled_w.items())

    def volume_w(self, book: Book) -> int:
        return sum(power_w for name, power_w in self.filled_w.items() if book.legs[name].is_offer)

    def payments(self, book: Book) -> dict[str, int]:
        """By leg, in watt-ticks: what an offer gets, or a request pays. In an auction that is its own bid."""
        if self.trades is None:
            return {name: book.legs[name].price * power_w for name, power_w in self.filled_w.items()}
        paid = defaultdict[str, int](int)
        for trade in self.trades:
            for leg in (trade.offer, trade.request):
                paid[leg.id] += trade.price * trade.power_w
        return dict(paid)


@dataclass(frozen=True)
class Extreme:
    """The `order` of arrival reaches `welfare`, and no order gets past `limit`. Both are in watt-ticks."""

    order: tuple[BookBid, ...]
    welfare: int
    limit: int

    @property
    def is_exact(self) -> bool:
        return self.welfare == self.limit


@dataclass(frozen=True)
class Comparison:
    """One variant's auction, and continuous trading's figures for each order of arrival."""

    book: Book
    auction: Outcome
    welfares: list[int]
    volumes_w: list[int]

    def welfare_shares_percent(self) -> list[float]:
        return _percent_of(self.welfares, self.auction.welfare(self.book))

    def welfare_percent(self) -> dict[str, float]:
        return _spread(self.welfare_shares_percent())

    def volume_percent(self) -> dict[str, float]:
        return _spread(_percent_of(self.volumes_w, self.auction.volume_w(self.book)))


def _percent_of(values: list[int], whole: int) -> list[float]:
    return [100 * value / whole if whole else 100.0 for value in values]


def _spread(values: list[float]) -> dict[str, float]:
    return {"mean": sum(values) / len(values), "least": min(values), "most": max(values)}
