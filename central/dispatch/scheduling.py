"""Brings the stored schedules into line with a day's orders."""

import hashlib
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime

from central.assets.kinds import AssetKind
from central.dispatch.counters import Counters
from central.dispatch.planning import cancellation, next_schedule, to_calls
from central.market.result import AssetCall
from central.notices.events import Diagnosis
from central.store import Store
from central.store.fleet.gateways import GatewayState
from protocol.clock import Clock
from protocol.day import DeliveryDay
from protocol.envelope import MAX_PAYLOAD_BYTES
from protocol.messages import Call, Schedule

# Between two commits, reports and requests get their turn at the store.
_GATEWAYS_PER_COMMIT = 250
_DAYS_REMEMBERED = 4
_MAX_BODY_BYTES = MAX_PAYLOAD_BYTES - 100


class Scheduler:
    def __init__(self, store: Store, clock: Clock, counters: Counters, on_stored: Callable[[list[str]], None]) -> None:
        self._store = store
        self._clock = clock
        self._counters = counters
        self._on_stored = on_stored
        self._lock = threading.Lock()
        # By day and gateway, a digest of all that its calls were made from.
        self._done: dict[date, dict[str, bytes]] = {}

    def schedule(self, day: DeliveryDay, orders: Iterable[AssetCall]) -> list[Schedule]:
        by_gateway: dict[str, list[AssetCall]] = defaultdict(list)
        for order in orders:
            by_gateway[order.gateway].append(order)
        with self._lock:
            self._done[day.date] = done = self._done.pop(day.date, {})
            self._done = dict(list(self._done.items())[-_DAYS_REMEMBERED:])
            revisions, assets = self._store.fleet.revisions(), self._store.fleet.assets_by_gateway()
            digests = {
                name: _digest(revisions.get(name), assets.get(name), by_gateway.get(name, ()))
                for name in {*revisions, *by_gateway}
            }
            due = sorted(name for name, digest in digests.items() if done.get(name) != digest)
            changed: list[Schedule] = []
            faults: list[str] = []
            for first in range(0, len(due), _GATEWAYS_PER_COMMIT):
                names = due[first : first + _GATEWAYS_PER_COMMIT]
                with self._store.transaction():
                    now = self._clock.now()
                    found = [self._renew(n, day, by_gateway[n], assets.get(n, {}), now, faults) for n in names]
                changed += (stored := list(filter(None, found)))
                self._on_stored([schedule.gateway for schedule in stored])
                done |= {name: digests[name] for name in names}
        if faults:
            text = f"some orders were not dispatched: {faults[0]}" + f", and {len(faults) - 1} more" * (len(faults) > 1)
            self._counters.warn("", "%s", text)
            self._store.parties.notify(self._clock.now(), None, day.date, text, Diagnosis(text).published())
        return changed

    def _renew(
        self,
        name: str,
        day: DeliveryDay,
        orders: Sequence[AssetCall],
        assets: Mapping[str, AssetKind],
        now: datetime,
        faults: list[str],
    ) -> Schedule | None:
        gateway, previous = self._store.fleet.named(name), self._store.schedules.newest(name)
        if gateway is None or gateway.state is GatewayState.REVOKED:
            if orders:
                self._leave_out(len(orders), f"gateway {name!r} is {gateway.state if gateway else 'unknown'}", faults)
            schedule = cancellation(previous, now)
        elif gateway.state is GatewayState.WAITING and not (orders or previous):
            return None
        else:
            schedule = next_schedule(name, previous, day, self._calls(day, orders, assets, faults), now)
        if schedule:
            self._store.schedules.replace(schedule := self._fitted(schedule, faults))
        return schedule

    def _calls(
        self, day: DeliveryDay, orders: Sequence[AssetCall], assets: Mapping[str, AssetKind], faults: list[str]
    ) -> list[Call]:
        by_asset: dict[str, list[AssetCall]] = defaultdict(list)
        for order in orders:
            by_asset[order.asset].append(order)
        calls = []
        for own in by_asset.values():
            try:
                calls += to_calls(day, own, assets)
            except (ValueError, OverflowError) as error:
                self._leave_out(len(own), f"{error!s:.300}", faults)
        return calls

    def _fitted(self, schedule: Schedule, faults: list[str]) -> Schedule:
        """Without its latest calls, if it is too large to send."""
        calls = schedule.calls
        while len(schedule.model_dump_json().encode()) > _MAX_BODY_BYTES:
            schedule = schedule.model_copy(update={"calls": schedule.calls[: len(schedule.calls) * 9 // 10]})
        if left_out := calls[len(schedule.calls) :]:
            reason = f"gateway {schedule.gateway!r} has more calls than one message holds"
            self._leave_out(sum(len(call.limits_w) for call in left_out), reason, faults)
        return schedule

    def _leave_out(self, orders: int, reason: str, faults: list[str]) -> None:
        self._counters.count("orders_left_out", orders)
        faults.append(reason)


def _digest(revision: int | None, assets: Mapping[str, AssetKind] | None, orders: Iterable[AssetCall]) -> bytes:
    source = (revision, assets, sorted((order.asset, order.step, order.limit_kw) for order in orders))
    return hashlib.blake2b(repr(source).encode(), digest_size=16).digest()
