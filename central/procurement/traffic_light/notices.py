"""The traffic light's notices. Nothing that goes to a provider is made from a problem's size or place."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime

from central.market.marketplace import (
    AwardedPower,
    Light,
    Marketplace,
    OfferState,
    Phase,
    Status,
    Tender,
    YellowOffer,
    greatest,
)
from central.platform.platform import Platform
from central.procurement.traffic_light.tenders import runs, tenders
from central.store.parties import NoticeKind
from protocol.day import STEP, STEP_H

_COMPONENTS_NAMED = 5
_NEWS = {
    Status.FREE: (NoticeKind.GREEN, "is green again: nothing remains to be solved"),
    Status.COVERED: (NoticeKind.GREEN, "is green again: what is ordered covers it"),
    Status.OPEN: (NoticeKind.YELLOW, "is yellow: the marketplace is open"),
    Status.BOUGHT: (NoticeKind.BOUGHT, "is cleared: all that was needed is bought"),
    Status.UNMET: (NoticeKind.RED, "is red, since the market does not meet the demand"),
    Status.CLEARING_FAILED: (NoticeKind.RED, "is red, since the clearing failed"),
    Status.TOO_LATE: (NoticeKind.RED, "is red, since it is too late to trade"),
}


def tell_grid_operator(
    platform: Platform, marketplace: Marketplace, before: Sequence[Light], after: Sequence[Light]
) -> None:
    """Of each change of phase, of a purchase, and whenever the remainder of a red quarter hour changes."""
    news = defaultdict(list)
    for old, new in zip(before, after, strict=True):
        has_changed = old.status is not new.status or (new.phase is Phase.RED and old.remainder != new.remainder)
        if has_changed and new.status in _NEWS and not old.phase is new.phase is Phase.GREEN:
            news[new.status].append(new)
    for status, lights in news.items():
        kind, words = _NEWS[status]
        for run in runs(platform, lights):
            start, end = run[0].start, run[-1].start + STEP
            text = f"{marketplace.name}, {_span(platform, start, end)}, {words}"
            data = {"marketplace": marketplace.name, "start": start, "end": end, "status": status}
            if kind is NoticeKind.RED:
                text += f"; still needed: {_most_needed(run)}"
                data["remainder"] = [{"start": each.start} | asdict(lack) for each in run for lack in each.remainder]
            platform.notify(marketplace.grid_operator, platform.local(start).date(), text, (kind, data))


def tell_providers(platform: Platform, marketplace: str, before: Sequence[Light], after: Sequence[Light]) -> None:
    """Of tenders that are new, longer, or close at another time; and of those that end without closing."""
    known = tenders(platform, marketplace, list(before))
    for provider, own in tenders(platform, marketplace, list(after)).items():
        for tender in own:
            if not any(_includes(earlier, tender) for earlier in known.get(provider, ())):
                closes = f"offers close at {platform.local(tender.closes_at):%H:%M}"
                text = f"{marketplace} wants {_wanted(platform, tender)}; {closes}"
                _tell(platform, provider, text, NoticeKind.TENDER_OPENED, tender)
    called_off = [
        replace(old, invitees=tuple(each for each in old.invitees if each not in new.invitees))
        for old, new in zip(before, after, strict=True)
    ]
    for provider, own in tenders(platform, marketplace, called_off).items():
        for tender in own:
            text = f"{marketplace} no longer wants {_wanted(platform, tender)}"
            _tell(platform, provider, text, NoticeKind.TENDER_CANCELLED, tender)


def tell_of_offer(platform: Platform, offer: YellowOffer, awards: Sequence[AwardedPower]) -> None:
    """A rejection gives no reason, since that would tell of the demand or of other offers."""
    terms = offer.terms
    subject = f"the offer {terms.name} at {offer.marketplace} for {_span(platform, terms.start, terms.end)}"
    data: Mapping[str, object] = {
        "marketplace": offer.marketplace,
        "offer": offer.id,
        "name": terms.name,
        "state": offer.state,
        "awards": awards,
    }
    if awards:
        energy_kwh = sum(abs(each.power_kw) for each in awards) * STEP_H
        when = _span(platform, awards[0].start, awards[-1].start + STEP)
        kind, text = NoticeKind.OFFER_AWARDED, f"{subject} is awarded {energy_kwh:.4g} kWh in {when}"
    else:
        kind, text = NoticeKind.OFFER_REJECTED, f"{subject} is rejected"
    if offer.state is OfferState.OPEN:
        text += "; it stays in for the quarter hours that close later"
    platform.notify(offer.provider, platform.local(terms.start).date(), text, (kind, data))


def _tell(platform: Platform, provider: str, text: str, kind: NoticeKind, tender: Tender) -> None:
    platform.notify(provider, platform.local(tender.start).date(), text, (kind, asdict(tender)))


def _includes(wide: Tender, narrow: Tender) -> bool:
    is_within = wide.start <= narrow.start and narrow.end <= wide.end
    return is_within and replace(wide, start=narrow.start, end=narrow.end) == narrow


def _wanted(platform: Platform, tender: Tender) -> str:
    return f"{tender.direction}ward power at {tender.node} for {_span(platform, tender.start, tender.end)}"


def _span(platform: Platform, start: datetime, end: datetime) -> str:
    return f"{platform.local(start):%H:%M}-{platform.local(end):%H:%M}"


def _most_needed(lights: Sequence[Light]) -> str:
    lines = [f"up to {lack}" for lack in greatest(lack for light in lights for lack in light.remainder)]
    more = [f"and {len(lines) - _COMPONENTS_NAMED} more"] if len(lines) > _COMPONENTS_NAMED else []
    return "; ".join(lines[:_COMPONENTS_NAMED] + more)
