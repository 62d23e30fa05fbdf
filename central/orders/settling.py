"""Freezing baselines, settling a day, correcting it, and closing months."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import islice
from typing import TypeVar

from central.market.order import BaselineMethod
from central.market.party import SERVICE
from central.notices import events
from central.orders.metering import Measured, irradiance_w_m2, measure, terms_of
from central.platform.platform import Platform
from central.platform.refusals import ConflictError
from central.settlement.baselines import Frozen, irradiance_yield, x_of_y
from central.settlement.conduct import RELIABILITY_REACH_DAYS, flag_rises, performance, reliabilities
from central.settlement.ledger import Charges, book, total
from central.settlement.statement import Amounts, month_of
from central.store.money.ledger import Draft, LedgerEntry, SettlementConflictError
from protocol.day import DeliveryDay

_SELLERS_AT_ONCE = 200
_T = TypeVar("_T")


@dataclass
class _DayTotals:
    charges: Charges = field(default_factory=Charges)
    # These count lines by payee.
    lines: Counter[str] = field(default_factory=Counter)
    unverified: Counter[str] = field(default_factory=Counter)
    lapsed: Counter[str] = field(default_factory=Counter)
    flags: int = 0

    @property
    def net(self) -> str:
        return f"{Amounts.of(total(self.charges.by_buyer().values())).net_eur} EUR"


def prepare(platform: Platform, day: DeliveryDay) -> None:
    """Does the assets' part of `freeze` ahead, which is slow for a large fleet. Call it outside any transaction."""
    store, terms = platform.store, platform.settings.settlement
    if store.ledger.terms(day.date):
        return
    sun_w_m2 = irradiance_w_m2(platform, day, terms.irradiance_days + 1)

    def frozen(asset: str, method: BaselineMethod, rated_kw: float) -> Frozen | None:
        meter = store.settlement_inputs.meter(day, asset, is_asset=True, accept_partial=terms.accept_partial)
        if method is BaselineMethod.X_OF_Y:
            return x_of_y(day, meter, terms.x_of_y)
        return irradiance_yield(day, meter, sun_w_m2, terms.irradiance_days, round(1000 * rated_kw))

    for assets in _batches(store.settlement_inputs.unfrozen_assets(day.date)):
        baselines = [(asset, method, frozen(asset, method, rated_kw)) for asset, method, rated_kw in assets]
        with store.transaction():
            if store.ledger.terms(day.date):
                return
            store.settlement_inputs.freeze(day.date, baselines)


def freeze(platform: Platform, day: DeliveryDay) -> None:
    """Fixes the day's terms, and the baselines that come from history. A second call changes nothing."""
    store, terms = platform.store, platform.settings.settlement
    with store.transaction():
        prepare(platform, day)
        if store.ledger.fix_terms(day, terms):
            for offer in store.settlement_inputs.unfrozen_offers(day.date):
                meter = store.settlement_inputs.meter(day, offer, is_asset=False, accept_partial=False)
                store.settlement_inputs.freeze(
                    day.date, [(offer, BaselineMethod.X_OF_Y, x_of_y(day, meter, terms.x_of_y))]
                )


def settle(platform: Platform, day: DeliveryDay) -> str:
    """Books the day once, wholly or not at all. Call it outside any transaction, so that others can write meanwhile.

    Raises `ConflictError` if the day has not ended, or if another process takes it over.
    """
    ledger = platform.store.ledger
    if platform.clock.now() < day.end:
        raise ConflictError(f"{day.date} cannot be settled before it has ended")
    if ledger.is_settled(day.date):
        return f"{day.date} is already settled"
    ledger.fix_terms(day, platform.settings.settlement)
    try:
        if (draft := ledger.begin(day.date)).revision:
            return f"{day.date} is already settled"
        totals = _draw_up(platform, day, draft, measure(platform, day))
        detail = f"{totals.lines.total()} line(s), {totals.unverified.total()} unverified, {totals.net} net"
        with platform.store.transaction():
            _post(platform, day, draft, totals, "settle", detail)
            last, will_fail = _last_day_for_data(platform, day), terms_of(platform, day).demands_all_data
            for payee, count in totals.unverified.items():
                platform.notify(payee, day.date, events.DataMissing(day.date, count, last, will_fail))
    except SettlementConflictError as error:
        raise ConflictError(str(error)) from None
    return detail


def correct(platform: Platform) -> int:
    """Books what late or changed data makes of settled days, and returns the number of correction lines.

    It also ends the correction windows, booking what is still withheld as failed, and closes the months that are due.
    Call it outside any transaction.
    """
    ledger, lines = platform.store.ledger, 0
    for on, is_stale in ledger.correctable():
        day = platform.day(on)
        # Whoever has taken the day over also finishes it.
        with suppress(SettlementConflictError):
            is_final = platform.today().date > _last_day_for_data(platform, day)
            if is_stale or is_final:
                lines += _correct(platform, day, is_final)
            if is_final:
                ledger.end_corrections(on)
    _close_months(platform)
    return lines


