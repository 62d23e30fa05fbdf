"""The traffic light. Each quarter hour's phase follows from the outlook, the orders and the clock.

A change is stored together with its notices, so a kill loses none and repeats none.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby

from central.assets.restrictions import Rebound, steps_at_least
from central.formats.day_ahead import terms
from central.market.marketplace import (
    AwardedPower,
    Invitee,
    Lack,
    Marketplace,
    OfferState,
    Phase,
    PhaseState,
    Status,
    YellowOffer,
)
from central.market.order import Order
from central.market.outlook import Quarter
from central.platform.platform import Platform
from central.procurement.traffic_light import needs, notices
from central.procurement.traffic_light.tenders import closing_times
from protocol.day import STEP, DeliveryDay, step_start


@dataclass(frozen=True)
class TenderOutcome:
    """How the clearing of some quarter hours ended. `awards` are by offer."""

    starts: Sequence[datetime] = ()
    has_failed: bool = False
    has_bought: bool = False
    awards: Mapping[str, Sequence[AwardedPower]] = field(default_factory=dict)


def take_quarters(platform: Platform, marketplace: Marketplace, quarters: Sequence[Quarter]) -> tuple[int, int]:
    """How many were news, and how many were set aside for having too few forecasts to change a phase."""
    store, least = platform.store, platform.settings.traffic_light.least_forecasts
    with store.transaction():
        # What was due before this outlook came closes without it.
        advance(platform, marketplace)
        since = step_start(platform.clock.now())
        if not (coming := [each for each in quarters if each.start >= since]):
            return 0, 0
        held = {each.start: each for each in store.phases.between(marketplace.name, since, coming[-1].start + STEP)}
        taken, lights = [], []
        for quarter in coming:
            light = held.get(quarter.start) or PhaseState(quarter.start, Status.FREE, 0)
            if light.phase is Phase.GREEN:
                status = Status.NOT_YET_OPEN if quarter.is_congested else Status.FREE
                light = replace(light, status=Status.TOO_FEW_FORECASTS if quarter.forecasts < least else status)
            elif quarter.forecasts < least:
                continue
            taken.append(quarter)
            lights.append(replace(light, forecasts=quarter.forecasts, measures=quarter.measures))
        if changed := store.phases.put_quarters(marketplace.name, taken):
            store.phases.put(marketplace.name, lights)
            advance(platform, marketplace)
    return changed, len(coming) - len(taken)


def advance_all(platform: Platform) -> None:
    """One marketplace's trouble keeps no other from its turn; the first is raised at the end."""
    errors = []
    for marketplace in platform.store.marketplaces.page():
        try:
            advance(platform, marketplace)
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def advance(platform: Platform, marketplace: Marketplace, cleared: TenderOutcome | None = None) -> None:
    """Safe to repeat."""
    store, name, cleared = platform.store, marketplace.name, cleared or TenderOutcome()
    with store.transaction():
        now = platform.clock.now()
        since, horizon = step_start(now), step_start(now) + platform.settings.traffic_light.opens_ahead
        # Besides those in reach, any that an outage has left unfinished.
        unfinished = store.phases.having(name, Status.NOT_YET_OPEN, Status.OPEN, Status.CLEARING)
        before = [each for each in unfinished if each.start < since]
        before += store.phases.between(name, since, horizon + STEP)
        before += [each for each in unfinished if each.start > horizon and each.phase is Phase.YELLOW]
        after = list(_turned(platform, name, before, cleared, now))
        store.phases.put(name, (new for old, new in zip(before, after, strict=True) if old != new))
        notices.notify_grid_operator(platform, marketplace, before, after)
        notices.notify_providers(platform, name, before, after)
        _decide_offers(platform, name, before, after, cleared)


def takes_part(offer: YellowOffer, lights: Iterable[PhaseState]) -> bool:
    return any(offer.covers(light.start) and offer.invitee in light.invitees for light in lights)


def rebounds_of(platform: Platform, day: DeliveryDay, orders: Iterable[Order]) -> dict[str, Rebound]:
    found: dict[str, Rebound | None] = {}
    for seller, is_asset in {(order.seller, order.gateway is not None) for order in orders}:
        if is_asset and (contract := platform.store.contracts.named(seller)):
            found[seller] = contract.asset.rebound
        elif bid := platform.store.submissions.bid(day.date, seller):
            share, hours = (float(bid.rows[0].get(key, 0)) for key in (terms.REBOUND_SHARE, terms.REBOUND_DURATION))
            found[seller] = Rebound(share, max(steps_at_least(hours), 1)) if share and hours else None
    return {seller: rebound for seller, rebound in found.items() if rebound}


