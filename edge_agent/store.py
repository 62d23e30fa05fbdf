"""Everything that must survive a restart, in one SQLite file. The agent's only SQL is here."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from edge_agent.devices.roles import Setting
from edge_agent.devices.settings import DeviceSettings
from edge_agent.history import StepRecord
from edge_agent.migrations import migrations
from edge_agent.timetable import Commitment
from protocol.database import SharedDatabase
from protocol.messages import Acknowledgement, Baselines, Call, Message, Quality, Report


@dataclass(frozen=True)
class StoredSchedule:
    calls_digest: str
    acknowledgement: Acknowledgement

    @property
    def version(self) -> int:
        return self.acknowledgement.schedule_version


@dataclass(frozen=True)
class Hold:
    """A device that the agent may have changed, and the setting that it owes that device."""

    id: int
    asset: str
    device: DeviceSettings
    earlier: Setting


@dataclass(frozen=True)
class Parcel:
    id: str
    topic: str
    payload: bytes


class Store(SharedDatabase):
    def __init__(self, path: Path) -> None:
        """Raises `InputError`."""
        super().__init__(path, migrations)

    def schedule(self) -> StoredSchedule | None:
        rows = self._select("SELECT calls_digest, acknowledgement FROM schedule")
        return StoredSchedule(rows[0][0], Acknowledgement.model_validate_json(rows[0][1])) if rows else None

    def commitments(self) -> list[Commitment]:
        rows = self._select("SELECT call, start_s, end_s FROM commitments ORDER BY rowid")
        return [Commitment(Call.model_validate_json(call), _moment(start), _moment(end)) for call, start, end in rows]

    def replace_schedule(self, schedule: StoredSchedule, commitments: Iterable[Commitment]) -> None:
        row = (schedule.version, schedule.calls_digest, schedule.acknowledgement.model_dump_json())
        rows = ((each.call.model_dump_json(), each.start.timestamp(), each.end.timestamp()) for each in commitments)
        with self.transaction():
            self._change("DELETE FROM schedule", ())
            self._change("INSERT INTO schedule (version, calls_digest, acknowledgement) VALUES (?, ?, ?)", row)
            self._change("DELETE FROM commitments", ())
            self._change("INSERT INTO commitments (call, start_s, end_s) VALUES (?, ?, ?)", *rows)

    def holds(self) -> list[Hold]:
        return [
            Hold(hold_id, asset, DeviceSettings.model_validate_json(device), json.loads(earlier))
            for hold_id, asset, device, earlier in self._select("SELECT id, asset, device, earlier_setting FROM holds")
        ]

    def add_hold(self, asset: str, device: DeviceSettings, earlier: Setting) -> Hold:
        row = (asset, device.model_dump_json(), json.dumps(earlier))
        with self.transaction():
            self._change("INSERT INTO holds (asset, device, earlier_setting) VALUES (?, ?, ?)", row)
            return Hold(self._select("SELECT last_insert_rowid()")[0][0], asset, device, earlier)

    def remove_hold(self, hold: Hold) -> None:
        self._change("DELETE FROM holds WHERE id = ?", (hold.id,))

    def last_recorded_step(self, before: datetime) -> datetime | None:
        [(start_s,)] = self._select("SELECT max(start_s) FROM history WHERE start_s < ?", before.timestamp())
        return None if start_s is None else _moment(start_s)

    def history(self, asset: str, start: datetime, end: datetime) -> list[StepRecord]:
        rows = self._select(
            "SELECT start_s, mean_power_w, quality, called FROM history"
            " WHERE asset = ? AND start_s >= ? AND start_s < ? ORDER BY start_s",
            asset,
            start.timestamp(),
            end.timestamp(),
        )
        return [
            StepRecord(_moment(at), power_w, Quality(quality), bool(called)) for at, power_w, quality, called in rows
        ]

    def add_history(self, records: Mapping[str, StepRecord]) -> None:
        self._change(
            "INSERT OR REPLACE INTO history (start_s, asset, mean_power_w, quality, called) VALUES (?, ?, ?, ?, ?)",
            *(
                (each.start.timestamp(), asset, each.mean_power_w, each.quality.value, each.called)
                for asset, each in records.items()
            ),
        )

    def published_baselines(self, day_start: datetime) -> dict[str, list[int | None]]:
        rows = self._select("SELECT asset, power_w FROM baselines WHERE start_s = ?", day_start.timestamp())
        return {asset: json.loads(power_w) for asset, power_w in rows}

    def add_baselines(self, message: Baselines) -> None:
        rows = ((message.start.timestamp(), each.asset, json.dumps(each.power_w)) for each in message.assets)
        self._change("INSERT INTO baselines (start_s, asset, power_w) VALUES (?, ?, ?)", *rows)

    def forget_before(self, moment: datetime) -> None:
        with self.transaction():
            self._change("DELETE FROM history WHERE start_s < ?", (moment.timestamp(),))
            self._change("DELETE FROM baselines WHERE start_s < ?", (moment.timestamp(),))

    def parcels(self, now: datetime, most: int) -> list[Parcel]:
        """Oldest first, but a backlog of reports goes behind the messages that the market is waiting for."""
        rows = self._select(
            "SELECT id, topic, payload FROM outbox WHERE expires_s > ? ORDER BY kind = ?, position LIMIT ?",
            now.timestamp(),
            Report.kind,
            most,
        )
        return [Parcel(*row) for row in rows]

    def add_parcel(self, message: Message, topic: str, payload: bytes) -> None:
        row = (message.id, message.kind, message.expires_at.timestamp(), topic, payload)
        self._change("INSERT OR REPLACE INTO outbox (id, kind, expires_s, topic, payload) VALUES (?, ?, ?, ?, ?)", row)

    def remove_parcels(self, ids: Iterable[str]) -> int:
        return self._change("DELETE FROM outbox WHERE id = ?", *((message_id,) for message_id in ids))

    def remove_expired_parcels(self, now: datetime) -> int:
        return self._change("DELETE FROM outbox WHERE expires_s <= ?", (now.timestamp(),))

    def _select(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(sql, values).fetchall()

    def _change(self, sql: str, *rows: Sequence[object]) -> int:
        with self.transaction():
            changed: int = self._database.conn.executemany(sql, rows).rowcount
            return changed


def _moment(timestamp_s: float) -> datetime:
    return datetime.fromtimestamp(timestamp_s, UTC)
