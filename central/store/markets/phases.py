"""Each marketplace's quarter hours: what the newest outlook says of them, and how they stand."""

import json
import zlib
from collections.abc import Iterable
from datetime import datetime

from pydantic import TypeAdapter

from central.market.marketplace import PhaseState, Status
from central.market.outlook import Quarter
from central.store.connection import Connection, to_us

_LIGHT, _QUARTER = TypeAdapter(PhaseState), TypeAdapter(Quarter)
_BETWEEN = "marketplace = ? AND start_us >= ? AND start_us < ? ORDER BY start_us"


class PhaseStates:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put_quarters(self, marketplace: str, quarters: Iterable[Quarter]) -> int:
        """Returns how many were new or different."""
        return self._connection.write(
            "INSERT INTO quarters (marketplace, start_us, content) VALUES (?, ?, ?) ON CONFLICT (marketplace, start_us)"
            " DO UPDATE SET content = excluded.content WHERE content != excluded.content",
            [(marketplace, to_us(each.start), zlib.compress(_QUARTER.dump_json(each), 1)) for each in quarters],
        )

    def quarters(self, marketplace: str, start: datetime, end: datetime) -> list[Quarter]:
        sql = f"SELECT content FROM quarters WHERE {_BETWEEN}"
        rows = self._connection.read(sql, marketplace, to_us(start), to_us(end))
        return [_QUARTER.validate_json(zlib.decompress(content)) for (content,) in rows]

    def put(self, marketplace: str, lights: Iterable[PhaseState]) -> None:
        self._connection.write(
            "INSERT OR REPLACE INTO lights (marketplace, start_us, status, content) VALUES (?, ?, ?, ?)",
            [(marketplace, to_us(each.start), each.status, _LIGHT.dump_json(each).decode()) for each in lights],
        )

    def between(self, marketplace: str, start: datetime, end: datetime) -> list[PhaseState]:
        sql = f"SELECT content FROM lights WHERE {_BETWEEN}"
        rows = self._connection.read(sql, marketplace, to_us(start), to_us(end))
        return [_LIGHT.validate_json(content) for (content,) in rows]

    def having(self, marketplace: str, *statuses: Status) -> list[PhaseState]:
        rows = self._connection.read(
            "SELECT content FROM lights INDEXED BY lights_by_status"
            " WHERE status IN (SELECT value FROM json_each(?)) AND marketplace = ? ORDER BY start_us",
            json.dumps(statuses),
            marketplace,
        )
        return [_LIGHT.validate_json(content) for (content,) in rows]

    def clearing_marketplaces(self) -> list[str]:
        sql = "SELECT DISTINCT marketplace FROM lights WHERE status = ?"
        return [name for (name,) in self._connection.read(sql, Status.CLEARING)]

    def counts(self, since: datetime) -> dict[Status, int]:
        rows = self._connection.read(
            "SELECT status, count(*) FROM marketplaces m CROSS JOIN lights"
            " WHERE marketplace = m.name AND start_us >= ? GROUP BY status",
            to_us(since),
        )
        return {Status(status): count for status, count in rows}
