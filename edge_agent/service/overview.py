"""What `status` shows of a running agent, as JSON values and as text."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from edge_agent.control.asset import AssetRuntime
from edge_agent.service.agent import Agent
from edge_agent.store.database import StoreError
from protocol.day import DeliveryDay

_CALLS_SHOWN = 3
_POWER_VALID_S = 120.0


def overview(agent: Agent) -> dict[str, Any]:
    waiting = None
    with suppress(StoreError):
        waiting = agent.store.count_parcels()
    return {
        "gateway": agent.config.gateway,
        "running": True,
        "time": agent.time.now().isoformat(timespec="seconds"),
        "timezone": agent.config.timezone,
        "clock_fault": agent.time.doubt,
        "store_fault": agent.store.fault,
        "broker_connected": agent.link.is_ready,
        "broker_fault": agent.link.trouble,
        "centre_answers": agent.status.heard.is_set(),
        "waiting_messages": waiting,
        "assets": [_of_asset(agent, asset) for asset in agent.assets.values()],
    }


def lines(shown: dict[str, Any]) -> Iterator[str]:
    def local(moment: str) -> str:
        return f"{datetime.fromisoformat(moment).astimezone(ZoneInfo(shown['timezone'])):%Y-%m-%d %H:%M}"

    centre = "answers" if shown["centre_answers"] else "has not answered"
    yield f"Gateway  {shown['gateway']} is running"
    yield f"Time     {local(shown['time'])}, {shown['clock_fault'] or 'trusted'}"
    link = f"connected, and the centre {centre}" if shown["broker_connected"] else shown["broker_fault"]
    yield f"Broker   {link or 'not connected yet'}"
    yield f"Store    {shown['store_fault'] or 'fine'}; messages waiting for a receipt: {shown['waiting_messages']}"
    for asset in shown["assets"]:
        power, limit_w = power_in_words(asset["power_w"]), asset["limit_w"]
        limit = "not limited" if not asset["limited"] else "limited" if limit_w is None else f"limited to {limit_w} W"
        warmth = "" if asset["temperature_c"] is None else f", {asset['temperature_c']:.1f} °C"
        yield f"\n{asset['asset']}: {power}, {limit}{warmth}"
        yield f"  today: {asset['blocks_today']} block(s) ended, {asset['hours_today']:g} h in all"
        for label, key in (("takes no calls", "unavailable"), ("falls short", "shortfall")):
            if found := asset[key]:
                until = f", until {local(found['until'])}" if found["until"] else ""
                yield f"  {label}: {found['detail']}{until}"
        for call in asset["calls"][:_CALLS_SHOWN]:
            yield f"  call: {local(call['start'])} to {local(call['end'])[-5:]}, at most {min(call['limits_w'])} W"


def powers_in_words(agent: Agent) -> str:
    shown = {name: _of_asset(agent, asset)["power_w"] for name, asset in agent.assets.items()}
    return "; ".join(f"{name}: {power_in_words(power_w)}" for name, power_w in shown.items())


def power_in_words(power_w: int | None) -> str:
    if not power_w:
        return "power unknown" if power_w is None else "0 W"
    return f"{'feeds in' if power_w > 0 else 'draws'} {abs(power_w)} W"


def _of_asset(agent: Agent, asset: AssetRuntime) -> dict[str, Any]:
    now, sample, applied_w = agent.time.now(), asset.sampler.latest, asset.controller.applied_w
    valid_s = max(_POWER_VALID_S, 2 * agent.config.timing.sample_interval_s)
    midnight = DeliveryDay.containing(now, agent.config.timezone).start
    today = [span.end - max(span.start, midnight) for span in asset.guard.past_blocks() if span.end > midnight]
    own = (each.call for each in agent.timetable.commitments if each.end > now)
    return asset.status().model_dump(mode="json") | {
        "power_w": round(sample.power_w) if sample and agent.time.monotonic_s() - sample.at_s <= valid_s else None,
        "limited": asset.controller.hold is not None,
        "limit_w": round(applied_w) if applied_w is not None and math.isfinite(applied_w) else None,
        "temperature_c": asset.temperature_c(),
        "blocks_today": len(today),
        "hours_today": round(sum(part.total_seconds() for part in today) / 3600, 2),
        "calls": [
            {"start": call.start.isoformat(), "end": call.end.isoformat(), "limits_w": call.limits_w}
            for call in sorted(own, key=lambda call: call.start)
            if call.asset == asset.settings.name
        ],
    }
