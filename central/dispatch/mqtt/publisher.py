"""Keeps each gateway's retained messages on the broker: handover, schedule and forecast."""

import threading
import time
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import islice
from uuid import uuid4

from central.dispatch.counters import Counters
from central.dispatch.keyring import CentreKeyring
from central.dispatch.mqtt.bulk_link import BulkLink
from central.store import Store
from protocol.clock import Clock
from protocol.envelope import seal
from protocol.messages import Forecast, Handover, Message, Schedule

# In the order of sending: a gateway needs the key first, and the weather can wait.
KINDS = (Handover.kind, Schedule.kind, Forecast.kind)

_BATCH = 100
# Messages are made only as fast as the broker takes them, so a large fleet costs no memory and receipts get through.
_MAX_BACKLOG = 500
_HANDOVER_VALIDITY = timedelta(days=36_500)


class Publisher:
    """Notes what is owed to whom, and reads it from the store when its turn comes.

    One thread calls `publish_some`, so an older schedule is never the last to be retained.
    """

    def __init__(self, store: Store, key: CentreKeyring, link: BulkLink, clock: Clock, counters: Counters) -> None:
        self.key = key
        self.has_work = threading.Event()
        self._store = store
        self._link = link
        self._clock = clock
        self._counters = counters
        self._lock = threading.Lock()
        self._owed: dict[str, dict[str, None]] = {kind: {} for kind in KINDS}
        self._schedule_sent_at_s: dict[str, float] = {}

    def enqueue(self, gateways: Iterable[str], kinds: Iterable[str] = KINDS) -> None:
        names = dict.fromkeys(gateways)
        with self._lock:
            for kind in kinds:
                self._owed[kind] |= names
        if names:
            self.has_work.set()

    def owe_again(self, gateways: Iterable[str], after_s: float) -> None:
        """Their schedules, unless these went out less than that long ago."""
        before_s = time.monotonic() - after_s
        self.enqueue((g for g in gateways if self._schedule_sent_at_s.get(g, before_s) <= before_s), [Schedule.kind])

    def owes_schedule_to(self, gateway: str) -> bool:
        return gateway in self._owed[Schedule.kind]

    def publish_some(self) -> bool:
        """Whether it published any. What a lost connection swallows is owed again with the next one."""
        if not self._link.is_ready or self._link.backlog > _MAX_BACKLOG:
            return False
        with self._lock:
            if (kind := next((kind for kind in KINDS if self._owed[kind]), None)) is None:
                self.has_work.clear()
                return False
            names, key = list(islice(self._owed[kind], _BATCH)), self.key
            for name in names:
                del self._owed[kind][name]
        try:
            for message in self._messages(kind, names, key, self._clock.now()):
                if self._link.publish(*seal(message, key.signing), retain=True):
                    self._counters.count(f"{kind}s_sent")
        except Exception:
            self.enqueue(names, [kind])
            raise
        return True

    def _messages(self, kind: str, names: list[str], key: CentreKeyring, now: datetime) -> list[Message]:
        if kind == Schedule.kind:
            self._schedule_sent_at_s |= dict.fromkeys(names, time.monotonic())
            return [each for each in map(self._store.schedules.newest, names) if each and each.expires_at > now]
        if kind == Handover.kind and key.successions:
            end = now + _HANDOVER_VALIDITY
            return [Handover(gateway=n, issued_at=now, expires_at=end, successions=key.successions) for n in names]
        if kind == Forecast.kind and (forecast := self._store.schedules.forecast()) and forecast.expires_at > now:
            return [forecast.model_copy(update={"gateway": name, "id": uuid4().hex}) for name in names]
        return []
