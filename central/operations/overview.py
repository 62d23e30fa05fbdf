"""What is summed up for a reader: a day's orders as totals and as calls, and the fleet by what needs attention."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from itertools import groupby

from central.assets.units import MWH_PER_KW_STEP
from central.market.order import Order
from central.market.party import Party, Role
from central.operations.assets import contract_for
from central.operations.results import list_orders
from central.platform.platform import Platform
from central.platform.refusals import own_name, require
from central.store.fleet.gateways import GatewayState
from central.store.fleet.schedules import SentCall
from protocol.day import STEP_H

_PAST_ANY_STEP = 1000


class GatewayHealth(StrEnum):
    """The most pressing comes first."""

    SILENT = "silent"
    UNACKNOWLEDGED = "unacknowledged"
    ASSET_TROUBLE = "asset_trouble"
    NOT_ENROLLED = "not_enrolled"
    HEALTHY = "healthy"
    REVOKED = "revoked"


@dataclass(frozen=True)
class Purchases:
    """Without what was withdrawn. The lists run over the day's steps, and are signed."""

    up_kw: list[float]
    down_kw: list[float]
    cost_eur: float

    @property
    def energy_kwh(self) -> float:
        return (sum(self.up_kw) - sum(self.down_kw)) * STEP_H


@dataclass(frozen=True)
class OrderedCall:
    """An unbroken run of one seller's orders that were bought together and stand alike."""

    orders: tuple[Order, ...]

    @property
    def first(self) -> Order:
        return self.orders[0]

    @property
    def steps(self) -> range:
        return range(self.first.step, self.orders[-1].step + 1)

    @property
    def peak_kw(self) -> float:
        return max((order.power_kw for order in self.orders), key=abs)

    @property
    def energy_kwh(self) -> float:
        return sum(abs(order.power_kw) for order in self.orders) * STEP_H

    @property
    def cost_eur(self) -> float:
        return sum(map(_cost_eur, self.orders))


def purchases(platform: Platform, actor: Party, day: date) -> Purchases:
    require(actor, Role.OPERATOR, Role.PROVIDER, Role.OWNER)
    steps = platform.day(day).steps
    up_kw, down_kw = [0.0] * steps, [0.0] * steps
    cost_eur = 0.0
    for step, power_kw, priced, fixed_eur in platform.store.orders.totals(day, own_name(actor)):
        (up_kw if power_kw > 0 else down_kw)[step] = power_kw
        cost_eur += priced * MWH_PER_KW_STEP + fixed_eur
    return Purchases(up_kw, down_kw, cost_eur)


def list_calls(
    platform: Platform, actor: Party, day: date, after: str, most: int
) -> list[tuple[str, list[OrderedCall]]]:
    """By seller; `after` and `most` count sellers, so that no call is cut in two."""
    found: list[tuple[str, list[OrderedCall]]] = []
    while len(found) < most and (ahead := list_orders(platform, actor, day, after=(after, _PAST_ANY_STEP, 0), most=1)):
        after = ahead[0].seller
        found.append((after, calls_in(list_orders(platform, actor, day, seller=after))))
    return found


def calls_in(orders: Iterable[Order]) -> list[OrderedCall]:
    """The orders are of one seller and day, by step."""
    alike: dict[object, list[Order]] = defaultdict(list)
    for order in orders:
        alike[order.round, order.power_kw > 0, order.withdrawn, order.counted_share < 1, order.reason].append(order)
    calls = [call for same in alike.values() for call in _unbroken(same)]
    return sorted(calls, key=lambda call: (call.first.step, call.first.round))


def sent_calls(platform: Platform, actor: Party, asset: str, day: date) -> list[SentCall]:
    """What the asset's gateway was sent for the day, with its answers."""
    contract_for(platform, actor, asset)
    delivery = platform.day(day)
    sent = platform.store.schedules.calls(delivery.shifted(-1).start, delivery.end)
    return [each for each in sent if each.call.asset == asset and each.call.end > delivery.start]


def gateways_by_health(platform: Platform, actor: Party) -> dict[GatewayHealth, list[str]]:
    """Each gateway once, under the first that fits it. It reads no messages, so it stays quick for a large fleet."""
    require(actor, Role.OPERATOR)
    store, now = platform.store, platform.clock.now()
    since = now - timedelta(minutes=platform.settings.watch.silent_after_min)
    heard = {name for name, at in store.fleet.last_heard().items() if at >= since}
    unacknowledged, troubled = (
        store.schedules.unacknowledged_gateways(now),
        store.gateway_status.gateways_with_trouble(),
    )

    def health(name: str, state: GatewayState) -> GatewayHealth:
        if state is not GatewayState.ENROLLED:
            return GatewayHealth.REVOKED if state is GatewayState.REVOKED else GatewayHealth.NOT_ENROLLED
        if name not in heard:
            return GatewayHealth.SILENT
        if name in unacknowledged:
            return GatewayHealth.UNACKNOWLEDGED
        return GatewayHealth.ASSET_TROUBLE if name in troubled else GatewayHealth.HEALTHY

    found: dict[GatewayHealth, list[str]] = {each: [] for each in GatewayHealth}
    for name, state in sorted(store.fleet.states().items()):
        found[health(name, state)].append(name)
    return found


def _unbroken(orders: list[Order]) -> Iterator[OrderedCall]:
    for _, run in groupby(enumerate(orders), key=lambda pair: pair[1].step - pair[0]):
        yield OrderedCall(tuple(order for _, order in run))


def _cost_eur(order: Order) -> float:
    return abs(order.power_kw) * MWH_PER_KW_STEP * order.price_eur_mwh + order.fixed_eur
