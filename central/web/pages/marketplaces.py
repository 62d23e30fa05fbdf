"""The traffic light: a grid operator's phases, and a provider's tenders and offers."""

from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby

from fastapi import Response

from central.formats.outlook import parse_instant
from central.market.marketplace import (
    Direction,
    Lack,
    Marketplace,
    OfferTerms,
    Phase,
    QuarterHour,
    Status,
    Tender,
    greatest,
)
from central.market.outlook import Measure
from central.market.party import Role
from central.platform.refusals import RefusedError
from central.procurement.traffic_light import marketplaces, tendering
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.rendering import link, redirect
from protocol.day import STEP, DeliveryDay

_MARKETPLACES_PER_PAGE = 12


@dataclass(frozen=True)
class _Run:
    """Quarter hours in a row that stand alike. `remainder` is the most that each component lacks in one of them."""

    steps: range
    phase: Phase
    status: Status
    measures: tuple[Measure, ...]
    remainder: list[Lack]


@dataclass(frozen=True)
class _Summary:
    """A provider gets only the tenders, and a grid operator only the rest. `days` hold a quarter hour or `None`."""

    marketplace: Marketplace
    issued_at: datetime | None
    days: dict[DeliveryDay, list[QuarterHour | None]]
    tenders: list[Tender]


def listing(visit: PageRequest) -> Response:
    found = marketplaces.list_marketplaces(visit.platform, visit.actor, visit.text("after"), _MARKETPLACES_PER_PAGE + 1)
    paged, today = visit.paged(found, lambda each: each.name, _MARKETPLACES_PER_PAGE), visit.platform.today()
    summaries = [_summary(visit, each, today, today.shifted(1)) for each in paged.rows]
    return visit.show("marketplaces.html", paged=paged, summaries=summaries)


def one_marketplace(visit: PageRequest) -> Response:
    platform, actor, day = visit.platform, visit.actor, visit.day()
    summary = _summary(visit, marketplaces.get_marketplace(platform, actor, visit.text("name")), day)
    name, sells = summary.marketplace.name, actor.role is not Role.GRID_OPERATOR
    offers = (
        tendering.list_offers(platform, actor, name, most=(visit.number("after") or 0) + PAGE_ROWS + 1) if sells else []
    )
    return visit.show(
        "marketplace.html",
        day=day,
        summary=summary,
        runs=_runs(summary.days.get(day, [])),
        offers=visit.sliced(offers),
        prequalified=marketplaces.list_prequalifications(platform, actor, name) if sells else [],
        step=STEP,
    )


def submit(visit: PageRequest) -> Response:
    if (direction := visit.choice("direction", Direction)) is None:
        raise RefusedError("say in which direction the offer goes")
    try:
        start, end = (parse_instant(visit.text(name)) for name in ("start", "end"))
    except ValueError as error:
        raise RefusedError(str(error)) from None
    max_kw, price = _amount(visit, "max_kw"), _amount(visit, "price_eur_mwh")
    if max_kw is None or price is None:
        raise RefusedError("an offer needs its greatest power and its price")
    terms = replace(
        OfferTerms(visit.text("unit"), visit.text("node"), direction, start, end, 0.0, max_kw, price),
        min_kw=_amount(visit, "min_kw") or 0.0,
        lump_sum_eur=_amount(visit, "lump_sum_eur") or 0.0,
        min_call_h=_amount(visit, "min_call_h") or 0.0,
        baseline_kw=_amount(visit, "baseline_kw"),
        renewable=bool(visit.text("renewable")),
    )
    offer = tendering.submit_offer(visit.platform, visit.actor, visit.text("name"), terms, visit.text("party") or None)
    return redirect(link("/marketplace", name=offer.marketplace) + "#offers")


def withdraw(visit: PageRequest) -> Response:
    offer = tendering.withdraw_offer(visit.platform, visit.actor, visit.text("name"), visit.text("id"))
    return redirect(link("/marketplace", name=offer.marketplace) + "#offers")


def _amount(visit: PageRequest, name: str) -> float | None:
    try:
        return float(text) if (text := visit.text(name).strip()) else None
    except ValueError:
        raise RefusedError(f"{name} must be a number like 12.5, and {text!r:.40} is none") from None


def _summary(visit: PageRequest, marketplace: Marketplace, *days: DeliveryDay) -> _Summary:
    here = (visit.platform, visit.actor, marketplace.name)
    tenders = [] if visit.actor.role is Role.GRID_OPERATOR else tendering.list_tenders(*here)
    if visit.actor.role is Role.PROVIDER:
        return _Summary(marketplace, None, {}, tenders)
    by_start = {each.start: each for day in days for each in marketplaces.list_phases(*here, day.date)}
    by_day = {day: [by_start.get(day.time_of(step)) for step in range(day.steps)] for day in days}
    return _Summary(marketplace, marketplaces.outlook_issued_at(*here), by_day, tenders)


def _runs(quarters: list[QuarterHour | None]) -> list[_Run]:
    """Without those of which there is nothing to say."""
    runs, step = [], 0
    for _, alike in groupby(quarters, lambda each: each and (each.status, each.measures)):
        run = list(alike)
        if (first := run[0]) and (first.status is not Status.FREE or first.measures):
            most = greatest(lack for each in run if each for lack in each.remainder)
            runs.append(_Run(range(step, step + len(run)), first.phase, first.status, first.measures, most))
        step += len(run)
    return runs
