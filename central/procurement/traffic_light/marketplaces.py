"""Marketplaces, who may offer there, the grid operator's outlook, and the phases."""

from dataclasses import replace
from datetime import date, datetime, timedelta

from central.formats.outlook import read_outlook
from central.formats.tables.table import parse_name
from central.market.marketplace import Marketplace, Prequalification, QuarterHour
from central.market.method import Method
from central.market.outlook import Outlook
from central.market.party import Party, Role
from central.orders.live_expiry import drop_unqualified
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, own_name, require
from central.platform.uploads import File, Taken, acting_for, reading, recorded
from central.procurement.traffic_light import phases
from protocol.day import step_start

_CLOCK_TOLERANCE = timedelta(hours=1)
_AHEAD = timedelta(hours=50)


def add_marketplace(
    platform: Platform,
    actor: Party,
    name: str,
    grid_operator: str,
    method: Method = Method.MILP,
    spare_renewables: bool = False,
) -> Marketplace:
    """Safe to repeat."""
    require(actor, Role.OPERATOR)
    owner = acting_for(platform, actor, grid_operator, Role.GRID_OPERATOR)
    marketplace = Marketplace(checked_name(name, "marketplace"), owner, method, spare_renewables)
    with platform.store.transaction():
        if (known := platform.store.marketplaces.named(marketplace.name)) is None:
            platform.store.marketplaces.put(marketplace)
            platform.audit(actor, "add marketplace", marketplace.name, f"for {owner}; {_rules(marketplace)}")
        elif known != marketplace:
            raise ConflictError(
                f"there is already a marketplace {known.name!r}; change its rules, or pick another name"
            )
    return marketplace


