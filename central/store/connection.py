"""One connection that threads take turns with."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from central.store.migrations.sequence import migrations
from protocol.database import SharedDatabase

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BUSY_TIMEOUT_MS = 60_000
_MICROSECOND = timedelta(microseconds=1)


def to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def from_us(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


class Connection(SharedDatabase):
    def __init__(self, path: Path) -> None:
        super().__init__(path, migrations)
        self._database.execute(f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_MS}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Takes the write lock at once: commands share the file, and a reader cannot wait to become a writer."""
        with self._lock:
            connection = self._database.conn
            if connection.in_transaction:
                with self._database.atomic():
                    yield
                return
            connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                connection.execute("COMMIT")
            except BaseException:
                self._database.rollback()
                raise

    def read(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(sql, values).fetchall()

    def write(self, sql: str, rows: Iterable[Sequence[object]]) -> int:
        """Runs the statement once for each row, and returns how many rows of the table it changed."""
        with self.transaction():
            return int(self._database.conn.executemany(sql, rows).rowcount)