def reliability(platform: Platform, day: DeliveryDay, asset: str | None = None) -> dict[str, float]:
    """For that asset or every one, from the days settled before `day`. One that was never measured has 1."""
    evidence = platform.store.settlement_inputs
    days = ((age, evidence.performances(day.shifted(-age).date, asset)) for age in range(1, RELIABILITY_REACH_DAYS + 1))
    measured = reliabilities(days, platform.settings.settlement.reliability_half_life_days)
    return dict.fromkeys([asset] if asset else evidence.assets(), 1.0) | measured


def _last_day_for_data(platform: Platform, day: DeliveryDay) -> date:
    """A platform that was down throughout the window could take no data, so it waits out the day of settling."""
    settled_at = platform.store.statements.postings(day.date)[0].at
    return max(day.shifted(terms_of(platform, day).correction_days).date, platform.local(settled_at).date())


def _correct(platform: Platform, day: DeliveryDay, is_final: bool) -> int:
    draft = platform.store.ledger.begin(day.date)
    sellers = set(draft.stale)
    if is_final and terms_of(platform, day).demands_all_data:
        sellers.update(platform.store.ledger.unverified_sellers(day.date))
    totals = _draw_up(platform, day, draft, measure(platform, day, sorted(sellers), is_final=is_final))
    if not totals.lines:
        platform.store.ledger.dismiss(draft)
        return 0
    with platform.store.transaction():
        detail = f"revision {draft.revision}: {totals.lines.total()} line(s), {totals.net} net"
        month = _post(platform, day, draft, totals, "correct", detail)
        for party in (*totals.lines, *totals.charges.by_buyer()):
            corrected = events.DayCorrected(day.date, is_final, totals.lapsed[party], draft.revision, month)
            platform.notify(party, day.date, corrected)
    return totals.lines.total()


def _draw_up(platform: Platform, day: DeliveryDay, draft: Draft, sellers: Iterable[Measured]) -> _DayTotals:
    store, terms, totals = platform.store, terms_of(platform, day), _DayTotals()
    for batch in _batches(sellers):
        entries, flags = [], []
        for each in batch:
            first = each.first
            earlier = store.ledger.bookings(draft, first.seller) if draft.revision else []
            if not (new := book(each.findings, earlier, draft.revision)):
                continue
            bookings, added = zip(*new, strict=True)
            entries.append(LedgerEntry(first.seller, first.payee, first.owner, bookings, total(added)))
            flags += flag_rises(day, first, each.findings, each.meter, terms.flag_rise_share)
            totals.charges.add(new, each.orders)
            totals.lines[first.payee] += len(new)
            totals.unverified.update(first.payee for booking in bookings if not booking.finding.is_verified)
            totals.lapsed.update(first.payee for booking in bookings if booking.finding.lapsed)
        performances = {e.first.seller: performance(e.findings, e.orders) for e in batch if e.first.gateway}
        with store.transaction():
            store.ledger.add(draft, entries)
            store.settlement_inputs.put_performances(day.date, performances)
            totals.flags += store.settlement_inputs.add_flags(flags)
    return totals


def _post(platform: Platform, day: DeliveryDay, draft: Draft, totals: _DayTotals, action: str, detail: str) -> str:
    month = platform.store.ledger.post(draft, totals.charges.by_buyer(), platform.clock.now(), platform.today().date)
    platform.audit(SERVICE, action, day.date.isoformat(), f"{detail}, booked in {month}")
    if totals.flags:
        platform.notify(
            None, day.date, events.Diagnosis(f"{totals.flags} call(s) of {day.date} are flagged for a raised baseline")
        )
    return month


def _close_months(platform: Platform) -> None:
    """A month waits for its last day with orders to be settled."""
    ledger = platform.store.ledger

    def month_before(first_open: DeliveryDay) -> str:
        return month_of(first_open.date.replace(day=1) - timedelta(days=1))

    due = month_before(platform.today().shifted(-platform.settings.settlement.close_after_days))
    if due <= ledger.closed_through():
        return
    with platform.store.transaction():
        if unsettled := ledger.oldest_unsettled():
            due = min(due, month_before(platform.day(unsettled)))
        if due > ledger.closed_through():
            ledger.close_through(due, platform.clock.now())
            platform.audit(SERVICE, "close month", due)


def _batches(items: Iterable[_T]) -> Iterator[list[_T]]:
    rest = iter(items)
    while batch := list(islice(rest, _SELLERS_AT_ONCE)):
        yield batch
