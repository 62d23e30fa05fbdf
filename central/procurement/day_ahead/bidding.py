"""Demand, effectivity and schedule offers, up to the gate."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from central.formats.day_ahead.demand import demand_lists, demand_text, read_demand
from central.formats.day_ahead.effectivity import (
    effectivity_of,
    effectivity_rows,
    effectivity_table,
    effects_of,
    read_effectivity_table,
)
from central.formats.day_ahead.offers import offer_rows, offer_table, offer_warnings, offers_of, read_offer_table
from central.formats.tables.table import Table
from central.market.demand import Effect, Problem
from central.market.offer import Offer, ScheduleOffer
from central.market.order import MAX_SELLER_CHARS, BaselineMethod
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, TooLargeError, own_name, require
from central.platform.uploads import File, Taken, acting_for, checking, reading, recorded
from central.store.markets.submissions import Bid, Row
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError

MAX_DAYS_AHEAD = 14
# Keeps one provider from making the day's case too large to read.
MAX_OFFERS_A_DAY = 5000


def put_demand(platform: Platform, actor: Party, file: File, party: str | None = None) -> Taken:
    """The file names its day."""
    party = acting_for(platform, actor, party, Role.GRID_OPERATOR)
    with reading(file, is_json=True) as (path, faults):
        day, problems = read_demand(path, platform.settings.market, faults)
    assert day is not None
    return _store_demand(platform, actor, day, problems, party, file)


def submit_demand(
    platform: Platform,
    actor: Party,
    day: DeliveryDay,
    problems: Sequence[Problem],
    party: str | None = None,
    file: File | None = None,
) -> Taken:
    """Replaces the grid operator's demand for the day. `file` is where it came from, if from any."""
    party = acting_for(platform, actor, party, Role.GRID_OPERATOR)
    # The rules for demand are those of its stored form, which is the file's.
    stored = File("demand", demand_text(day, [demand_lists(problems)]).encode())
    with reading(stored, is_json=True) as (path, faults):
        read_demand(path, platform.settings.market, faults)
    return _store_demand(platform, actor, day, problems, party, file)


def _store_demand(
    platform: Platform, actor: Party, day: DeliveryDay, problems: Sequence[Problem], party: str, file: File | None
) -> Taken:
    with platform.store.transaction():
        _require_open(platform, day)
        _claim(platform, party, file, "demand", (problem.component.grid_part_name for problem in problems))
        changed = platform.store.submissions.put_demand(day.date, party, demand_lists(problems))
        rows = platform.store.submissions.effectivities(day.date).get(party, [])
        known = {(row["kind"], row["grid_part_name"], row["grid_component_name"]) for row in rows}
        warnings = tuple(
            f"there is no effectivity for {problem.component} yet, so nothing can relieve it"
            for problem in problems
            if problem.component not in known
        )
        taken = Taken(f"{len(problems)} problem(s) on {day.date}", changed, day.date, warnings[:20])
        return recorded(platform, actor, party, "demand", file, taken)


def get_demand(platform: Platform, actor: Party, day: date) -> dict[str, dict[str, list[Any]]]:
    """By grid operator."""
    require(actor, Role.GRID_OPERATOR, Role.OPERATOR)
    demands = platform.store.submissions.demands(day)
    return {party: lists for party, lists in demands.items() if own_name(actor) in (None, party)}


def put_effectivity(
    platform: Platform, actor: Party, file: File, day: date | None = None, party: str | None = None
) -> Taken:
    party = acting_for(platform, actor, party, Role.GRID_OPERATOR)
    if day:
        _require_open(platform, platform.day(day))
    with reading(file) as (path, faults):
        _check_effectivity(platform, table := read_effectivity_table(path), day, faults)
    return _store_effectivity(platform, actor, day, effectivity_table(effects_of(table)), party, file)


