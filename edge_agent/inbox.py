"""Messages from the centre: schedules to judge, store and acknowledge, and receipts."""

import hashlib
import json
import logging
from collections.abc import Callable
from datetime import datetime, timedelta

from edge_agent.admission import judge
from edge_agent.config import AgentConfig
from edge_agent.outbox import Outbox
from edge_agent.store import Store, StoredSchedule
from edge_agent.timetable import Timetable
from protocol.clock import Clock
from protocol.envelope import RejectedError, unseal
from protocol.keys import parse_public_key
from protocol.messages import Acknowledgement, Receipt, Schedule

logger = logging.getLogger(__name__)

_ACKNOWLEDGEMENT_LIFE = timedelta(days=14)


class Inbox:
    def __init__(
        self,
        config: AgentConfig,
        store: Store,
        timetable: Timetable,
        outbox: Outbox,
        clock: Clock,
        on_new_schedule: Callable[[], None],
    ) -> None:
        self._config = config
        self._store = store
        self._timetable = timetable
        self._outbox = outbox
        self._clock = clock
        self._on_new_schedule = on_new_schedule
        self._sender_keys = {config.gateway: parse_public_key(config.centre_public_key)}

    def receive(self, topic: str, payload: bytes) -> None:
        now = self._clock.now()
        try:
            match unseal(topic, payload, self._sender_keys.get, now):
                case Schedule() as schedule:
                    self._take(schedule, now)
                case Receipt() as receipt:
                    self._outbox.receipted(receipt.message_ids)
                case _:
                    raise RejectedError("it is meant for the centre")
        except RejectedError as reason:
            logger.warning("ignored a message on %.200r: %s", topic, reason)

    def _take(self, schedule: Schedule, now: datetime) -> None:
        stored = self._store.schedule()
        if stored is None or schedule.version > stored.version:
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
        verdict = judge(schedule.calls, self._timetable.commitments, self._config.assets, now, self._config.timezone)
        acknowledgement = Acknowledgement(
            gateway=self._config.gateway,
            issued_at=now,
            expires_at=now + _ACKNOWLEDGEMENT_LIFE,
            schedule_version=schedule.version,
            decisions=verdict.decisions,
        )
        with self._store.transaction():
            self._store.replace_schedule(StoredSchedule(_digest(schedule), acknowledgement), verdict.commitments)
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
