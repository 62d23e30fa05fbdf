"""The ledger as people read it: exact decimals in kW, kWh and EUR. A month is written like 2026-01."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Self

from central.market.order import BaselineMethod
from central.settlement.ledger import LedgerLine, Sums

# A line's place in a list: its day, seller, step and revision.
LineKey = tuple[str, str, int, int]


class Side(StrEnum):
    PAYEE = "payee"
    BUYER = "buyer"


@dataclass(frozen=True, slots=True)
class Amounts:
    """`net_eur` is energy plus fixed less penalty. A payee gets it, and a buyer pays it.

    `kept_steps` and `broken_steps` count the measured quarter hours in which an asset had a limit.
    """

    ordered_kwh: Decimal
    delivered_kwh: Decimal
    deficiency_kwh: Decimal
    unverified_kwh: Decimal
    energy_eur: Decimal
    fixed_eur: Decimal
    penalty_eur: Decimal
    net_eur: Decimal
    kept_steps: int
    broken_steps: int

    @classmethod
    def of(cls, sums: Sums) -> Self:
        net_cents = sums.energy_cents + sums.fixed_cents - sums.penalty_cents
        return cls(
            ordered_kwh=_kwh(sums.ordered_wq),
            delivered_kwh=_kwh(sums.delivered_wq),
            deficiency_kwh=_kwh(sums.deficiency_wq),
            unverified_kwh=_kwh(sums.unverified_wq),
            energy_eur=_eur(sums.energy_cents),
            fixed_eur=_eur(sums.fixed_cents),
            penalty_eur=_eur(sums.penalty_cents),
            net_eur=_eur(net_cents),
            kept_steps=sums.kept_steps,
            broken_steps=sums.broken_steps,
        )


@dataclass(frozen=True, slots=True)
class Line:
    """One seller in one quarter hour. `month` is that of the statement which it is on.

    A correction names the revision of the same day, seller and step that it `corrects`. Its powers replace that
    line's, and its money is the difference. An unverified line has no `delivered_kw` and no `deficiency_kw`, until it
    has `lapsed`: its data did not come within the correction window, and it is booked as a total failure.

    A line with a `limit_kw` is paid by `limit_kept` and not by its baseline. Its `delivered_kw` is what is paid for:
    the order, or 0 if any step of its call failed.
    """

    day: date
    seller: str
    step: int
    revision: int
    corrects: int | None
    month: str
    payee: str
    verified: bool
    baseline_method: BaselineMethod
    ordered_kw: Decimal
    baseline_kw: Decimal | None
    metered_kw: Decimal | None
    delivered_kw: Decimal | None
    deficiency_kw: Decimal | None
    price_eur_mwh: Decimal
    penalty_eur_mwh: Decimal
    energy_eur: Decimal
    fixed_eur: Decimal
    penalty_eur: Decimal
    net_eur: Decimal
    limit_kw: Decimal | None
    limit_kept: bool | None
    lapsed: bool

    @property
    def key(self) -> LineKey:
        return self.day.isoformat(), self.seller, self.step, self.revision

    @classmethod
    def of(cls, day: date, seller: str, month: str, payee: str, booking: LedgerLine) -> Self:
        found = booking.finding
        is_judged = found.is_verified or found.lapsed
        delivered_w, deficiency_w = found.split_w
        return cls(
            day=day,
            seller=seller,
            step=found.step,
            revision=booking.revision,
            corrects=booking.corrects,
            month=month,
            payee=payee,
            verified=found.is_verified,
            baseline_method=found.method,
            ordered_kw=_kw(found.ordered_w),
            baseline_kw=None if found.baseline_w is None else _kw(found.baseline_w),
            metered_kw=None if found.metered_w is None else _kw(found.metered_w),
            delivered_kw=_kw(delivered_w) if is_judged else None,
            deficiency_kw=_kw(deficiency_w) if is_judged else None,
            price_eur_mwh=Decimal(found.price_ueur_mwh) / 10**6,
            penalty_eur_mwh=Decimal(found.penalty_ueur_mwh) / 10**6,
            energy_eur=_eur(booking.energy_cents),
            fixed_eur=_eur(booking.fixed_cents),
            penalty_eur=_eur(booking.penalty_cents),
            net_eur=_eur(booking.energy_cents + booking.fixed_cents - booking.penalty_cents),
            limit_kw=None if found.limit_w is None else _kw(found.limit_w),
            limit_kept=found.kept,
            lapsed=found.lapsed,
        )


@dataclass(frozen=True, slots=True)
class DayRow:
    """A delivery day's settlement, or from revision 1 on a correction of it."""

    day: date
    revision: int
    booked_at: datetime
    amounts: Amounts


@dataclass(frozen=True, slots=True)
class SellerRow:
    seller: str
    amounts: Amounts


@dataclass(frozen=True)
class StatementSummary:
    party: str
    month: str
    side: Side
    closed: bool
    total: Amounts

    @property
    def key(self) -> tuple[str, str]:
        return self.month, self.party


@dataclass(frozen=True)
class Statement(StatementSummary):
    """`days` add up to the total, and so do `sellers`, which a buyer does not get."""

    days: list[DayRow]
    sellers: list[SellerRow]


@dataclass(frozen=True)
class Earnings:
    """One asset's part of its payee's statement."""

    asset: str
    month: str
    payee: str
    closed: bool
    total: Amounts
    days: list[DayRow]


def month_of(day: date) -> str:
    return day.isoformat()[:7]


def month_after(month: str) -> str:
    year, number = map(int, month.split("-"))
    return month_of(date(year + number // 12, number % 12 + 1, 1))


def _eur(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def _kwh(energy_wq: int) -> Decimal:
    return Decimal(energy_wq) / 4000


def _kw(power_w: int) -> Decimal:
    return Decimal(power_w) / 1000
