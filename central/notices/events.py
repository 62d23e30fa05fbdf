"""The events. Each has a text of its name in en.toml."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import Any, dataclass_transform

from central.market.live import LiveTrade, OrderState
from central.market.marketplace import AwardedPower, OfferState, Status, Tender, YellowOffer


class NoticeKind(StrEnum):
    NOTE = "note"
    TENDER_OPENED = "tender_opened"
    TENDER_CANCELLED = "tender_cancelled"
    OFFER_AWARDED = "offer_awarded"
    OFFER_REJECTED = "offer_rejected"
    GREEN = "green"
    YELLOW = "yellow"
    BOUGHT = "bought"
    RED = "red"
    TRADED = "traded"
    ORDERS_ENDED = "orders_ended"


Published = tuple[NoticeKind, Mapping[str, Any]]


@dataclass_transform(frozen_default=True)
class Event:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)

    def published(self) -> Published:
        """What the API and the webhooks give a program."""
        return NoticeKind.NOTE, {}


class Diagnosis(Event):
    """For the operator. It quotes an error, and so stays in English."""

    text: str


class AssetPrequalified(Event):
    asset: str


class MarketMissed(Event):
    pass


class ReplacementDelayed(Event):
    pass


class DemandMet(Event):
    pass


class Lacking(Event):
    component: str
    amount: float
    unit: str
    spans: Sequence["Span"]


class Span(Event):
    start: datetime
    end: datetime


class DemandUnmet(Event):
    lacks: Sequence[Lacking]


class OrdersRevised(Event):
    seller: str
    steps: int
    is_withdrawn: bool
    reason: str | None


class LivePowerRevised(Event):
    node: str
    is_withdrawn: bool
    powers: Sequence["PowerAt"]


class PowerAt(Event):
    power_kw: float
    start: datetime


class PromisesBroken(Event):
    kind: str
    grid_part: str
    kept_percent: float
    stated_percent: float


class DataMissing(Event):
    day: date
    steps: int
    last_day: date
    will_fail: bool


class DayCorrected(Event):
    day: date
    is_final: bool
    failed_steps: int
    revision: int
    month: str


class PhaseChanged(Event):
    marketplace: str
    span: Span
    status: Status
    kind: NoticeKind
    most_needed: Sequence[str]
    remainder: Sequence[Mapping[str, Any]] | None

    def published(self) -> Published:
        data = {"marketplace": self.marketplace, "start": self.span.start, "end": self.span.end, "status": self.status}
        return self.kind, data | ({} if self.remainder is None else {"remainder": self.remainder})


class TenderOpened(Event):
    tender: Tender

    def published(self) -> Published:
        return NoticeKind.TENDER_OPENED, asdict(self.tender)


class TenderCancelled(Event):
    tender: Tender

    def published(self) -> Published:
        return NoticeKind.TENDER_CANCELLED, asdict(self.tender)


class OfferDecided(Event):
    offer: YellowOffer
    awards: Sequence[AwardedPower]
    energy_kwh: float
    span: Span | None

    @property
    def stays_open(self) -> bool:
        return self.offer.state is OfferState.OPEN

    def published(self) -> Published:
        offer, kind = self.offer, NoticeKind.OFFER_AWARDED if self.awards else NoticeKind.OFFER_REJECTED
        names = {"marketplace": offer.marketplace, "offer": offer.id, "name": offer.terms.name}
        return kind, names | {"state": offer.state, "awards": self.awards}


class Traded(Event):
    marketplace: str
    trades: Sequence[LiveTrade]
    energy_kwh: float
    first: datetime

    def published(self) -> Published:
        return NoticeKind.TRADED, {"marketplace": self.marketplace, "trades": self.trades}


class LiveOrdersEnded(Event):
    marketplace: str
    orders: Sequence[str]
    state: OrderState
    reason: str | None

    def published(self) -> Published:
        return NoticeKind.ORDERS_ENDED, vars(self)