def _turned(
    platform: Platform, name: str, lights: list[PhaseState], cleared: TenderOutcome, now: datetime
) -> Iterator[PhaseState]:
    settings, closes_at = platform.settings.traffic_light, closing_times(platform, lights)
    providers = defaultdict(list)
    for each in platform.store.marketplaces.prequalifications(name):
        providers[each.node].append(each.provider)
    for light, quarter, lacks in _with_lacks(platform, name, lights):
        if light.status is Status.TOO_FEW_FORECASTS:
            yield light
            continue
        if light.status is Status.CLEARING and light.start in cleared.starts:
            status = _cleared_status(quarter, lacks, cleared)
        else:
            closes = closes_at.get(light.start, light.start - settings.closes_ahead)
            status = _status(light, quarter, lacks, has_closed=now >= closes, has_begun=now >= light.start)
        if status is Status.OPEN:
            helpers = needs.helpers(quarter, lacks, settings.least_effect_share)
            invitees = {Invitee(provider, node, way) for node, way in helpers for provider in providers[node]}
        else:
            invitees = {e for e in light.invitees if status is Status.CLEARING and e.provider in providers[e.node]}
        yield replace(light, status=status, remainder=tuple(lacks), invitees=tuple(sorted(invitees)))


def _status(light: PhaseState, quarter: Quarter, lacks: Sequence[Lack], *, has_closed: bool, has_begun: bool) -> Status:
    if light.status is Status.CLEARING and not has_begun:
        return Status.CLEARING
    if not lacks:
        # An award is firm, even if the problem has gone since.
        return Status.BOUGHT if light.status is Status.BOUGHT else _green(quarter)
    if light.phase is Phase.RED:
        return light.status
    if not has_closed:
        return Status.OPEN
    if light.status is Status.OPEN and not has_begun:
        return Status.CLEARING
    return {Status.CLEARING: Status.CLEARING_FAILED, Status.BOUGHT: Status.UNMET}.get(light.status, Status.TOO_LATE)


def _cleared_status(quarter: Quarter, lacks: Sequence[Lack], cleared: TenderOutcome) -> Status:
    if lacks:
        return Status.CLEARING_FAILED if cleared.has_failed else Status.UNMET
    return Status.BOUGHT if cleared.has_bought else _green(quarter)


def _green(quarter: Quarter) -> Status:
    return Status.COVERED if quarter.is_congested else Status.FREE


def _with_lacks(
    platform: Platform, name: str, lights: list[PhaseState]
) -> Iterator[tuple[PhaseState, Quarter, list[Lack]]]:
    for on, of_day in groupby(lights, lambda light: platform.local(light.start).date()):
        day, own = platform.day(on), list(of_day)
        quarters = platform.store.phases.quarters(name, own[0].start, own[-1].start + STEP)
        case = needs.case_of(day, quarters, platform.settings.market)
        orders = platform.store.orders.at_nodes(on, needs.nodes_of(quarters)) if case.problems else []
        lacks = needs.lacks_of(case, needs.accounts_beside(case, orders, rebounds_of(platform, day, orders)))
        by_start = {quarter.start: quarter for quarter in quarters}
        for light in own:
            yield light, by_start.get(light.start, Quarter(light.start, 0)), lacks.get(day.step_of(light.start), [])


def _decide_offers(
    platform: Platform, name: str, before: list[PhaseState], after: list[PhaseState], cleared: TenderOutcome
) -> None:
    """An offer hears of each clearing that it was in, and ends when none of its quarter hours is left to clear."""
    just_cleared = [light for light in before if light.start in cleared.starts]
    for offer in platform.store.marketplaces.open_offers(name):
        is_pending, was_in = takes_part(offer, after), takes_part(offer, just_cleared)
        if is_pending and not was_in:
            continue
        awards = cleared.awards.get(offer.id, ())
        ended = OfferState.AWARDED if awards or offer.awards else OfferState.REJECTED
        decided = replace(offer, state=OfferState.OPEN if is_pending else ended, awards=(*offer.awards, *awards))
        platform.store.marketplaces.put_offers([decided])
        if was_in or not offer.awards:
            notices.notify_of_offer(platform, decided, awards)
