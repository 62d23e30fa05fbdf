"""The outbox, which is each gateway's newest schedule and the newest forecast, and what became of every call."""

import json
from dataclasses import dataclass
from datetime import datetime

from central.store.connection import Connection, from_us, to_us
from protocol.messages import Acknowledgement, Call, Forecast, Schedule


@dataclass(frozen=True)
class SentCall:
    """`accepted` is None until the gateway has answered."""

    gateway: str
    call: Call
    accepted: bool | None
    reason: str | None


class Schedules:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def newest(self, gateway: str) -> Schedule | None:
        rows = self._connection.read("SELECT message FROM schedules WHERE gateway = ?", gateway)
        return Schedule.model_validate_json(rows[0][0]) if rows else None

    def unacknowledged(self, now: datetime) -> list[Schedule]:
        rows = self._connection.read(
            "SELECT message FROM schedules WHERE expires_us > ? AND NOT acknowledged", to_us(now)
        )
        return [Schedule.model_validate_json(message) for (message,) in rows]

    def unacknowledged_gateways(self, now: datetime) -> set[str]:
        rows = self._connection.read(
            "SELECT gateway FROM schedules WHERE expires_us > ? AND NOT acknowledged", to_us(now)
        )
        return {gateway for (gateway,) in rows}

    def is_acknowledged(self, gateway: str, now: datetime) -> bool | None:
        """`None` if it has no schedule in force."""
        rows = self._connection.read(
            "SELECT acknowledged FROM schedules WHERE gateway = ? AND expires_us > ?", gateway, to_us(now)
        )
        return bool(rows[0][0]) if rows else None

    def forecast(self) -> Forecast | None:
        rows = self._connection.read("SELECT message FROM sent_forecast")
        return Forecast.model_validate_json(rows[0][0]) if rows else None

    def put_forecast(self, forecast: Forecast) -> None:
        self._connection.write(
            "INSERT INTO sent_forecast (id, message) VALUES (1, ?)"
            " ON CONFLICT (id) DO UPDATE SET message = excluded.message",
            [(forecast.model_dump_json(),)],
        )

    def calls(self, start: datetime, end: datetime) -> list[SentCall]:
        """The calls that start in the period and were not cancelled."""
        rows = self._connection.read(
            "SELECT gateway, id, asset, action, start_us, limits_w, accepted, reason FROM calls"
            " WHERE start_us >= ? AND start_us < ? ORDER BY start_us, asset",
            to_us(start),
            to_us(end),
        )
        return [
            SentCall(
                gateway,
                Call(id=call_id, asset=asset, action=action, start=from_us(start_us), limits_w=json.loads(limits_w)),
                None if accepted is None else bool(accepted),
                reason,
            )
            for gateway, call_id, asset, action, start_us, limits_w, accepted, reason in rows
        ]

    def replace(self, schedule: Schedule) -> None:
        """Calls that it leaves out are cancelled, unless they had ended when it was issued."""
        gateway, kept = schedule.gateway, {call.id for call in schedule.calls}
        with self._connection.transaction():
            before = previous.calls if (previous := self.newest(gateway)) else ()
            self._connection.write(
                "DELETE FROM calls WHERE gateway = ? AND id = ?",
                [(gateway, call.id) for call in before if call.id not in kept and call.end > schedule.issued_at],
            )
            self._connection.write(
                "INSERT INTO calls (gateway, id, asset, action, start_us, limits_w, since_version)"
                " VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (gateway, id) DO NOTHING",
                [
                    (gateway, c.id, c.asset, c.action.value, to_us(c.start), json.dumps(c.limits_w), schedule.version)
                    for c in schedule.calls
                ],
            )
            self._connection.write(
                "INSERT INTO schedules (gateway, version, expires_us, acknowledged, message) VALUES (?, ?, ?, FALSE, ?)"
                " ON CONFLICT (gateway) DO UPDATE SET version = excluded.version, expires_us = excluded.expires_us,"
                " acknowledged = FALSE, message = excluded.message",
                [(gateway, schedule.version, to_us(schedule.expires_at), schedule.model_dump_json())],
            )

    def acknowledge(self, answer: Acknowledgement) -> None:
        """Keeps each call's newest decision. An answer to a version that was never issued changes nothing."""
        gateway, version = answer.gateway, answer.schedule_version
        age = (version, to_us(answer.issued_at))
        with self._connection.transaction():
            if not self._connection.read(
                "SELECT 1 FROM schedules WHERE gateway = ? AND version >= ?", gateway, version
            ):
                return
            self._connection.write(
                "UPDATE schedules SET acknowledged = TRUE WHERE gateway = ? AND version = ?", [(gateway, version)]
            )
            self._connection.write(
                "UPDATE calls SET accepted = ?, reason = ?, decided_version = ?, decided_us = ?"
                " WHERE gateway = ? AND id = ? AND since_version <= ?"
                " AND (decided_version IS NULL OR (decided_version, decided_us) < (?, ?))",
                [(d.accepted, d.reason, *age, gateway, d.call_id, version, *age) for d in answer.decisions],
            )
