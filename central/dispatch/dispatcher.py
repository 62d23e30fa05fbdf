"""The centre's end of the MQTT link."""

import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from nacl.signing import SigningKey

from central.dispatch.inbox import take_in
from central.dispatch.planning import next_schedule, to_calls
from central.market.result import AssetCall
from central.store import Store
from protocol.clock import Clock
from protocol.day import DeliveryDay
from protocol.envelope import MAX_PAYLOAD_BYTES, seal
from protocol.link import BrokerSettings, Link
from protocol.messages import Schedule
from protocol.topics import FROM_ALL_GATEWAYS

logger = logging.getLogger(__name__)

_MAX_WAITING_MESSAGES = 20_000
_MAX_MESSAGES_PER_COMMIT = 200
_IDLE_S = 0.1


class Dispatcher:
    """Inside a `with` block it keeps the gateways' schedules published and stores what they send.

    `resend_interval_s` is real time whatever the clock, since it waits for the network.
    """

    def __init__(
        self, store: Store, key: SigningKey, broker: BrokerSettings, clock: Clock, resend_interval_s: float = 60.0
    ) -> None:
        self._store = store
        self._key = key
        self._clock = clock
        self._resend_interval_s = resend_interval_s
        self._resend_at_s = 0.0
        self._waiting: queue.Queue[tuple[str, bytes]] = queue.Queue(_MAX_WAITING_MESSAGES)
        self._overflowed = threading.Event()
        self._reconnected = threading.Event()
        self._stopping = threading.Event()
        # Held from reading a schedule to publishing it, so that an older one is never the last to be retained.
        self._publishing = threading.Lock()
        self._link = Link(broker, FROM_ALL_GATEWAYS, self._enqueue, self._reconnected.set)
        self._worker = threading.Thread(target=self._work, name="dispatcher", daemon=True)

    def __enter__(self) -> Self:
        self._worker.start()
        self._link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._worker.join()
        self._link.stop()

    def wait_until_connected(self, timeout_s: float) -> bool:
        return self._link.wait_until_ready(timeout_s)

    def dispatch(self, day: DeliveryDay, orders: Iterable[AssetCall]) -> list[Schedule]:
        """Makes `orders` the day's only calls, and returns the schedules that this changed.

        They are on disk when it returns, also with the broker away. Raises `ValueError`, and changes nothing,
        if an order names an asset that its gateway does not have, or a step twice or outside the day.
        """
        by_gateway: dict[str, list[AssetCall]] = defaultdict(list)
        for order in orders:
            by_gateway[order.gateway].append(order)
        with self._publishing:
            with self._store.transaction():
                now, changed = self._clock.now(), []
                for gateway in sorted({*self._store.fleet.gateways(), *by_gateway}):
                    calls = to_calls(day, by_gateway[gateway], self._store.fleet.assets_of(gateway))
                    if schedule := next_schedule(gateway, self._store.schedules.newest(gateway), day, calls, now):
                        self._store.schedules.replace(schedule)
                        changed.append(schedule)
                # Sealed before the commit, so that a schedule too large to send is not kept.
                packets = [seal(schedule, self._key) for schedule in changed]
            for topic, payload in packets:
                self._link.publish(topic, payload, retain=True)
        return changed

    def _enqueue(self, topic: str, payload: bytes) -> None:
        try:
            # One byte over the limit is enough to have it rejected.
            self._waiting.put_nowait((topic, payload[: MAX_PAYLOAD_BYTES + 1]))
        except queue.Full:
            self._overflowed.set()

    def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                self._receive()
                self._resend()
            except Exception:
                logger.exception("dispatching failed; what got no receipt will be sent again")
                self._stopping.wait(_IDLE_S)

    def _receive(self) -> None:
        packets = []
        with suppress(queue.Empty):
            packets.append(self._waiting.get(timeout=_IDLE_S))
            while len(packets) < _MAX_MESSAGES_PER_COMMIT:
                packets.append(self._waiting.get_nowait())
        if self._overflowed.is_set():
            self._overflowed.clear()
            logger.warning("messages arrive faster than they can be stored; the dropped ones will be sent again")
        if packets:
            for receipt in take_in(self._store, packets, self._clock.now()):
                self._link.publish(*seal(receipt, self._key))

    def _resend(self) -> None:
        if self._reconnected.is_set():
            # The broker may have come back without its retained messages.
            self._reconnected.clear()
            select = self._store.schedules.in_force
        elif time.monotonic() >= self._resend_at_s:
            select = self._store.schedules.unacknowledged
        else:
            return
        self._resend_at_s = time.monotonic() + self._resend_interval_s
        with self._publishing:
            for schedule in select(self._clock.now()):
                self._link.publish(*seal(schedule, self._key), retain=True)
