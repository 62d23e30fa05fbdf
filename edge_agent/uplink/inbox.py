"""Messages from the centre: schedules to judge, store and acknowledge; receipts and forecasts to pass on."""

import hashlib
import json
import logging
import threading
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from edge_agent.config.settings import AgentConfig
from edge_agent.schedule.admission import judge
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Timetable
from edge_agent.store.database import GatewayStore, StoredSchedule
from edge_agent.uplink.outbox import Outbox
from edge_agent.uplink.trust import Trust
from protocol.envelope import RejectedError
from protocol.messages import Acknowledgement, Forecast, Hindrance, Message, Receipt, Schedule

logger = logging.getLogger(__name__)

_ACKNOWLEDGEMENT_LIFE = timedelta(days=14)


class Inbox:
    def __init__(
        self,
        config: AgentConfig,
        store: GatewayStore,
        timetable: Timetable,
        outbox: Outbox,
        time: Timekeeper,
        opt_outs: Callable[[], Mapping[str, Hindrance]],
        on_new_schedule: Callable[[], None],
        on_other: Callable[[Receipt | Forecast], None],
        *,
        dry_run: bool = False,
    ) -> None:
        self._config = config
        self._store = store
        self._timetable = timetable
        self._outbox = outbox
        self._time = time
        self._opt_outs = opt_outs
        self._on_other = on_other
        self._lock = threading.Lock()
        self._waiting: Schedule | None = None
        self._signer: str | None = None
        self._on_new_schedule = on_new_schedule
        self._trust = Trust(config.gateway, config.centre_public_key or "", config.store, dry_run=dry_run)

    def receive(self, topic: str, payload: bytes) -> None:
        """Raises `StoreError`."""
        try:
            messages = self._trust.open(topic, payload)
        except RejectedError as reason:
            logger.warning("ignored a message on %.200r: %s", topic, reason)
            return
        for message in messages:
            self._handle(message)

    def _handle(self, message: Message) -> None:
        if isinstance(message, Receipt | Forecast):
            self._on_other(message)
        elif isinstance(message, Schedule):
            with self._lock:
                if self._waiting is None or message.version > self._waiting.version or self._signer != self._trust.key:
                    self._waiting, self._signer = message, self._trust.key
            self.take_waiting()
        else:
            logger.warning("ignored a message of the kind %s: it is meant for the centre", message.kind)

    def take_waiting(self) -> None:
        """A schedule waits in memory until the time is known and the store takes it. Raises `StoreError`."""
        with self._lock:
            if (schedule := self._waiting) is None or self._time.doubt or self._store.needs_reopening:
                return
            try:
                self._take(schedule, self._time.now())
            except RejectedError as reason:
                logger.warning("ignored a schedule: %s", reason)
            self._waiting = None

    def _take(self, schedule: Schedule, now: datetime) -> None:
        if schedule.expires_at <= now:
            raise RejectedError(f"it expired at {schedule.expires_at.isoformat()}")
        stored = self._store.schedule()
        if stored is None or schedule.version > stored.version:
            self._adopt(schedule, now)
        elif stored.signer not in (None, self._signer) and (schedule.version, _digest(schedule)) != stored.identity:
            # Whoever had the earlier key must not lock the gateway with the highest version there is.
            self._adopt(schedule, now)
        elif schedule.version < stored.version:
            raise RejectedError(f"schedule {schedule.version} is older than schedule {stored.version}")
        elif _digest(schedule) != stored.calls_digest:
            raise RejectedError(f"schedule {schedule.version} came before with other calls")
        else:
            times = {"issued_at": now, "expires_at": now + _ACKNOWLEDGEMENT_LIFE}
            self._outbox.put(stored.acknowledgement.model_copy(update=times))
            logger.info("schedule %d came again, and changes nothing", schedule.version)
            self._outbox.send(again=[stored.acknowledgement.id])

    def _adopt(self, schedule: Schedule, now: datetime) -> None:
        config, earlier = self._config, self._timetable.commitments
        verdict = judge(schedule.calls, earlier, config.assets, self._opt_outs(), now, config.timezone)
        acknowledgement = Acknowledgement(
            gateway=self._config.gateway,
            issued_at=now,
            expires_at=now + _ACKNOWLEDGEMENT_LIFE,
            schedule_version=schedule.version,
            decisions=verdict.decisions,
        )
        with self._store.transaction():
            stored = StoredSchedule(_digest(schedule), acknowledgement, self._signer)
            self._store.replace_schedule(stored, verdict.commitments)
            try:
                self._outbox.put(acknowledgement)
            except ValueError as error:
                raise RejectedError(f"it has too many calls to answer: {error}") from None
        self._timetable.commitments = verdict.commitments
        self._on_new_schedule()

        accepted = sum(decision.accepted for decision in verdict.decisions)
        logger.info("schedule %d: accepted %d of %d calls", schedule.version, accepted, len(schedule.calls))
        for decision in verdict.decisions:
            if not decision.accepted:
                logger.warning("refused call %r: %s", decision.call_id, decision.reason)
        self._outbox.send()


def _digest(schedule: Schedule) -> str:
    # Spelled out, so that a field that a later release adds to `Call` does not change a stored digest.
    calls = sorted((call.id, call.asset, call.action, call.start.timestamp(), call.limits_w) for call in schedule.calls)
    return hashlib.sha256(json.dumps(calls).encode()).hexdigest()
