"""A day's orders against the meters, seller by seller, so that a large fleet is never in memory at once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import attrgetter

from central.market.order import BaselineMethod, Order
from central.platform.platform import Platform
from central.settlement.baselines import SellerMeter
from central.settlement.findings import DeliveryFinding, Evidence, by_step, examine
from central.settlement.terms import SettlementSettings
from protocol.day import DeliveryDay

_FROZEN = (BaselineMethod.X_OF_Y, BaselineMethod.IRRADIANCE)


@dataclass(frozen=True)
class Measured:
    """One seller. `first` is its first standing order, and `orders` are all of them by step."""

    first: Order
    orders: dict[int, list[Order]]
    findings: list[DeliveryFinding]
    meter: SellerMeter


def terms_of(platform: Platform, day: DeliveryDay) -> SettlementSettings:
    return platform.store.ledger.terms(day.date) or platform.settings.settlement


def irradiance_w_m2(platform: Platform, day: DeliveryDay, days_back: int = 0) -> dict[int, float]:
    """By step, where it is known."""
    steps = platform.store.weather.between(day.shifted(-days_back).start, day.end)
    return {day.step_of(step.start): step.ghi_w_m2 for step in steps if step.ghi_w_m2 is not None}


def measure(
    platform: Platform, day: DeliveryDay, sellers: Iterable[str] | None = None, *, is_final: bool = False
) -> Iterator[Measured]:
    """Those `sellers`, or all, that have a standing order. A day `is_final` when its correction window has ended."""
    store, terms, sun_w_m2 = platform.store, terms_of(platform, day), irradiance_w_m2(platform, day)
    if sellers is None:
        each_sellers: Iterable[list[Order]] = _by_seller(platform, day)
    else:
        each_sellers = (store.orders.of_day(day.date, seller=seller) for seller in sellers)
    for orders in filter(None, map(by_step, each_sellers)):
        first = next(iter(orders.values()))[0]
        is_asset = first.gateway is not None
        meter = store.settlement_inputs.meter(day, first.seller, is_asset=is_asset, accept_partial=terms.accept_partial)
        frozen = store.settlement_inputs.frozen(day.date, first.seller) if first.baseline_method in _FROZEN else None
        rated_w = store.settlement_inputs.rated_w(day.date, first.seller) if is_asset else 0
        protected = partial(store.settlement_inputs.protected, day, first.seller)
        evidence = Evidence(meter, frozen, sun_w_m2, day.steps, rated_w, protected)
        yield Measured(first, orders, examine(orders, evidence, terms, is_final=is_final), meter)


def _by_seller(platform: Platform, day: DeliveryDay) -> Iterator[list[Order]]:
    return (list(orders) for _, orders in groupby(platform.store.orders.each_of_day(day.date), attrgetter("seller")))
