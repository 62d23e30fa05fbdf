"""One connection that threads take turns with."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from central.store.migrations import migrations
from protocol.database import SharedDatabase

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def from_us(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


class Connection(SharedDatabase):
    def __init__(self, path: Path) -> None:
        super().__init__(path, migrations)

    def read(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(sql, values).fetchall()

    def write(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        """Runs the statement once for each row."""
        with self.transaction():
            self._database.conn.executemany(sql, rows)