def submit_effectivity(
    platform: Platform,
    actor: Party,
    day: date | None,
    effects: Sequence[Effect],
    party: str | None = None,
    file: File | None = None,
) -> Taken:
    """Without a day, it holds for every day whose gate is still open and that has none of its own."""
    party = acting_for(platform, actor, party, Role.GRID_OPERATOR)
    if day:
        _require_open(platform, platform.day(day))
    with checking(table := effectivity_table(effects)) as faults:
        _check_effectivity(platform, table, day, faults)
    return _store_effectivity(platform, actor, day, table, party, file)


def _store_effectivity(
    platform: Platform, actor: Party, day: date | None, table: Table, party: str, file: File | None
) -> Taken:
    rows = effectivity_rows(table)
    with platform.store.transaction():
        if day:
            _require_open(platform, platform.day(day))
        _claim(platform, party, file, "effectivity", (row["grid_part_name"] for row in rows))
        changed = platform.store.submissions.put_effectivity(day, party, rows)
        taken = Taken(f"{len(rows)} row(s) for {day or 'every day'}", changed, day)
        return recorded(platform, actor, party, "effectivity", file, taken)


def _check_effectivity(platform: Platform, table: Table, day: date | None, faults: list[Fault]) -> None:
    if day is None and (row := next((n for n in range(len(table)) if table.cell(n, "step_index")), None)) is not None:
        table.fault(row, "step_index", "steps belong to one day; name that day with the upload (--day, or ?day=)")
    effectivity_of(table, platform.day(day) if day else platform.today(), (), faults)


def get_effectivity(platform: Platform, actor: Party, day: date | None = None) -> dict[str, list[Row]]:
    """By grid operator."""
    require(actor, Role.GRID_OPERATOR, Role.OPERATOR)
    found = platform.store.submissions.effectivities(day)
    return {party: rows for party, rows in found.items() if own_name(actor) in (None, party)}


def put_offers(
    platform: Platform,
    actor: Party,
    file: File,
    day: date,
    baseline: BaselineMethod = BaselineMethod.NOMINATED,
    party: str | None = None,
) -> Taken:
    """It skips `submit_offers`, since a file's rows are stored as given, even with the terms repeated in each."""
    party = _offering_party(platform, actor, party, day, baseline)
    with reading(file) as (path, faults):
        table = read_offer_table(path)
        offers = _checked_offers(table, platform.day(day), party, faults, is_named=file.is_named)
    return _store_offers(platform, actor, day, table, offers, baseline, party, file)


def submit_offers(
    platform: Platform,
    actor: Party,
    day: date,
    offers: Sequence[ScheduleOffer],
    baseline: BaselineMethod = BaselineMethod.NOMINATED,
    party: str | None = None,
    file: File | None = None,
) -> Taken:
    """Each offer replaces the provider's offer of that name; its others stay."""
    party = _offering_party(platform, actor, party, day, baseline)
    with checking(table := offer_table(offers, platform.day(day))) as faults:
        checked = _checked_offers(table, platform.day(day), party, faults, is_named=False)
    return _store_offers(platform, actor, day, table, checked, baseline, party, file)


def _offering_party(platform: Platform, actor: Party, party: str | None, day: date, baseline: BaselineMethod) -> str:
    party = acting_for(platform, actor, party, Role.PROVIDER)
    _require_open(platform, platform.day(day))
    if baseline is BaselineMethod.IRRADIANCE:
        raise RefusedError("irradiance scaling is for contracted PV; choose nominated, x_of_y or meter_before")
    return party


def _checked_offers(table: Table, day: DeliveryDay, party: str, faults: list[Fault], *, is_named: bool) -> list[Offer]:
    path, offers = table.path, offers_of(table, day, None, {}, faults)
    if not (offers or faults):
        faults.append(Fault(path, "the file holds no offer; to take one back, withdraw it"))
    if not (is_named or any(table.names("Offer"))):
        faults.append(Fault(path, "nothing names the offer; add a column 'Offer', or ?name=NAME.csv to the address"))
    for offer in offers:
        if len(f"{party}/{offer.name}") > MAX_SELLER_CHARS:
            faults.append(Fault(path, f"the name {offer.name!r:.40} is too long; shorten it", column="Offer"))
    return offers


