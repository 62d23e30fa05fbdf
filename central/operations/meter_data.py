"""Providers' meter data for their schedule offers, and the daily sums that old data becomes."""

from collections.abc import Sequence
from datetime import date, datetime

from central.formats.metering.meter_data import MeterRow, meter_rows_of, meter_table, meter_warnings, read_meter_data
from central.market.party import Party, Role
from central.operations.assets import contract_for
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, RefusedError, own_name, require
from central.platform.uploads import File, Taken, acting_for, checking, reading, recorded
from central.store.metering.meter_data import MeterValue
from central.store.pruning import DailyEnergy
from protocol.faults import did_you_mean

MAX_ROLLED_UP_DAYS = 1100
_MAX_NAMED = 10


def put_meter_data(platform: Platform, actor: Party, file: File, party: str | None = None) -> Taken:
    party = acting_for(platform, actor, party, Role.PROVIDER)
    offered = platform.store.meter_data.offered(party)
    with reading(file) as (path, faults):
        rows = read_meter_data(path, platform.timezone, platform.clock.now(), faults, offered)
    return submit_meter_data(platform, actor, rows, party, file)


def submit_meter_data(
    platform: Platform, actor: Party, rows: Sequence[MeterRow], party: str | None = None, file: File | None = None
) -> Taken:
    """Each value replaces an earlier one. On a settled day that leads to a correction."""
    party = acting_for(platform, actor, party, Role.PROVIDER)
    offered = platform.store.meter_data.offered(party)
    with checking(table := meter_table(rows)) as faults:
        checked = meter_rows_of(table, platform.timezone, platform.clock.now(), faults)
    # An offer that is named after its file keeps that spelling, which a cell's would not.
    rows = [MeterRow(a.offer, *b[1:]) if a.offer in offered else b for a, b in zip(rows, checked, strict=True)]
    values = sorted((f"{party}/{row.offer}", row.start, row.power_w) for row in rows if row.power_w is not None)
    first, last = (platform.local(pick(row.start for row in rows)).date() for pick in (min, max))
    warnings = _warnings(platform, party, offered, rows, first)
    with platform.store.transaction():
        changed = platform.store.meter_data.put(values)
        summary = f"{changed} of {len(values)} value(s) new or changed, from {first} to {last}"
        taken = Taken(summary, bool(changed), first if first == last else None, warnings)
        return recorded(platform, actor, party, "meter data", file, taken)


def list_meter_data(
    platform: Platform,
    actor: Party,
    day: date,
    seller: str | None = None,
    after: tuple[str, datetime] | None = None,
    most: int = -1,
) -> list[MeterValue]:
    """`seller` is `PROVIDER/OFFER`, and `after` a `MeterValue.key`."""
    require(actor, Role.PROVIDER, Role.OPERATOR)
    if not 2000 <= day.year < 2999:
        raise NotFoundError(f"there is no market for {day}")
    of_day = platform.day(day)
    return platform.store.meter_data.page(of_day.start, of_day.end, own_name(actor), seller, after, most)


def list_daily_energy(platform: Platform, actor: Party, seller: str, first: date, last: date) -> list[DailyEnergy]:
    """An asset's or a schedule offer's days whose quarter hours have been rolled up."""
    is_own_offer = actor.role is Role.PROVIDER and seller.startswith(f"{actor.name}/")
    if actor.role is not Role.OPERATOR and (not is_own_offer or platform.store.contracts.named(seller)):
        contract_for(platform, actor, seller)
    if not 0 <= (last - first).days < MAX_ROLLED_UP_DAYS:
        raise RefusedError(f"the period must run forward, and for at most {MAX_ROLLED_UP_DAYS} days")
    return platform.store.pruning.daily_energy(seller, first, last)


def _warnings(
    platform: Platform, party: str, offered: set[str], rows: Sequence[MeterRow], first: date
) -> tuple[str, ...]:
    ledger = platform.store.ledger
    # It may be the history for an X-of-Y baseline of an offer that is still to come.
    warnings = [
        f"{party!r} has made no offer {name!r} so far{did_you_mean(name, offered)}"
        for name in sorted({row.offer for row in rows} - offered)[:_MAX_NAMED]
    ]
    warnings += meter_warnings(rows)
    if ledger.is_settled(first) and first not in dict(ledger.correctable()):
        warnings.append(f"the correction window of {first} has ended, so its data changes no payment")
    return tuple(warnings)
