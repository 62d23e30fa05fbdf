"""Decides which calls of a new schedule the agent will follow. No I/O."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from edge_agent.config.limits import MEMORY_H, CallSpan, breach
from edge_agent.config.settings import AssetSettings
from edge_agent.devices.roles import Cap
from edge_agent.schedule.timetable import Commitment
from protocol.messages import Call, Decision, Hindrance

# Bounds the store against a centre that changes a running call again and again.
_MAX_PAST = 2000


@dataclass(frozen=True)
class Admission:
    decisions: tuple[Decision, ...]
    # What was carried out so far, and what will be.
    commitments: tuple[Commitment, ...]


def judge(
    calls: Sequence[Call],
    earlier: Sequence[Commitment],
    assets: Iterable[AssetSettings],
    opt_outs: Mapping[str, Hindrance],
    now: datetime,
    timezone: str,
) -> Admission:
    """Replaces everything in `earlier` from `now` on. What lies before `now` stays, and counts toward the limits."""
    by_name = {asset.name: asset for asset in assets}
    past = [
        replace(each, end=min(each.end, now))
        for each in earlier
        if each.start < now and each.end > now - timedelta(hours=MEMORY_H)
    ][-_MAX_PAST:]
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
        if (opt_out := opt_outs.get(call.asset)) and (opt_out.until is None or new.start < opt_out.until):
            reasons[call.id] = opt_out.detail
        else:
            reasons[call.id] = _objection(new, others, by_name.get(call.asset), timezone)
        if reasons[call.id] is None:
            coming.append(new)
    decisions = (Decision(call_id=call.id, accepted=not reasons[call.id], reason=reasons[call.id]) for call in calls)
    return Admission(tuple(decisions), _rejoined(past, coming))


def unfit(asset: AssetSettings, cap: Cap) -> str | None:
    """Why the asset cannot take this limit at any time."""
    abilities = asset.abilities
    if cap.action not in abilities.actions:
        return f"the device cannot do {cap.action}, only {' and '.join(abilities.actions)}"
    if cap.limit_w < asset.floor_w:
        return f"a limit of {cap.limit_w} W is below the owner's floor of {asset.floor_w} W"
    return None if abilities.can_hold(cap.limit_w) else f"the device has no level of {cap.limit_w} W"


def _objection(new: Commitment, others: list[Commitment], asset: AssetSettings | None, timezone: str) -> str | None:
    if asset is None:
        return "the gateway has no such asset"
    for limit_w in dict.fromkeys(new.call.limits_w):
        if reason := unfit(asset, Cap(new.call.action, limit_w)):
            return reason
    for other in others:
        if other.overlaps(new.start, new.end):
            return f"the call overlaps the one that starts at {other.call.start.isoformat()}"
    spans = (CallSpan(other.start, other.end) for other in others)
    return breach(asset.owner_limits, CallSpan(new.start, new.end), spans, timezone)


def _rejoined(past: list[Commitment], coming: list[Commitment]) -> tuple[Commitment, ...]:
    """A call that goes on running stays one commitment, however many schedules list it."""
    by_end = {(each.call, each.end): each for each in past}
    joined = [replace(each, start=by_end.pop((each.call, each.start), each).start) for each in coming]
    return (*by_end.values(), *joined)
