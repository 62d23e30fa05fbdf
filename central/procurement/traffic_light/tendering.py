"""The yellow phase as a provider sees it: tenders, and its own offers."""

import secrets
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from central.market.marketplace import OfferState, OfferTerms, PhaseState, Status, Tender, YellowOffer
from central.market.order import MAX_SELLER_CHARS
from central.market.party import Party, Role
from central.market.settings import MAX_AMOUNT
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, NotFoundError, RefusedError, TooLargeError, own_name, require
from central.platform.uploads import acting_for
from central.procurement.traffic_light.marketplaces import checked_name, marketplace_for
from central.procurement.traffic_light.phases import takes_part
from central.procurement.traffic_light.tenders import closing_times, tenders
from protocol.day import step_start

# Both are one provider's: at one marketplace, and in any state since this time yesterday.
MAX_OPEN_OFFERS, MAX_RECENT_OFFERS = 500, 20_000
_LONGEST = timedelta(hours=24)
_LEAST_KW = 0.01


def list_tenders(platform: Platform, actor: Party, marketplace: str, party: str | None = None) -> list[Tender]:
    """Those that still take offers, by start. The operator sees everybody's, unless it names a provider."""
    require(actor, Role.OPERATOR, Role.PROVIDER)
    provider = acting_for(platform, actor, party, Role.PROVIDER) if party else own_name(actor)
    name = marketplace_for(platform, actor, marketplace).name
    by_provider = tenders(platform, name, _open_and_closed(platform, name)[0])
    found = {tender for invited, own in by_provider.items() if provider in (None, invited) for tender in own}
    return sorted(found, key=lambda each: (each.start, each.node, each.direction))


def submit_offer(
    platform: Platform, actor: Party, marketplace: str, terms: OfferTerms, party: str | None = None
) -> YellowOffer:
    """It replaces the unit's open offers in that direction which it overlaps. Safe to repeat."""
    provider, store = acting_for(platform, actor, party, Role.PROVIDER), platform.store
    name = marketplace_for(platform, actor, marketplace).name
    offer = YellowOffer(secrets.token_hex(8), name, provider, _checked(terms, provider))
    with store.transaction():
        standing = store.marketplaces.open_offers(name, provider)
        if same := next((each for each in standing if each.terms == offer.terms), None):
            return same
        replaced = [each for each in standing if _overlap(each.terms, offer.terms)]
        still_open, closed = _open_and_closed(platform, name)
        if any(takes_part(each, closed) for each in (offer, *replaced)):
            raise ConflictError("the marketplace has closed for some of these quarter hours; offer only the open ones")
        if not takes_part(offer, still_open):
            raise ConflictError("no tender is open to you for this node, direction and time")
        require_one_unit(platform, provider, offer.terms.name, offer.terms.node, offer.terms.start, offer.terms.end)
        recent = store.marketplaces.count_offers(provider, platform.clock.now() - 2 * _LONGEST)
        if len(standing) - len(replaced) >= MAX_OPEN_OFFERS or recent >= MAX_RECENT_OFFERS:
            limits = f"{MAX_OPEN_OFFERS} open offers at a marketplace, and make {MAX_RECENT_OFFERS} in two days"
            raise TooLargeError(f"a provider may have {limits}")
        store.marketplaces.put_offers([*map(_withdrawn, replaced), offer])
        platform.audit(actor, "submit offer", offer.seller, f"{offer.id} at {name}")
    return offer


def withdraw_offer(platform: Platform, actor: Party, marketplace: str, offer_id: str) -> YellowOffer:
    """What it was awarded at an earlier closing stands."""
    require(actor, Role.OPERATOR, Role.PROVIDER)
    name, store = marketplace_for(platform, actor, marketplace).name, platform.store
    with store.transaction():
        offer = store.marketplaces.offer(name, offer_id)
        if offer is None or own_name(actor) not in (None, offer.provider):
            raise NotFoundError(f"there is no offer {offer_id!r:.60} at {name!r}")
        if offer.state is OfferState.WITHDRAWN:
            return offer
        if offer.state is not OfferState.OPEN or takes_part(offer, _open_and_closed(platform, name)[1]):
            raise ConflictError("the marketplace has closed for this offer, so it can no longer be withdrawn")
        store.marketplaces.put_offers([offer := _withdrawn(offer)])
        platform.audit(actor, "withdraw offer", offer.seller, f"{offer.id} at {name}")
    return offer


