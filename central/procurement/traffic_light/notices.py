"""The traffic light's notices. Nothing that goes to a provider is made from a problem's size or place."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace

from central.market.marketplace import (
    AwardedPower,
    Marketplace,
    Phase,
    PhaseState,
    Status,
    Tender,
    YellowOffer,
    greatest,
)
from central.notices import events
from central.notices.events import NoticeKind
from central.platform.platform import Platform
from central.procurement.traffic_light.tenders import runs, tenders
from protocol.day import STEP, STEP_H

_KINDS = {
    Status.FREE: NoticeKind.GREEN,
    Status.COVERED: NoticeKind.GREEN,
    Status.OPEN: NoticeKind.YELLOW,
    Status.BOUGHT: NoticeKind.BOUGHT,
    **dict.fromkeys((Status.UNMET, Status.CLEARING_FAILED, Status.TOO_LATE), NoticeKind.RED),
}


def notify_grid_operator(
    platform: Platform, marketplace: Marketplace, before: Sequence[PhaseState], after: Sequence[PhaseState]
) -> None:
    """Of each change of phase, of a purchase, and whenever the remainder of a red quarter hour changes."""
    news = defaultdict(list)
    for old, new in zip(before, after, strict=True):
        has_changed = old.status is not new.status or (new.phase is Phase.RED and old.remainder != new.remainder)
        if has_changed and new.status in _KINDS and not old.phase is new.phase is Phase.GREEN:
            news[new.status].append(new)
    for status, lights in news.items():
        for run in runs(platform, lights):
            span, is_red = events.Span(run[0].start, run[-1].start + STEP), _KINDS[status] is NoticeKind.RED
            lacks = [(each.start, lack) for each in run for lack in each.remainder if is_red]
            most = [f"up to {lack}" for lack in greatest(lack for _, lack in lacks)]
            remainder = [{"start": start} | asdict(lack) for start, lack in lacks] if is_red else None
            changed = events.PhaseChanged(marketplace.name, span, status, _KINDS[status], most, remainder)
            platform.notify(marketplace.grid_operator, platform.local(span.start).date(), changed)


def notify_providers(
    platform: Platform, marketplace: str, before: Sequence[PhaseState], after: Sequence[PhaseState]
) -> None:
    """Of tenders that are new, longer, or close at another time; and of those that end without closing."""
    known = tenders(platform, marketplace, list(before))
    for provider, own in tenders(platform, marketplace, list(after)).items():
        for tender in own:
            if not any(_includes(earlier, tender) for earlier in known.get(provider, ())):
                platform.notify(provider, platform.local(tender.start).date(), events.TenderOpened(tender))
    called_off = [
        replace(old, invitees=tuple(each for each in old.invitees if each not in new.invitees))
        for old, new in zip(before, after, strict=True)
    ]
    for provider, own in tenders(platform, marketplace, called_off).items():
        for tender in own:
            platform.notify(provider, platform.local(tender.start).date(), events.TenderCancelled(tender))


def notify_of_offer(platform: Platform, offer: YellowOffer, awards: Sequence[AwardedPower]) -> None:
    """A rejection gives no reason, since that would tell of the demand or of other offers."""
    span = events.Span(awards[0].start, awards[-1].start + STEP) if awards else None
    decided = events.OfferDecided(offer, awards, sum(abs(each.power_kw) for each in awards) * STEP_H, span)
    platform.notify(offer.provider, platform.local(offer.terms.start).date(), decided)


def _includes(wide: Tender, narrow: Tender) -> bool:
    is_within = wide.start <= narrow.start and narrow.end <= wide.end
    return is_within and replace(wide, start=narrow.start, end=narrow.end) == narrow
