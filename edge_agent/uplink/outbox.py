"""Messages to the centre. Each stays on disk, and is sent again, until the centre's receipt names it."""

import logging
import math
import threading
from collections.abc import Callable, Iterable

from nacl.signing import SigningKey

from edge_agent.store.database import GatewayStore
from protocol.clock import Clock
from protocol.envelope import reseal, seal
from protocol.messages import Message

logger = logging.getLogger(__name__)

# Brokers drop what overflows their queues, so a backlog goes out only as fast as receipts come back.
BATCH = 32
# While the centre is silent the wait doubles up to this factor, to spare a metered uplink.
_MAX_PATIENCE = 16


class Outbox:
    def __init__(
        self,
        store: GatewayStore,
        key: SigningKey,
        publish: Callable[[str, bytes], bool],
        clock: Clock,
        resend_interval_s: float,
    ) -> None:
        self._store = store
        self._key = key
        self._publish = publish
        self._clock = clock
        self._resend_interval_s = resend_interval_s
        self._lock = threading.Lock()
        self._sent_at_s: dict[str, float] = {}
        self._resend_at_s = -math.inf
        self._patience = 1

    def put(self, message: Message) -> None:
        """Only stores, so it can share a transaction with what the message tells of. Call `send` after the commit."""
        self._store.add_parcel(message, *seal(message, self._key))

    def send(self, again: Iterable[str] = ()) -> None:
        """Sends what has not gone out yet, and the messages whose ids are in `again`."""
        with self._lock:
            for message_id in again:
                self._sent_at_s.pop(message_id, None)
            self._send_batch()

    def resend_if_due(self) -> None:
        with self._lock:
            if (now_s := self._clock.monotonic_s()) < self._resend_at_s:
                return
            self._sent_at_s = {id_: at_s for id_, at_s in self._sent_at_s.items() if at_s + self._wait_s > now_s}
            self._patience = min(2 * self._patience, _MAX_PATIENCE)
            self._send_batch()

    def reconnected(self) -> None:
        with self._lock:
            self._sent_at_s, self._patience = {}, 1
            self._send_batch()

    def receipted(self, message_ids: Iterable[str]) -> None:
        with self._lock:
            if self._store.remove_parcels(message_ids):
                self._patience = 1
                self._send_batch()

    def drop_expired(self) -> None:
        if dropped := self._store.remove_expired_parcels(self._clock.now()):
            logger.warning("gave up %d messages that expired without a receipt", dropped)

    @property
    def _wait_s(self) -> float:
        return self._patience * self._resend_interval_s

    def _send_batch(self) -> None:
        now_s, sent_at_s = self._clock.monotonic_s(), {}
        self._resend_at_s = now_s  # stays so if the store fails
        for parcel in self._store.parcels(self._clock.now(), BATCH):
            if parcel.id not in self._sent_at_s:
                # A failed attempt counts as one: reconnecting, or else the next resend, makes up for it.
                # Signed anew, since the gateway may have got another key while the message waited.
                self._publish(parcel.topic, reseal(parcel.topic, parcel.payload, self._key))
            sent_at_s[parcel.id] = self._sent_at_s.get(parcel.id, now_s)
        self._sent_at_s = sent_at_s
        self._resend_at_s = min(sent_at_s.values(), default=math.inf) + self._wait_s