def list_offers(
    platform: Platform, actor: Party, marketplace: str, before: tuple[datetime, str] | None = None, most: int = -1
) -> list[YellowOffer]:
    """The latest start first. `before` is a start and an id."""
    require(actor, Role.OPERATOR, Role.PROVIDER)
    name = marketplace_for(platform, actor, marketplace).name
    return platform.store.marketplaces.offers(name, own_name(actor), before, most)


def _open_and_closed(platform: Platform, marketplace: str) -> tuple[list[PhaseState], list[PhaseState]]:
    """The clock decides, whether or not the service has got round to closing."""
    lights, now = platform.store.phases.having(marketplace, Status.OPEN, Status.CLEARING), platform.clock.now()
    starts = {start for start, closes_at in closing_times(platform, lights).items() if now < closes_at}
    return [each for each in lights if each.start in starts], [each for each in lights if each.start not in starts]


def _withdrawn(offer: YellowOffer) -> YellowOffer:
    return replace(offer, state=OfferState.AWARDED if offer.awards else OfferState.WITHDRAWN)


def _overlap(one: OfferTerms, other: OfferTerms) -> bool:
    return (
        (one.name, one.direction) == (other.name, other.direction) and one.start < other.end and other.start < one.end
    )


def _checked(terms: OfferTerms, provider: str) -> OfferTerms:
    start, end = terms.start.astimezone(UTC), terms.end.astimezone(UTC)
    name, node = checked_name(terms.name, "unit"), checked_name(terms.node, "node")
    rules = {
        f"with the provider's, the name may have {MAX_SELLER_CHARS} characters": (
            len(f"{provider}/{name}") <= MAX_SELLER_CHARS
        ),
        "start and end must be on the quarter hour": start == step_start(start) and end == step_start(end),
        "end must come after start, by at most 24 hours": start < end <= start + _LONGEST,
        f"max_kw must be from {_LEAST_KW} to {MAX_AMOUNT:g}": _LEAST_KW <= terms.max_kw <= MAX_AMOUNT,
        "min_kw must be from 0 to max_kw": 0 <= terms.min_kw <= terms.max_kw,
        f"price_eur_mwh must be from 0 to {MAX_AMOUNT:g}": 0 <= terms.price_eur_mwh <= MAX_AMOUNT,
        f"lump_sum_eur must be from 0 to {MAX_AMOUNT:g}": 0 <= terms.lump_sum_eur <= MAX_AMOUNT,
        "min_call_h must be from 0 to the offer's length": 0
        <= terms.min_call_h * 3600
        <= abs(end - start).total_seconds(),
        f"baseline_kw must be within {MAX_AMOUNT:g} of 0": abs(terms.baseline_kw or 0) <= MAX_AMOUNT,
    }
    if broken := [rule for rule, is_kept in rules.items() if not is_kept]:
        raise RefusedError("; ".join(broken))
    return replace(terms, name=name, node=node, start=start, end=end)


def require_one_unit(platform: Platform, provider: str, name: str, node: str, start: datetime, end: datetime) -> None:
    """A name stands for one unit in all markets; its limits and its meter go by that."""
    store, seller, since = platform.store, f"{provider}/{name}", start - 2 * _LONGEST
    if store.contracts.named(seller):
        raise ConflictError(f"the name {name!r} is not free; rename the offer")
    bids = (store.submissions.bid(platform.local(moment).date(), seller) for moment in (start, end))
    nodes = store.marketplaces.nodes_of(provider, name, since) | store.live_orders.nodes_of(seller, since)
    if elsewhere := (nodes | {bid.rows[0]["Node"] for bid in bids if bid}) - {node}:
        raise ConflictError(f"{name!r} is your unit at {min(elsewhere)!r}; give this one a name of its own")
