"""Lines, statements, earnings and metered relief, as far as each party may know. A month is written like 2026-01."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from central.formats.statement import statement_text
from central.market.demand import Component
from central.market.party import Party, Role
from central.operations import reliefs
from central.operations.assets import contract_for
from central.orders.metering import measure, terms_of
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, RefusedError, own_name, require
from central.reports.statement import render_statement
from central.settlement.conduct import Flag
from central.settlement.ledger import PLATFORM, Sums, total
from central.settlement.relief import NodeTotals, changes_of
from central.settlement.statement import (
    Amounts,
    DayRow,
    Earnings,
    Line,
    LineKey,
    SellerRow,
    Side,
    Statement,
    StatementSummary,
)
from central.store.money.statements import Posting


@dataclass(frozen=True)
class DeliveredRelief:
    """The lists run over the day's steps, signed, in A or V.

    `delivered` is an estimate within an interval. It is `None` in a step that has not ended, or none of whose orders
    is measured. `unverified` is what was ordered in an ended step and is not measured.
    """

    buyer: str
    component: Component
    demand: list[float]
    ordered: list[float]
    delivered: list[float | None]
    delivered_low: list[float | None]
    delivered_high: list[float | None]
    unverified: list[float]
    marketplace: str | None


def list_lines(
    platform: Platform,
    actor: Party,
    period: date | str,
    seller: str | None = None,
    after: LineKey | None = None,
    most: int = -1,
) -> list[Line]:
    """A delivery day's lines, or those on a month's statements. `after` is a `Line.key`. They show the bids."""
    require(actor, Role.OPERATOR, Role.PROVIDER, Role.OWNER)
    statements = platform.store.statements
    postings = statements.postings(_month(period) if isinstance(period, str) else period)
    return statements.lines(postings, own_name(actor), seller, after or ("", "", 0, 0), most)


def list_statements(
    platform: Platform, actor: Party, month: str | None = None, after: tuple[str, str] | None = None, most: int = -1
) -> list[StatementSummary]:
    """The newest month first. `after` is a `StatementSummary.key`."""
    closed = platform.store.ledger.closed_through()
    totals = platform.store.statements.totals(own_name(actor), None if month is None else _month(month), after, most)
    return [StatementSummary(party, of, side, of <= closed, Amounts.of(sums)) for of, party, side, sums in totals]


def get_statement(platform: Platform, actor: Party, party: str, month: str) -> Statement:
    side, statements = _side(platform, actor, party), platform.store.statements
    closed, postings = _book_of(platform, month)
    days: list[tuple[Posting, Sums]] = []
    sellers: dict[str, Sums] = {}
    if side is Side.BUYER:
        days = statements.of_buyer(postings, party)
    else:
        for posting, entries in statements.entries(postings, party):
            days.append((posting, total(sums for _, sums in entries)))
            sellers |= {seller: total([sellers.get(seller, Sums()), sums]) for seller, sums in entries}
    by_seller = [SellerRow(seller, Amounts.of(sums)) for seller, sums in sorted(sellers.items())]
    return Statement(party, month, side, closed, _total(days), [_row(*each) for each in days], by_seller)


def statement_csv(platform: Platform, actor: Party, party: str, month: str) -> str:
    """A row for each day and revision, and for a payee each seller."""
    side, statements = _side(platform, actor, party), platform.store.statements
    _, postings = _book_of(platform, month)
    if side is Side.BUYER:
        rows: Iterable[tuple[str, DayRow]] = (("", _row(*each)) for each in statements.of_buyer(postings, party))
    else:
        by_posting = statements.entries(postings, party)
        rows = ((seller, _row(posting, sums)) for posting, entries in by_posting for seller, sums in entries)
    return statement_text(party, month, rows)


def statement_page(platform: Platform, actor: Party, party: str, month: str) -> str:
    return render_statement(get_statement(platform, actor, party, month), platform.timezone)


def earnings(platform: Platform, actor: Party, asset: str, month: str) -> Earnings:
    """If the asset has a provider, that is the payee; what it passes on to the owner is between the two."""
    payee = contract_for(platform, actor, asset).payee
    closed, postings = _book_of(platform, month)
    days = platform.store.statements.of_seller(postings, asset)
    return Earnings(asset, month, payee, closed, _total(days), [_row(*each) for each in days])


def delivered_relief(platform: Platform, actor: Party, day: date) -> list[DeliveredRelief]:
    """What the ordered sellers' meters show so far, summed for each problem. Unlike pay, it is not cut at the order."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    of_day = platform.day(day)
    if not (problems := reliefs.of_day(platform, of_day, own_name(actor))):
        return []
    nodes = NodeTotals(of_day.steps)
    if (ended_steps := of_day.step_of(platform.clock.now())) > 0:
        evidence = platform.store.settlement_inputs
        sellers = evidence.nominating(day)
        nominating = [seller for seller, nominates in sellers.items() if nominates]
        nodes.add(evidence.nominated_changes(of_day, nominating, terms_of(platform, of_day).accept_partial))
        nodes.add_errors(evidence.baseline_errors(day))
        for each in measure(platform, of_day, (seller for seller, nominates in sellers.items() if not nominates)):
            nodes.add(changes_of(each.first.node, each.findings))
    return [
        DeliveredRelief(r.buyer, r.component, r.demand, r.ordered, *nodes.relief(r.effects, ended_steps), r.marketplace)
        for r in problems
    ]


def list_flags(
    platform: Platform,
    actor: Party,
    day: date | None = None,
    before: tuple[str, str, int] | None = None,
    most: int = 100,
) -> list[Flag]:
    """The newest day first. `before` is a `Flag.key`."""
    require(actor, Role.OPERATOR)
    return platform.store.settlement_inputs.flags(day, before, most)


def _month(text: str) -> str:
    if not re.fullmatch(r"2\d{3}-(0[1-9]|1[0-2])", text, re.ASCII):
        raise RefusedError(f"{text!r:.40} is not a month; write it like 2026-01")
    return text


def _book_of(platform: Platform, month: str) -> tuple[bool, list[Posting]]:
    # In this order, so that a month which closes meanwhile is not called final without its last posting.
    closed = _month(month) <= platform.store.ledger.closed_through()
    return closed, platform.store.statements.postings(month)


def _side(platform: Platform, actor: Party, name: str) -> Side:
    party = Party(name, Role.GRID_OPERATOR) if name == PLATFORM else platform.store.parties.named(name)
    if party is None or party.role is Role.OPERATOR or own_name(actor) not in (None, name):
        raise NotFoundError(f"there is no statement for {name!r:.60}")
    return Side.BUYER if party.role is Role.GRID_OPERATOR else Side.PAYEE


def _row(posting: Posting, sums: Sums) -> DayRow:
    return DayRow(posting.day, posting.revision, posting.at, Amounts.of(sums))


def _total(days: Iterable[tuple[Posting, Sums]]) -> Amounts:
    return Amounts.of(total(sums for _, sums in days))