def set_rules(
    platform: Platform, actor: Party, name: str, method: Method | None = None, spare_renewables: bool | None = None
) -> Marketplace:
    """They hold from the next clearing on. What is `None` stays."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    with platform.store.transaction():
        known = marketplace_for(platform, actor, name)
        spares = known.spare_renewables if spare_renewables is None else spare_renewables
        if (changed := replace(known, method=method or known.method, spare_renewables=spares)) != known:
            platform.store.marketplaces.put(changed)
            platform.audit(actor, "set rules", name, _rules(changed))
    return changed


def list_marketplaces(platform: Platform, actor: Party, after: str = "", most: int = -1) -> list[Marketplace]:
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR, Role.PROVIDER)
    return [_as_seen_by(actor, each) for each in platform.store.marketplaces.page(own_name(actor), after, most)]


def get_marketplace(platform: Platform, actor: Party, name: str) -> Marketplace:
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR, Role.PROVIDER)
    return _as_seen_by(actor, marketplace_for(platform, actor, name))


def marketplace_for(platform: Platform, actor: Party, name: str) -> Marketplace:
    if found := platform.store.marketplaces.named(name, own_name(actor)):
        return found
    raise NotFoundError(f"there is no marketplace {name!r:.60}")


def prequalify(platform: Platform, actor: Party, marketplace: str, provider: str, node: str) -> Prequalification:
    """Safe to repeat. The provider hears at once of what is open."""
    require(actor, Role.OPERATOR)
    with platform.store.transaction():
        known = marketplace_for(platform, actor, marketplace)
        provider = acting_for(platform, actor, provider, Role.PROVIDER)
        given = Prequalification(known.name, provider, checked_name(node, "node"))
        if platform.store.marketplaces.prequalify(given):
            platform.audit(actor, "prequalify", provider, f"at {given.node} of {known.name}")
            phases.advance(platform, known)
    return given


def revoke_prequalification(platform: Platform, actor: Party, marketplace: str, provider: str, node: str) -> None:
    """Its open offers at the node are rejected, and its live ones dropped. What it was awarded stands."""
    require(actor, Role.OPERATOR)
    with platform.store.transaction():
        known = marketplace_for(platform, actor, marketplace)
        if not platform.store.marketplaces.revoke(Prequalification(known.name, provider, checked_name(node, "node"))):
            raise NotFoundError(f"{provider!r:.60} is not prequalified at {node!r:.60} of {known.name!r}")
        platform.audit(actor, "revoke prequalification", provider, f"at {node} of {known.name}")
        drop_unqualified(platform, known.name, provider, checked_name(node, "node"))
        phases.advance(platform, known)


def list_prequalifications(
    platform: Platform, actor: Party, marketplace: str, after: tuple[str, str] = ("", ""), most: int = -1
) -> list[Prequalification]:
    require(actor, Role.OPERATOR, Role.PROVIDER)
    name = marketplace_for(platform, actor, marketplace).name
    return platform.store.marketplaces.prequalifications(name, own_name(actor), after, most)


def put_outlook(platform: Platform, actor: Party, marketplace: str, file: File) -> Taken:
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    marketplace_for(platform, actor, marketplace)
    with reading(file, is_json=True) as (path, _):
        outlook = read_outlook(path)
    return submit_outlook(platform, actor, marketplace, outlook, file)


def submit_outlook(
    platform: Platform, actor: Party, marketplace: str, outlook: Outlook, file: File | None = None
) -> Taken:
    """The phases follow at once."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    known, store = marketplace_for(platform, actor, marketplace), platform.store
    with store.transaction():
        now, newest = platform.clock.now(), store.marketplaces.outlook_issued_at(known.name)
        if outlook.issued_at > now + _CLOCK_TOLERANCE:
            raise RefusedError(f"issued_at lies ahead of the platform's time, {_time(platform, now)}; check the clock")
        if newest and outlook.issued_at < newest:
            raise ConflictError(f"a newer outlook is in, issued at {_time(platform, newest)}")
        changed, set_aside = phases.take_quarters(platform, known, outlook.quarters)
        if changed:
            store.marketplaces.note_outlook(known.name, min(outlook.issued_at, now))
        least, warnings = platform.settings.traffic_light.least_forecasts, []
        if early := sum(each.is_congested and each.forecasts < least for each in outlook.quarters):
            warnings.append(f"{early} congested quarter hour(s) have fewer than {least} forecasts, and open nothing")
        if set_aside:
            warnings.append(f"{set_aside} yellow or red quarter hour(s) have too few forecasts, and stay as they were")
        if past := sum(each.start < step_start(now) for each in outlook.quarters):
            warnings.append(f"{past} quarter hour(s) are over, and were left out")
        summary = f"{changed} of {len(outlook.quarters)} quarter hour(s) new or changed at {known.name}"
        taken = Taken(summary, bool(changed), None, tuple(warnings))
        return recorded(platform, actor, known.grid_operator, "outlook", file, taken)


def list_phases(platform: Platform, actor: Party, marketplace: str, day: date | None = None) -> list[QuarterHour]:
    """A day's quarter hours that an outlook has named, or else the running and the coming ones.

    Not for providers: even that a quarter hour is red tells of a problem's size.
    """
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    name, now = marketplace_for(platform, actor, marketplace).name, platform.clock.now()
    start, end = (platform.day(day).start, platform.day(day).end) if day else (step_start(now), now + _AHEAD)
    lights = platform.store.phases.between(name, start, end)
    return [
        QuarterHour(each.start, each.phase, each.status, each.forecasts, each.measures, each.remainder)
        for each in lights
    ]


def outlook_issued_at(platform: Platform, actor: Party, marketplace: str) -> datetime | None:
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    return platform.store.marketplaces.outlook_issued_at(marketplace_for(platform, actor, marketplace).name)


def checked_name(text: str, of: str) -> str:
    try:
        if name := parse_name(text.strip()):
            return name
    except ValueError as error:
        raise RefusedError(f"the {of}: {error}") from None
    raise RefusedError(f"the {of} needs a name")


def _as_seen_by(actor: Party, marketplace: Marketplace) -> Marketplace:
    """A seller does not learn who buys."""
    return replace(marketplace, grid_operator="") if actor.role is Role.PROVIDER else marketplace


def _rules(marketplace: Marketplace) -> str:
    return f"{marketplace.method}{', sparing renewables' if marketplace.spare_renewables else ''}"


def _time(platform: Platform, moment: datetime) -> str:
    return platform.local(moment).isoformat(timespec="minutes")
