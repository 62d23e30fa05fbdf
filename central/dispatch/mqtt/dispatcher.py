"""The centre's end of the MQTT link."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Self

from nacl.signing import SigningKey

from central.dispatch.counters import Counters
from central.dispatch.inbox import take_in
from central.dispatch.keyring import CentreKeyring
from central.dispatch.mqtt.bulk_link import BulkLink
from central.dispatch.mqtt.gateway_queues import STRANGERS, GatewayQueues
from central.dispatch.mqtt.publisher import Publisher
from central.dispatch.planning import to_forecast
from central.dispatch.scheduling import Scheduler
from central.dispatch.settings import Limits
from central.market.result import AssetCall
from central.store import Store
from central.store.fleet.gateways import GatewayState
from protocol.clock import Clock
from protocol.day import DeliveryDay
from protocol.envelope import FROM_ALL_GATEWAYS, MAX_PAYLOAD_BYTES, parse_topic, seal
from protocol.link import BrokerSettings
from protocol.messages import Forecast, Schedule

_MESSAGES_PER_COMMIT = 200
_IDLE_S = 0.1
_BACKED_UP_S = 0.01
_AFTER_FAILURE_S = 0.5


class Dispatcher:
    """Inside a `with` block it keeps the gateways' schedules published and stores what they send.

    Durations and limits are real time whatever the clock, since they are about the network.
    """

    def __init__(
        self,
        store: Store,
        key: SigningKey | CentreKeyring,
        broker: BrokerSettings,
        clock: Clock,
        resend_interval_s: float = 60.0,
        limits: Limits | None = None,
        revocation_grace_s: float = 10.0,
    ) -> None:
        self._store = store
        self._clock = clock
        self._resend_interval_s = resend_interval_s
        self._revocation_grace_s = revocation_grace_s
        self._counters = counters = Counters()
        self._queues = GatewayQueues(limits or Limits(), counters)
        self._link = BulkLink(broker, FROM_ALL_GATEWAYS, self._received, self._connected)
        key = key if isinstance(key, CentreKeyring) else CentreKeyring(key)
        self._publisher = Publisher(store, key, self._link, clock, counters)
        self._scheduler = Scheduler(
            store, clock, counters, lambda names: self._publisher.enqueue(names, [Schedule.kind])
        )
        # The gateways with a login. Replaced, never changed, since every thread reads it.
        self._audience: frozenset[str] = frozenset()
        self._revision = 0
        # The revoked among them, and when each loses its login at the latest.
        self._leaving: dict[str, float | None] = {}
        self._look_at_s = self._resend_at_s = 0.0
        self._connection: tuple[int, datetime | None] = (0, None)
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=[task], name=name, daemon=True)
            for name, task in (("receiving", self._receive), ("sending", self._send))
        ]

    def __enter__(self) -> Self:
        self._follow_fleet()
        for thread in self._threads:
            thread.start()
        self._link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._link.stop()

    @property
    def connected_since(self) -> datetime | None:
        number, since = self._connection
        return (since if number == self._link.connections else self._clock.now()) if self._link.is_ready else None

    @property
    def counters(self) -> Mapping[str, int]:
        """Each only rises."""
        return self._counters.counts()

    @property
    def barred(self) -> set[str]:
        """The gateways that flood the broker."""
        return self._queues.barred()

    def wait_until_connected(self, timeout_s: float) -> bool:
        return self._link.wait_until_ready(timeout_s)

    def dispatch(self, day: DeliveryDay, orders: Iterable[AssetCall]) -> list[Schedule]:
        """Makes `orders` the day's only calls, and returns the schedules that this changed.

        They are on disk when it returns, also with the broker away. Orders that cannot be sent are left out, with a
        notice to the operator: those of a revoked gateway, of an asset that is elsewhere, or for a step twice.
        """
        return self._scheduler.schedule(day, orders)

    def send_forecast(
        self, start: datetime, temperature_c: Sequence[float | None], irradiance_w_m2: Sequence[float | None]
    ) -> None:
        """To every gateway, also those that enrol later. `start` is on a quarter hour."""
        self._store.schedules.put_forecast(to_forecast(start, temperature_c, irradiance_w_m2, self._clock.now()))
        self._publisher.enqueue(self._store.fleet.usable_gateways(), [Forecast.kind])

    def use_key(self, key: CentreKeyring) -> None:
        """A new one is announced to every gateway, and all that is retained is signed anew."""
        if key != self._publisher.key:
            self._publisher.key = key
            self._publisher.enqueue(self._audience)

    def _connected(self) -> None:
        self._connection = (self._link.connections, self._clock.now())
        self._counters.count("connections")
        # The broker may have come back without its retained messages.
        self._publisher.enqueue(self._audience)

    def _received(self, topic: str, payload: bytes) -> None:
        self._counters.count("messages_received")
        gateway = parsed[0] if (parsed := parse_topic(topic)) and parsed[0] in self._audience else STRANGERS
        # One byte over the limit is enough to have it rejected.
        self._queues.put(gateway, (topic, payload[: MAX_PAYLOAD_BYTES + 1]))

    def _repeat(self, task: Callable[[], None]) -> None:
        while not self._stopping.is_set():
            try:
                task()
            except Exception:
                self._counters.warn("(failure)", "dispatching failed; it will be tried again", with_traceback=True)
                self._stopping.wait(_AFTER_FAILURE_S)

    def _receive(self) -> None:
        if packets := self._queues.take(_MESSAGES_PER_COMMIT, _IDLE_S):
            for receipt in take_in(self._store, packets, self._clock.now(), self._counters):
                self._counters.count("receipts_sent", self._link.publish(*seal(receipt, self._publisher.key.signing)))

    def _send(self) -> None:
        if (now_s := time.monotonic()) >= self._look_at_s:
            self._look_at_s = now_s + _IDLE_S
            self._follow_fleet()
            self._see_off(now_s)
        if now_s >= self._resend_at_s:
            self._resend_at_s = now_s + self._resend_interval_s / 4
            silent = self._store.schedules.unacknowledged_gateways(self._clock.now())
            self._publisher.owe_again(silent & self._audience, self._resend_interval_s)
        if not self._publisher.publish_some():
            if self._publisher.has_work.is_set():
                self._stopping.wait(_BACKED_UP_S if self._link.is_ready else _IDLE_S)
            else:
                self._publisher.has_work.wait(_IDLE_S)

    def _follow_fleet(self) -> None:
        """Enrolments and revocations may come from another process, so they are found in the store."""
        if not (changed := self._store.fleet.changed_since(self._revision)):
            return
        with_login = {each.name for each in changed if each.login_salt}
        self._audience = self._audience - {each.name for each in changed} | with_login
        for each in changed:
            if each.login_salt and each.state is GatewayState.REVOKED:
                self._leaving.setdefault(each.name, None)
            else:
                self._leaving.pop(each.name, None)
        self._publisher.enqueue(with_login)
        self._revision = changed[-1].revision

    def _see_off(self, now_s: float) -> None:
        """A revoked gateway keeps its login for a moment after the cancellation of its calls has gone out."""
        for name, until_s in self._leaving.items():
            if self._store.schedules.is_acknowledged(name, self._clock.now()) is not False:
                self._store.fleet.cut_off(name)
            elif not self._link.is_ready or (until_s is None and self._publisher.owes_schedule_to(name)):
                self._leaving[name] = None
            elif until_s is None:
                self._leaving[name] = now_s + self._revocation_grace_s
            elif now_s >= until_s:
                self._store.fleet.cut_off(name)
