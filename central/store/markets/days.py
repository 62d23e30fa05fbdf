"""Each delivery day's stages, and the files that they read and made."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

from central.store.connection import Connection, from_us, to_us

Outcome = Literal["done", "skipped", "failed"]


@dataclass(frozen=True)
class StageRecord:
    """`inputs` gives the SHA-256 of each of the day's files that the stage went by. Only a failed one runs again."""

    day: date
    stage: str
    outcome: Outcome
    at: datetime
    detail: str = ""
    inputs: Mapping[str, str] = field(default_factory=dict)


def digests(files: Mapping[str, str]) -> dict[str, str]:
    return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}


class Days:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def record(self, record: StageRecord) -> None:
        self._connection.write(
            "INSERT INTO stages (day, stage, outcome, at_us, detail, inputs) VALUES (?, ?, ?, ?, ?, ?)"
            " ON CONFLICT (day, stage) DO UPDATE SET outcome = excluded.outcome, at_us = excluded.at_us,"
            " detail = excluded.detail, inputs = excluded.inputs",
            [
                (
                    record.day.isoformat(),
                    record.stage,
                    record.outcome,
                    to_us(record.at),
                    record.detail,
                    json.dumps(record.inputs),
                )
            ],
        )

    def stages(self, day: date) -> dict[str, StageRecord]:
        """In the order in which they first ran."""
        rows = self._connection.read(
            "SELECT stage, outcome, at_us, detail, inputs FROM stages WHERE day = ? ORDER BY rowid", day.isoformat()
        )
        return {
            stage: StageRecord(day, stage, outcome, from_us(at_us), detail, json.loads(inputs))
            for stage, outcome, at_us, detail, inputs in rows
        }

    def known(self, before: date | None = None, most: int = -1) -> list[date]:
        """The days with a stage, newest first."""
        rows = self._connection.read(
            "SELECT DISTINCT day FROM stages WHERE day < ? ORDER BY day DESC LIMIT ?",
            (before or date.max).isoformat(),
            most,
        )
        return [date.fromisoformat(day) for (day,) in rows]

    def unfinished(self, last_stage: str) -> list[date]:
        """The days with a stage or a demand that have not got through `last_stage`, oldest first."""
        rows = self._connection.read(
            "SELECT day FROM stages UNION SELECT day FROM demands"
            " EXCEPT SELECT day FROM stages WHERE stage = ? AND outcome != 'failed' ORDER BY day",
            last_stage,
        )
        return [date.fromisoformat(day) for (day,) in rows]

    def put_files(self, day: date, folder: str, files: Mapping[str, str]) -> None:
        self._connection.write(
            "INSERT INTO day_files (day, folder, name, content) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (day, folder, name) DO UPDATE SET content = excluded.content",
            [(day.isoformat(), folder, name, zlib.compress(text.encode(), 1)) for name, text in files.items()],
        )

    def files(self, day: date, folder: str) -> dict[str, str]:
        """`folder` is `pool`, `case`, or `round-N`, where round 0 is the day-ahead result."""
        rows = self._connection.read(
            "SELECT name, content FROM day_files WHERE day = ? AND folder = ? ORDER BY name", day.isoformat(), folder
        )
        return {name: zlib.decompress(content).decode() for name, content in rows}