def _store_offers(
    platform: Platform,
    actor: Party,
    day: date,
    table: Table,
    offers: Sequence[Offer],
    baseline: BaselineMethod,
    party: str,
    file: File | None,
) -> Taken:
    rows_by_offer = defaultdict(list)
    for row in offer_rows(table, platform.day(day)):
        rows_by_offer[row["Offer"]].append(row)
    bids = [Bid(party, name, baseline, rows) for name, rows in rows_by_offer.items()]
    nodes = {row["node"] for rows in platform.store.submissions.effectivities(day).values() for row in rows}
    warnings = [
        f"no grid operator lists the node {o.node!r} of {o.name!r} so far" for o in offers if o.node not in nodes
    ]
    warnings += offer_warnings(offers, platform.day(day))
    warnings += [
        f"{bid.offer!r} has no Baseline at some steps, so its delivery there cannot be verified, and is not paid"
        for bid in bids
        if baseline is BaselineMethod.NOMINATED and any("Baseline" not in row for row in bid.rows)
    ]
    with platform.store.transaction():
        _require_open(platform, platform.day(day))
        _require_no_asset_named(platform, bids)
        changed = platform.store.submissions.put_bids(day, bids)
        if platform.store.submissions.count_bids(day, party) > MAX_OFFERS_A_DAY:
            raise TooLargeError(f"a provider may have {MAX_OFFERS_A_DAY} offers a day; merge or withdraw some")
        taken = Taken(f"{len(bids)} offer(s) for {day}", changed, day, tuple(warnings[:20]))
        return recorded(platform, actor, party, "offers", file, taken)


def withdraw_offer(platform: Platform, actor: Party, day: date, offer: str, party: str | None = None) -> None:
    party = acting_for(platform, actor, party, Role.PROVIDER)
    with platform.store.transaction():
        _require_open(platform, platform.day(day))
        if not platform.store.submissions.remove_bid(day, party, offer):
            raise NotFoundError(f"{party!r} has no offer {offer!r:.60} for {day}")
        platform.audit(actor, "withdraw offer", f"{party}/{offer}", day.isoformat())


def list_offers(platform: Platform, actor: Party, day: date, after: str = "", most: int = -1) -> list[Bid]:
    """`after` is a `Bid.seller`."""
    require(actor, Role.PROVIDER, Role.OPERATOR)
    return platform.store.submissions.bids(day, own_name(actor), after, most)


def _require_open(platform: Platform, day: DeliveryDay) -> None:
    today = platform.today()
    if day.date > today.shifted(MAX_DAYS_AHEAD).date:
        raise ConflictError(f"the market for {day.date} is not open yet; it opens {MAX_DAYS_AHEAD} days before")
    if day.date.year < 2000:
        raise ConflictError(f"there is no market for {day.date}; check the year")
    closed = platform.store.days.stages(day.date).get("gate")
    gate = min(platform.gate_time(day), closed.at) if closed else platform.gate_time(day)
    if closed or platform.clock.now() >= gate:
        raise ConflictError(f"the gate for {day.date} closed at {platform.local(gate).isoformat(timespec='minutes')}")


def _require_no_asset_named(platform: Platform, bids: Iterable[Bid]) -> None:
    if taken := next((bid for bid in bids if platform.store.contracts.named(bid.seller)), None):
        raise ConflictError(f"the name {taken.offer!r} is not free; rename the offer")


def _claim(platform: Platform, party: str, file: File | None, kind: str, grid_parts: Iterable[str]) -> None:
    if foreign := platform.store.submissions.claim_grid_parts(party, grid_parts):
        fix = "is another grid operator's; give yours a name of its own"
        path = Path(file.plain_name if file else kind)
        raise InputError(Fault(path, f"the grid part {name!r} {fix}", column="grid_part_name") for name in foreign)
