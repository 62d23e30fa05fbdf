"""Watching the delivery: finds the orders that will not be kept, so that replacements can be bought."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from central.assets.restrictions import calls_of
from central.market.order import AssetState, Contract, Order
from central.orders.metering import terms_of
from central.orders.withdrawal import mark_at_risk, withdraw
from central.platform.platform import Platform
from central.settlement.findings import by_step, limits_of
from central.settlement.limits import judge_step, tolerance_w
from protocol.day import STEP, DeliveryDay
from protocol.messages import AssetStatus, Cause


class OfflineCheck:
    """Who has not been heard. Time in which the centre itself could not listen is held against nobody."""

    def __init__(self, platform: Platform, listening_since: datetime | None) -> None:
        fleet, self._patience_min = platform.store.fleet, platform.settings.watch.silent_after_min
        self._usable, self._last_heard = fleet.usable_gateways(), fleet.last_heard()
        self._threshold = platform.clock.now() - timedelta(minutes=self._patience_min)
        self._can_tell = listening_since is not None and listening_since < self._threshold

    def is_overdue(self, since: datetime | None) -> bool:
        return self._can_tell and (since is None or since < self._threshold)

    def why_unreachable(self, gateway: str) -> str | None:
        if gateway not in self._usable:
            return "its gateway is not enrolled"
        is_silent = self.is_overdue(self._last_heard.get(gateway))
        return f"its gateway has been silent for over {self._patience_min:g} min" if is_silent else None


def watch(platform: Platform, day: DeliveryDay, silence: OfflineCheck) -> None:
    step_now = day.step_of(platform.clock.now())
    if counted := platform.store.monitoring.counted_on(day.date, step_now):
        withdraw_unavailable(platform, day)
        _flag_unreliable_gateways(platform, day, counted, silence)
        _flag_broken_limits(platform, day, step_now)
    for asset, start, end, reason in platform.store.monitoring.refused(day):
        steps = range(day.step_of(start), day.step_of(end))
        withdraw(platform, _orders(platform, day, asset, steps.__contains__), f"its gateway refused: {reason}")


def withdraw_unavailable(platform: Platform, day: DeliveryDay) -> None:
    """The orders of assets that were suspended or moved, or whose owner has opted out, here or at the gateway."""
    store, step_now = platform.store, day.step_of(platform.clock.now())
    counted = store.monitoring.first_and_last_steps(day.date)
    causes: list[tuple[str, str, datetime | None]] = []
    for asset in store.monitoring.out_of_reach(day.date, step_now, store.fleet.usable_gateways()):
        causes.append((asset, "its gateway was revoked, or its device changed", None))
    for asset in store.monitoring.assets_not_on_offer():
        if asset in counted and (contract := store.contracts.named(asset)):
            if contract.state is not AssetState.ACTIVE:
                causes.append((asset, f"the asset is {contract.state}", None))
            else:
                causes.append((asset, "the owner has opted out", contract.opted_out_until))
    for (gateway, asset), status in store.monitoring.hindered().items():
        is_out = status.unavailable and status.unavailable.cause == Cause.OPTED_OUT
        if is_out and status.unavailable and asset in counted and asset in store.fleet.assets_of(gateway):
            causes.append((asset, "the owner has opted out", status.unavailable.until))
    for asset, reason, until in causes:
        if until is None or until > platform.clock.now():
            ahead = _orders(platform, day, asset, lambda step: step >= step_now)
            withdraw(platform, [order for order in ahead if until is None or day.time_of(order.step) < until], reason)


def withdraw_reported_opt_outs(platform: Platform, day: DeliveryDay) -> None:
    """A gateway that could not reach the centre tells of an opt-out afterwards, in its reports."""
    for asset, steps in platform.store.monitoring.opted_out_steps(day).items():
        withdraw(platform, _orders(platform, day, asset, steps.__contains__), "the owner has opted out")


def unfit_assets(platform: Platform, day: DeliveryDay, silence: OfflineCheck) -> dict[str, int]:
    """Those that are no use as a replacement at present, each with the step from which it is again."""
    hindered, unfit = platform.store.monitoring.hindered(), {}
    for contract in platform.store.contracts.page():
        asset = contract.asset
        if step := first_fit_step(platform, day, contract, hindered.get((asset.gateway, asset.name)), silence):
            unfit[asset.name] = step
    return unfit


def first_fit_step(
    platform: Platform, day: DeliveryDay, contract: Contract, status: AssetStatus | None, silence: OfflineCheck
) -> int:
    """0 if nothing hinders the asset."""
    now = platform.clock.now()
    ends = [contract.opted_out_until or now]
    if contract.state is not AssetState.ACTIVE or silence.why_unreachable(contract.asset.gateway):
        ends.append(day.end)
    if status:
        ends += [each.until or day.end for each in (status.unavailable, status.shortfall) if each]
    return day.first_step_from(end) if (end := min(max(ends), day.end)) > max(now, day.start) else 0


def _flag_unreliable_gateways(
    platform: Platform, day: DeliveryDay, counted: dict[str, tuple[str, int]], silence: OfflineCheck
) -> None:
    store, now = platform.store, platform.clock.now()
    horizon = now + timedelta(hours=platform.settings.watch.look_ahead_h)
    hindered = store.monitoring.hindered()
    unanswered = {
        gateway
        for gateway in store.monitoring.unanswered(day.start, min(horizon, day.end))
        if (schedule := store.schedules.newest(gateway)) and silence.is_overdue(schedule.issued_at)
    }
    for asset, (gateway, first_step) in counted.items():
        if (first := day.time_of(first_step)) > horizon:
            continue
        reason = silence.why_unreachable(gateway) or ("its gateway has not answered" if gateway in unanswered else None)
        status = hindered.get((gateway, asset))
        hindrance = status and (status.unavailable or status.shortfall)
        # A pause that ends within the call's next quarter hour is not worth a replacement.
        if hindrance and not (hindrance.until and hindrance.until <= max(first, now) + STEP):
            reason = reason or hindrance.detail
        if reason:
            ahead = _orders(platform, day, asset, lambda step: step >= day.step_of(now))
            near = [call for call in calls_of({order.step for order in ahead}) if day.time_of(call.start) <= horizon]
            mark_at_risk(platform, [order for order in ahead if any(order.step in call for call in near)], 0.0, reason)


def _flag_broken_limits(platform: Platform, day: DeliveryDay, step_now: int) -> None:
    """By limits, since a pump that keeps its limit gives all that it can, however wrong its baseline was."""
    store, least_share, terms = platform.store, platform.settings.watch.least_delivered_share, terms_of(platform, day)
    for step in range(max(step_now - 2, 0), step_now):
        for asset, metered_w in store.monitoring.far_above_limit(day, step, 1 - least_share).items():
            limits = limits_of(by_step(store.orders.of_day(day.date, seller=asset)))
            if step not in limits:
                continue
            # The day's highest power is not known yet, so the rating stands in for it.
            rated_w = store.settlement_inputs.rated_w(day.date, asset)
            outcome = judge_step(limits[step], metered_w, tolerance_w(step, limits, rated_w, rated_w, terms))
            share = 1 - outcome.breach_w / abs(limits[step].ordered_w)
            if share >= least_share:
                continue
            reason = f"it broke its limit and delivered {share:.0%} of its order at {day.local_time_of(step):%H:%M}"
            # In tenths, so that a meter's noise does not start a clearing every quarter hour.
            mark_at_risk(
                platform, _orders(platform, day, asset, lambda s: s >= step_now), math.floor(10 * share) / 10, reason
            )


def _orders(platform: Platform, day: DeliveryDay, asset: str, is_wanted: Callable[[int], bool]) -> Sequence[Order]:
    orders = platform.store.orders.of_day(day.date, seller=asset)
    return [order for order in orders if is_wanted(order.step) and not order.withdrawn]
