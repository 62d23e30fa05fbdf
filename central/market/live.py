"""The live market's data types. Powers are whole watts and prices whole ticks, written as decimals."""

from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from enum import StrEnum
from functools import partial
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from central.assets.asset import CAPS_PERCENT
from central.market.book import LEAST_TRADE_W, MAX_POWER_W, MAX_PRICE_EUR_MWH, TICKS_PER_EUR_MWH
from central.market.marketplace import Direction
from protocol.day import step_start
from protocol.messages import Name

# The longest day.
MAX_LEGS = 100


def kw_of(power_w: int) -> Decimal:
    return Decimal(power_w) / 1000


def watts_of(power_kw: Decimal) -> int:
    return int(power_kw * 1000)


def price_of(ticks: int) -> Decimal:
    return Decimal(ticks) / TICKS_PER_EUR_MWH


def ticks_of(price_eur_mwh: Decimal) -> int:
    return int(price_eur_mwh * TICKS_PER_EUR_MWH)


def _exact(least: Decimal | int, most: Decimal | int, per_one: int, value: Decimal) -> Decimal:
    if not least <= value <= most:
        raise ValueError(f"it must be from {least} to {most}")
    if value != value.quantize(unit := Decimal(1) / per_one):
        raise ValueError(f"it must be a multiple of {unit:f}")
    return Decimal(int(value * per_one)) / per_one


def _quarter_hour(moment: datetime) -> datetime:
    if not 2000 <= moment.year < 2999 or moment != step_start(moment):
        raise ValueError("it must be the start of a quarter hour of the years 2000 to 2998")
    return moment.astimezone(UTC)


_MAX_KW = kw_of(MAX_POWER_W)
_Power = Annotated[Decimal, AfterValidator(partial(_exact, kw_of(LEAST_TRADE_W), _MAX_KW, 1000))]
_Baseline = Annotated[Decimal, AfterValidator(partial(_exact, -_MAX_KW, _MAX_KW, 1000))]
_Price = Annotated[Decimal, AfterValidator(partial(_exact, 0, MAX_PRICE_EUR_MWH, TICKS_PER_EUR_MWH))]


class Side(StrEnum):
    OFFER = "offer"
    REQUEST = "request"


class LegTerms(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    start: Annotated[AwareDatetime, AfterValidator(_quarter_hour)]
    direction: Direction
    price_eur_mwh: _Price
    power_kw: _Power | None = Field(default=None, description="Not for an asset, whose level gives the power.")
    baseline_kw: _Baseline | None = Field(default=None, description="A unit's, signed; by default the meter before.")


class OrderTerms(BaseModel):
    """A request names a node. An offer names a unit and its node, or a contracted asset."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$", description="Your own; a resend changes nothing.")
    side: Side
    # With `min_length`, pydantic would also call an order empty whose only leg has a fault.
    legs: tuple[LegTerms, ...] = Field(max_length=MAX_LEGS, json_schema_extra={"minItems": 1})
    block: bool = Field(default=False, description="Its legs trade wholly or not at all. An asset's always do.")
    node: Name | None = None
    unit: Name | None = Field(default=None, description="As in your day-ahead offers and your meter data.")
    asset: Name | None = None
    cap_percent: float = Field(default=0, description="The share of its rating that the asset keeps meanwhile.")

    @property
    def is_block(self) -> bool:
        return self.block or self.asset is not None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        is_offer, is_asset = self.side is Side.OFFER, self.asset is not None
        baselines = sum(leg.baseline_kw is not None for leg in self.legs)
        rules = {
            "an offer names either a unit or an asset": not is_offer or is_asset != bool(self.unit),
            "a request names no unit or asset, and is no block": is_offer or not (self.unit or self.is_block),
            "name the node, except for an asset": is_asset != bool(self.node),
            "give each leg a power_kw, except for an asset": all(is_asset != bool(leg.power_kw) for leg in self.legs),
            "give at least one leg": bool(self.legs),
            "only a block has several legs": self.is_block or len(self.legs) <= 1,
            "a quarter hour may have only one leg": len({leg.start for leg in self.legs}) == len(self.legs),
            "baseline_kw is for all of a unit's legs, or none": baselines in (0, len(self.legs) if self.unit else 0),
            "cap_percent is an asset's, and 0, 30 or 60": self.cap_percent in (CAPS_PERCENT if is_asset else (0,)),
        }
        if broken := [rule for rule, is_kept in rules.items() if not is_kept]:
            raise ValueError("; ".join(broken))
        return self


class OrderState(StrEnum):
    STANDING = "standing"
    FILLED = "filled"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    DROPPED = "dropped"


@dataclass(frozen=True)
class LiveLeg:
    start: datetime
    direction: Direction
    price_eur_mwh: Decimal
    power_kw: Decimal
    filled_kw: Decimal = Decimal(0)

    @property
    def left_w(self) -> int:
        return watts_of(self.power_kw - self.filled_kw)


@dataclass(frozen=True)
class LiveOrder:
    """`seller` is an offer's asset, or its `PROVIDER/UNIT`. The legs are in order of time."""

    party: str
    id: str
    side: Side
    node: str
    seller: str | None
    block: bool
    legs: tuple[LiveLeg, ...]
    submitted_at: datetime
    state: OrderState = OrderState.STANDING
    reason: str | None = None

    @property
    def start(self) -> datetime:
        return self.legs[0].start


@dataclass(frozen=True)
class Placed:
    """An order with what its party is not shown: a count of arrivals would tell of the others' orders."""

    arrival: int
    terms: OrderTerms
    order: LiveOrder


@dataclass(frozen=True)
class LiveTrade:
    """One party's side of a trade. `number` counts that party's trades, and `order` and `node` are its own."""

    party: str
    number: int
    at: datetime
    order: str
    side: Side
    node: str
    start: datetime
    direction: Direction
    power_kw: Decimal
    price_eur_mwh: Decimal


@dataclass(frozen=True, order=True)
class Level:
    """All that stands at one price, wherever and whoever's it is."""

    start: datetime
    direction: Direction
    side: Side
    price_eur_mwh: Decimal
    power_kw: Decimal


@dataclass(frozen=True)
class LiveMarket:
    """`open_starts` are the quarter hours that have a set point and whose gate is open."""

    marketplace: str
    closes_ahead_min: int
    open_starts: tuple[datetime, ...]
