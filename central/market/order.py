"""What the platform has bought, from whom, and how far that relieves each problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

from central.assets.asset import Asset
from central.market.demand import Component


class BaselineMethod(StrEnum):
    NOMINATED = "nominated"
    X_OF_Y = "x_of_y"
    METER_BEFORE = "meter_before"
    IRRADIANCE = "irradiance"


class Market(StrEnum):
    DAY_AHEAD = "day_ahead"
    YELLOW = "yellow"
    LIVE = "live"


class AssetState(StrEnum):
    REGISTERED = "registered"
    PREQUALIFIED = "prequalified"
    ACTIVE = "active"
    SUSPENDED = "suspended"
    ENDED = "ended"


@dataclass(frozen=True, slots=True)
class Contract:
    """An asset on the platform. Only an active one is offered."""

    asset: Asset
    owner: str | None
    baseline_method: BaselineMethod = BaselineMethod.NOMINATED
    state: AssetState = AssetState.REGISTERED
    # An opt-out made at the platform; one made at the gateway is in its status.
    opted_out_until: datetime | None = None

    @property
    def payee(self) -> str:
        return self.asset.provider or self.owner or ""


@dataclass(frozen=True, slots=True)
class Order:
    """One seller's signed relief in one quarter hour. It adds to the orders of other rounds.

    Round 0 is the day-ahead clearing, its replacements count from 1, and other markets' rounds from 10,000.
    A seller is an asset, or a schedule offer, which is named `PROVIDER/OFFER` and has no `gateway`.
    """

    day: date
    step: int
    round: int
    seller: str
    gateway: str | None
    node: str
    payee: str
    owner: str | None
    power_kw: float
    # The most that an asset may feed in or draw meanwhile.
    limit_kw: float | None
    price_eur_mwh: float
    # A call's fixed price is on its first step. A yellow call adds to it where a higher lump sum was asked.
    fixed_eur: float
    # Signed, as nominated at gate closure; `None` for an offer that gave none.
    baseline_kw: float | None
    baseline_method: BaselineMethod
    # By grid operator: its share of the cost. They add up to 1.
    buyers: Mapping[str, float]
    # A withdrawn order is not dispatched, paid or penalised.
    withdrawn: bool = False
    # Below 1 once the platform doubts the order and buys a replacement. It still stands, and is settled by the meter.
    counted_share: float = 1.0
    reason: str | None = None
    market: Market = Market.DAY_AHEAD
    # Signed: an asset's part of the interval for the power that all those called with it would have had.
    baseline_low_kw: float | None = None
    baseline_high_kw: float | None = None


MAX_SELLER_CHARS = 200


# In A or V. Less is no cause for alarm, and would be written as 0.00.
LEAST_UNMET = 0.005


@dataclass(frozen=True)
class Relief:
    """The lists run over the day's steps, in A or V. `demand` and `ordered` are signed, `unmet` is not."""

    buyer: str
    component: Component
    demand: list[float]
    ordered: list[float]
    unmet: list[float]
    # By node: the effectivity at each step, or one value for all.
    effects: Mapping[str, list[float]]
    # A step, a sign, and how far the value may move that way.
    headroom: tuple[tuple[int, int, float], ...] = ()
    # `None` for a day-ahead problem.
    marketplace: str | None = None
