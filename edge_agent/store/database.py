"""Everything that must survive a restart, in one SQLite file. The agent's only SQL is here."""

import json
import logging
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any

from edge_agent.kinds.baseline_model import StepWeather
from edge_agent.schedule.timetable import Commitment
from edge_agent.store.history import StepRecord
from edge_agent.store.migrations import migrations
from protocol.database import SharedDatabase
from protocol.day import STEP
from protocol.messages import MAX_TEXT_CHARS, Acknowledgement, Baselines, Call, Forecast, Message, Quality, Report

logger = logging.getLogger(__name__)

IN_MEMORY = Path(":memory:")
# Besides reports, which time bounds. A flood of schedules must not fill the card with their answers.
MAX_OTHER_PARCELS = 100
_CALM_S = 300.0


class StoreError(Exception):
    """The disk is full or failing. `GatewayStore.fault` has the text."""


@dataclass(frozen=True)
class StoredSchedule:
    calls_digest: str
    acknowledgement: Acknowledgement
    # The centre's public key at the time.
    signer: str | None = None

    @property
    def identity(self) -> tuple[int, str]:
        return self.version, self.calls_digest

    @property
    def version(self) -> int:
        return self.acknowledgement.schedule_version


@dataclass(frozen=True)
class OutboxMessage:
    id: str
    topic: str
    payload: bytes


