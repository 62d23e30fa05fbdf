"""One connection for writing, with which threads take turns, and as many for reading as are needed at once."""

import sqlite3
import threading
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
        self._address, self._idle_readers = f"{path.resolve().as_uri()}?mode=ro", list[sqlite3.Connection]()
        self._writing_thread: int | None = None
        self._is_closed = False

    def close(self) -> None:
        self._is_closed = True
        while self._idle_readers:
            self._idle_readers.pop().close()
        super().close()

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
            self._writing_thread = threading.get_ident()
            try:
                yield
                connection.execute("COMMIT")
            except BaseException:
                self._database.rollback()
                raise
            finally:
                self._writing_thread = None

    def read(self, sql: str, *values: object) -> list[Any]:
        """It waits for no writer, and sees what is committed. Within a transaction it sees that one's changes too."""
        if self._writing_thread == threading.get_ident() or self._is_closed:
            return self._database.execute(sql, values).fetchall()
        try:
            reader = self._idle_readers.pop()
        except IndexError:
            reader = sqlite3.connect(self._address, _BUSY_TIMEOUT_MS / 1000, uri=True, check_same_thread=False)
        try:
            return reader.execute(sql, values).fetchall()
        finally:
            self._idle_readers.append(reader)

    def write(self, sql: str, rows: Iterable[Sequence[object]]) -> int:
        """Runs the statement once for each row, and returns how many rows of the table it changed."""
        with self.transaction():
            return int(self._database.conn.executemany(sql, rows).rowcount)
