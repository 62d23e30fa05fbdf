"""Decides which calls of a new schedule the agent will follow. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from edge_agent.config import AssetSettings
from edge_agent.limits import MEMORY_H, Span, breach
from edge_agent.timetable import Commitment
from protocol.messages import Call, Decision


@dataclass(frozen=True)
class Verdict:
    decisions: tuple[Decision, ...]
    # What was carried out so far, and what will be.
    commitments: tuple[Commitment, ...]


def judge(
    calls: Sequence[Call], earlier: Sequence[Commitment], assets: Iterable[AssetSettings], now: datetime, timezone: str
) -> Verdict:
    """Replaces everything in `earlier` from `now` on. What lies before `now` stays, and counts toward the limits."""
    by_name = {asset.name: asset for asset in assets}
    past = [
        replace(each, end=min(each.end, now))
        for each in earlier
        if each.start < now and each.end > now - timedelta(hours=MEMORY_H)
    ]
    promised = {each.call for each in earlier if each.end == each.call.end}
    coming: list[Commitment] = []
    reasons: dict[str, str | None] = {}
    # Promises come first, so that a new call cannot push out one that the centre already counts on.
    for call in sorted(calls, key=lambda call: (call not in promised, call.start)):
        if call.end <= now:
            reasons[call.id] = None if call in promised else "the call is already over"
            continue
        new = Commitment(call, max(call.start, now), call.end)
        others = [each for each in (*past, *coming) if each.call.asset == call.asset]
        reasons[call.id] = _objection(new, others, by_name.get(call.asset), timezone)
        if reasons[call.id] is None:
            coming.append(new)
    decisions = (Decision(call_id=call.id, accepted=not reasons[call.id], reason=reasons[call.id]) for call in calls)
    return Verdict(tuple(decisions), _rejoined(past, coming))


def _objection(new: Commitment, others: list[Commitment], asset: AssetSettings | None, timezone: str) -> str | None:
    if asset is None:
        return "the gateway has no such asset"
    profile = asset.device.loaded_profile
    if new.call.action is not profile.action:
        return f"the device cannot do {new.call.action}, only {profile.action}"
    for limit_w in new.call.limits_w:
        if not profile.can_hold(limit_w):
            return f"the device has no level of {limit_w} W"
    for other in others:
        if other.overlaps(new.start, new.end):
            return f"the call overlaps the one that starts at {other.call.start.isoformat()}"
    spans = (Span(other.start, other.end) for other in others)
    return breach(asset.owner_limits, Span(new.start, new.end), spans, timezone)


def _rejoined(past: list[Commitment], coming: list[Commitment]) -> tuple[Commitment, ...]:
    """A call that goes on running stays one commitment, however many schedules list it."""
    by_end = {(each.call, each.end): each for each in past}
    joined = [replace(each, start=by_end.pop((each.call, each.start), each).start) for each in coming]
    return (*by_end.values(), *joined)