class GatewayStore(SharedDatabase):
    """Every method may raise `StoreError`. While `fault` is set, no limit may stand."""

    def __init__(self, path: Path, standing_in_for: str | None = None) -> None:
        """`standing_in_for` is the lasting fault that made a store in memory necessary. Raises `InputError`."""
        super().__init__(path, migrations)
        # 256 KiB instead of 2 MB; the kernel caches the file anyway.
        self._database.execute("PRAGMA cache_size = -256")
        self.fault = standing_in_for and standing_in_for[:MAX_TEXT_CHARS]
        self.needs_reopening = standing_in_for is not None
        self._has_failed_again = False
        self._failed_at_s = -math.inf

    def failed(self, fault: str) -> None:
        if self.fault is None:
            logger.error("%s; releasing every device", fault)
        self.fault, self._has_failed_again = fault[:MAX_TEXT_CHARS], True

    def forget_fault_if_over(self, now_s: float) -> None:
        """To be called after all that failed has been tried again."""
        if self._has_failed_again:
            self._has_failed_again, self._failed_at_s = False, now_s
        elif self.fault and not self.needs_reopening and now_s >= self._failed_at_s + _CALM_S:
            logger.info("the store works again")
            self.fault = None

    def is_intact(self) -> bool:
        return self._select("PRAGMA quick_check") == [("ok",)]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._noting_faults(), super().transaction():
            yield

    def ledger(self) -> list[bytes]:
        return [entries for (entries,) in self._select("SELECT entries FROM ledger")]

    def replace_ledger(self, entries: bytes) -> None:
        self._change("INSERT OR REPLACE INTO ledger (id, entries) VALUES (1, ?)", (entries,))

    def schedule(self) -> StoredSchedule | None:
        for digest, answer, signer in self._select("SELECT calls_digest, acknowledgement, signer FROM schedule"):
            return StoredSchedule(digest, Acknowledgement.model_validate_json(answer), signer)
        return None

    def commitments(self) -> list[Commitment]:
        rows = self._select("SELECT call, start_s, end_s FROM commitments ORDER BY rowid")
        return [Commitment(Call.model_validate_json(call), _moment(start), _moment(end)) for call, start, end in rows]

    def replace_schedule(self, schedule: StoredSchedule, commitments: Iterable[Commitment]) -> None:
        row = (schedule.version, schedule.calls_digest, schedule.acknowledgement.model_dump_json(), schedule.signer)
        rows = ((each.call.model_dump_json(), each.start.timestamp(), each.end.timestamp()) for each in commitments)
        with self.transaction():
            self._change("DELETE FROM schedule", ())
            self._change(
                "INSERT INTO schedule (version, calls_digest, acknowledgement, signer) VALUES (?, ?, ?, ?)", row
            )
            self._change("DELETE FROM commitments", ())
            self._change("INSERT INTO commitments (call, start_s, end_s) VALUES (?, ?, ?)", *rows)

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

    def weather(self, start: datetime, end: datetime) -> dict[datetime, StepWeather]:
        rows = self._select(
            "SELECT start_s, temperature_c, irradiance_w_m2 FROM weather WHERE start_s >= ? AND start_s < ?",
            start.timestamp(),
            end.timestamp(),
        )
        return {_moment(start_s): StepWeather(*values) for start_s, *values in rows}

    def add_weather(self, forecast: Forecast) -> bool:
        """Whether any of it was new."""
        values = enumerate(zip_longest(forecast.temperature_c, forecast.irradiance_w_m2))
        rows = (((forecast.start + n * STEP).timestamp(), *pair, forecast.issued_at.timestamp()) for n, pair in values)
        return bool(
            self._change(
                "INSERT INTO weather (start_s, temperature_c, irradiance_w_m2, issued_s) VALUES (?, ?, ?, ?)"
                " ON CONFLICT (start_s) DO UPDATE SET issued_s = excluded.issued_s,"
                " temperature_c = coalesce(excluded.temperature_c, temperature_c),"
                " irradiance_w_m2 = coalesce(excluded.irradiance_w_m2, irradiance_w_m2)"
                " WHERE excluded.issued_s > issued_s",
                *rows,
            )
        )

    def published_baselines(self, day_start: datetime) -> dict[str, list[int | None]]:
        rows = self._select("SELECT asset, power_w FROM baselines WHERE start_s = ?", day_start.timestamp())
        return {asset: json.loads(power_w) for asset, power_w in rows}

    def add_baselines(self, message: Baselines) -> None:
        rows = ((message.start.timestamp(), each.asset, json.dumps(each.power_w)) for each in message.assets)
        self._change("INSERT OR REPLACE INTO baselines (start_s, asset, power_w) VALUES (?, ?, ?)", *rows)

    def forget_before(self, moment: datetime) -> None:
        with self.transaction():
            self._change("DELETE FROM history WHERE start_s < ?", (moment.timestamp(),))
            self._change("DELETE FROM baselines WHERE start_s < ?", (moment.timestamp(),))
            self._change("DELETE FROM weather WHERE start_s < ?", (moment.timestamp(),))

    def parcels(self, now: datetime, most: int) -> list[OutboxMessage]:
        """Oldest first, but a backlog of reports goes behind the messages that the market is waiting for."""
        rows = self._select(
            "SELECT id, topic, payload FROM outbox WHERE expires_s > ? ORDER BY kind = ?, position LIMIT ?",
            now.timestamp(),
            Report.kind,
            most,
        )
        return [OutboxMessage(*row) for row in rows]

    def add_parcel(self, message: Message, topic: str, payload: bytes) -> None:
        row = (message.id, message.kind, message.expires_at.timestamp(), topic, payload)
        with self.transaction():
            self._change("REPLACE INTO outbox (id, kind, expires_s, topic, payload) VALUES (?, ?, ?, ?, ?)", row)
            if message.kind != Report.kind:
                self._change(
                    "DELETE FROM outbox WHERE position IN"
                    " (SELECT position FROM outbox WHERE kind = ? ORDER BY position DESC LIMIT -1 OFFSET ?)",
                    (message.kind, MAX_OTHER_PARCELS),
                )

    def count_parcels(self) -> int:
        return int(self._select("SELECT count(*) FROM outbox")[0][0])

    def remove_parcels(self, ids: Iterable[str]) -> int:
        return self._change("DELETE FROM outbox WHERE id = ?", *((message_id,) for message_id in ids))

    def remove_expired_parcels(self, now: datetime) -> int:
        return self._change("DELETE FROM outbox WHERE expires_s <= ?", (now.timestamp(),))

    def _select(self, sql: str, *values: object) -> list[Any]:
        with self._noting_faults(), self._lock:
            return self._database.execute(sql, values).fetchall()

    def _change(self, sql: str, *rows: Sequence[object]) -> int:
        with self.transaction():
            changed: int = self._database.conn.executemany(sql, rows).rowcount
            return changed

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.failed(f"the store fails: {error}")
            self.needs_reopening |= is_damage(error)
            raise StoreError(self.fault) from error


def is_damage(error: BaseException | None) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _moment(timestamp_s: float) -> datetime:
    return datetime.fromtimestamp(timestamp_s, UTC)
