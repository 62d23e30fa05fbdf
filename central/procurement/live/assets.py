"""What a contracted asset can sell beside its calls from all markets, by the same rules as in a clearing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from central.assets.restrictions import broken_restrictions, calls_of
from central.assets.units import Floats
from central.market.book import MAX_POWER_W
from central.market.case import Case
from central.market.live import OrderTerms, kw_of
from central.market.order import AssetState, Contract, Market, Order
from central.orders import settling
from central.orders.availability import LOOK_BACK_DAYS, as_offered
from central.orders.awards import new_order
from central.orders.monitoring import OfflineCheck, first_fit_step
from central.orders.residual_case import with_sellers_left
from central.orders.round_files import RoundSpec, Seller
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, RefusedError
from central.pooling.relief import award_level_percent
from protocol.day import DeliveryDay


@dataclass(frozen=True)
class Quote:
    """`calls` are the orders that the legs would become, by time. They have no buyer yet."""

    contract: Contract
    calls: list[Order]


def quote(platform: Platform, party: str, terms: OrderTerms, pending: Sequence[Order] = ()) -> Quote:
    """`pending` are sold, but not booked yet. Raises `RefusedError`."""
    contract = platform.store.contracts.named(terms.asset or "")
    if contract is None or contract.payee != party:
        raise ConflictError("the asset is no longer yours to offer")
    legs = sorted(terms.legs, key=lambda leg: leg.start)
    day = DeliveryDay.containing(legs[0].start, platform.timezone)
    steps, sign = [day.step_of(leg.start) for leg in legs], -contract.asset.kind.rules.power_sign
    if steps[-1] >= day.steps:
        raise RefusedError("an asset's limits are a day's, so its legs must lie in one day")
    if any(leg.direction.sign != sign for leg in legs):
        raise RefusedError(f"this asset can only go {'up' if sign > 0 else 'down'}")
    contract = _able(platform, contract, day, steps[0])
    asset, baseline_kw = contract.asset, _baseline_kw(platform, contract, day)
    if terms.cap_percent not in asset.caps_percent:
        raise ConflictError(f"the asset's levels are {', '.join(f'{cap:g}' for cap in asset.caps_percent)} %")
    standing, task = _called(platform, asset.name, day, pending)
    bare = Case(day, (), (), {}, platform.settings.market)
    (offer,) = with_sellers_left(bare, [asset], baseline_kw[None], standing, task).offers
    level = award_level_percent(asset.kind, terms.cap_percent)
    gives_kw = next((mode.high_kw for mode in offer.modes if mode.level_percent == level), np.zeros(day.steps))
    # Down to a whole watt, but not by a float's residue.
    powers_w = [int(1000 * gives_kw[step] + 1e-6) for step in steps]
    if not all(powers_w):
        raise ConflictError(
            f"the asset has nothing to give at {day.local_time_of(steps[powers_w.index(0)]):%H:%M}: it is called then"
            " or must pause, or its gateway has sent no baseline above that level"
        )
    if max(powers_w) > MAX_POWER_W:
        raise RefusedError(f"a leg may have at most {MAX_POWER_W // 1000} kW")
    if broken := list(broken_restrictions(offer.restrictions, calls_of(steps))):
        raise ConflictError(f"beside its other calls, this breaks what is left of the asset's limits: {broken[0]}")
    seller, limit_kw = Seller(party, contract.owner, contract.baseline_method), asset.limit_kw(terms.cap_percent)
    calls = [
        new_order(
            day.date,
            step,
            asset,
            seller,
            Market.LIVE,
            sign * power_w / 1000,
            float(leg.price_eur_mwh),
            limit_kw,
            float(baseline_kw[step]),
        )
        for leg, step, power_w in zip(legs, steps, powers_w, strict=True)
    ]
    return Quote(contract, calls)


def power_kw(call: Order) -> Decimal:
    return kw_of(round(1000 * abs(call.power_kw)))


def _able(platform: Platform, contract: Contract, day: DeliveryDay, first_step: int) -> Contract:
    store, asset = platform.store, contract.asset
    if contract.state is not AssetState.ACTIVE:
        raise ConflictError(f"the asset is {contract.state}")
    silence = OfflineCheck(platform, platform.listening_since())
    if isinstance(offered := as_offered(platform, contract, silence, day.time_of(first_step)), str):
        raise ConflictError(f"the asset cannot be counted on: {offered}")
    status = (store.gateway_status.of_assets(asset.gateway) or {}).get(asset.name)
    if first_step < first_fit_step(platform, day, contract, status, silence):
        raise ConflictError("the asset cannot be counted on: its gateway reports a hindrance")
    reliability = round(offered.reliability * settling.reliability(platform, day, asset.name)[asset.name], 4)
    return replace(contract, asset=replace(offered, reliability=reliability))


def _baseline_kw(platform: Platform, contract: Contract, day: DeliveryDay) -> Floats:
    """Signed, and 0 where none was reported."""
    asset, power_kw = contract.asset, np.zeros(day.steps)
    for step, power_w in platform.store.metering.baselines_w_of(asset.name, day).items():
        power_kw[step] = power_w / 1000
    return power_kw.clip(*asset.power_range_kw)


def _called(
    platform: Platform, asset: str, day: DeliveryDay, pending: Sequence[Order]
) -> tuple[list[Order], RoundSpec]:
    """Its orders of the day, and a task with those of the days around it."""
    days = map(day.shifted, range(-LOOK_BACK_DAYS, 2))
    orders = [order for each in days for order in platform.store.orders.of_day(each.date, seller=asset)]
    if any(order.day == day.date and order.counted_share < 1 for order in orders):
        raise ConflictError("the asset cannot be counted on: one of its calls that day was withdrawn or is at risk")
    orders = [order for order in (*orders, *pending) if order.seller == asset and not order.withdrawn]
    around = [day.step_of(platform.day(order.day).time_of(order.step)) for order in orders if order.day != day.date]
    task = RoundSpec(0, 0, 0.0, 0.0, neighbouring_steps={asset: around}, market=Market.LIVE)
    return [order for order in orders if order.day == day.date], task
