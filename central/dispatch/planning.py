"""From what the market ordered to each gateway's next schedule. Nothing here does I/O."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby

from central.assets.kinds import AssetKind
from central.market.result import AssetCall
from protocol.day import STEP, DeliveryDay
from protocol.messages import MAX_WEATHER_STEPS, Action, Call, Forecast, Schedule

# Longer than day-ahead calls reach, so that a schedule also outlasts those that a lost store has forgotten.
_LEAST_VALIDITY = timedelta(days=3)


def to_calls(day: DeliveryDay, orders: Iterable[AssetCall], assets: Mapping[str, AssetKind]) -> list[Call]:
    """One call for each run of consecutive steps of one of a gateway's `assets`. Raises `ValueError`."""
    limits_w: dict[str, dict[int, int]] = defaultdict(dict)
    for order in orders:
        if order.asset not in assets:
            raise ValueError(f"asset {order.asset!r} is not registered at gateway {order.gateway!r}")
        if order.step not in range(day.steps):
            raise ValueError(f"asset {order.asset!r} is called at step {order.step}, which {day.date} does not have")
        if order.step in limits_w[order.asset]:
            raise ValueError(f"asset {order.asset!r} is called twice at step {order.step}")
        if order.action is not assets[order.asset].rules.action:
            raise ValueError(f"asset {order.asset!r} is called to {order.action}, which its kind cannot do")
        limits_w[order.asset][order.step] = round(order.limit_kw * 1000)
    return [
        _call(asset, assets[asset].rules.action, day.time_of(run[0]), tuple(by_step[step] for step in run))
        for asset, by_step in limits_w.items()
        for run in _runs(by_step)
    ]


def next_schedule(
    gateway: str, previous: Schedule | None, day: DeliveryDay, calls: Sequence[Call], now: datetime
) -> Schedule | None:
    """The schedule in which `calls` replace those of `day`, or None if `previous` already says the same.

    A gateway's first schedule is made even if it is empty: it cancels whatever a lost store had sent.
    """
    standing = [call for call in previous.calls if call.end > now] if previous else []
    wanted = [call for call in standing if not day.start <= call.start < day.end]
    wanted += [call for call in calls if call.end > now]
    if previous and set(wanted) == set(standing):
        return None
    return _successor(gateway, previous, standing, wanted, now)


def cancellation(previous: Schedule | None, now: datetime) -> Schedule | None:
    """The schedule that cancels every running and coming call, or None if there is none."""
    if previous and (standing := [call for call in previous.calls if call.end > now]):
        return _successor(previous.gateway, previous, standing, [], now)
    return None


def repetition(gateway: str, previous: Schedule | None, now: datetime) -> Schedule:
    """The same calls under a version that outranks whatever the gateway may have got meanwhile."""
    standing = [call for call in previous.calls if call.end > now] if previous else []
    return _successor(gateway, previous, standing, standing, now)


def to_forecast(
    start: datetime, temperature_c: Sequence[float | None], irradiance_w_m2: Sequence[float | None], now: datetime
) -> Forecast:
    """Addressed to nobody yet. Of a longer series it takes the end, and what cannot be weather becomes unknown."""

    def plausible(values: Sequence[float | None], low: float, high: float) -> tuple[float | None, ...]:
        return tuple(round(float(v), 1) if v is not None and low <= v <= high else None for v in values[skipped:])

    steps = max(len(temperature_c), len(irradiance_w_m2))
    skipped = max(steps - MAX_WEATHER_STEPS, 0)
    return Forecast(
        gateway="*",
        issued_at=now,
        expires_at=max(now, start + steps * STEP) + _LEAST_VALIDITY,
        start=start + skipped * STEP,
        temperature_c=plausible(temperature_c, -90, 70),
        irradiance_w_m2=plausible(irradiance_w_m2, 0, 2000),
    )


def _successor(
    gateway: str, previous: Schedule | None, standing: list[Call], wanted: list[Call], now: datetime
) -> Schedule:
    return Schedule(
        gateway=gateway,
        # Counting from the time makes versions rise even after the store was lost.
        version=max(round(now.timestamp() * 1000), previous.version + 1 if previous else 1),
        issued_at=now,
        expires_at=max([now, *(call.end for call in standing + wanted)]) + _LEAST_VALIDITY,
        calls=tuple(sorted(wanted, key=lambda call: (call.start, call.asset))),
    )


def _runs(steps: Iterable[int]) -> list[list[int]]:
    return [[step for _, step in run] for _, run in groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0])]


def _call(asset: str, action: Action, start: datetime, limits_w: tuple[int, ...]) -> Call:
    # The id is a digest of the content, so an unchanged call keeps its id and its gateway's decision.
    digest = hashlib.sha256(json.dumps([asset, action, start.isoformat(), limits_w]).encode()).hexdigest()
    return Call(id=digest[:20], asset=asset, action=action, start=start, limits_w=limits_w)
