"""Parties, what they did, and what they were told."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pydantic_core import to_json

from central.market.party import Party, Role
from central.notices.events import NoticeKind, Published
from central.store.connection import Connection, from_us, to_us
from central.store.webhooks import Webhooks


@dataclass(frozen=True)
class AuditEntry:
    id: int
    at: datetime
    actor: str
    action: str
    subject: str
    detail: str


@dataclass(frozen=True)
class Notice:
    """Without a `party` it is for the operator alone. `data` says to a program what `text` says to a person."""

    id: int
    at: datetime
    party: str | None
    day: date | None
    text: str
    kind: NoticeKind
    data: Mapping[str, Any]


class Parties:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add(self, party: Party) -> None:
        self._connection.write("INSERT INTO parties (name, role) VALUES (?, ?)", [(party.name, party.role.value)])

    def named(self, name: str) -> Party | None:
        rows = self._connection.read("SELECT role FROM parties WHERE name = ?", name)
        return Party(name, Role(rows[0][0])) if rows else None

    def page(self, after: str = "", most: int = -1) -> list[Party]:
        rows = self._connection.read("SELECT name, role FROM parties WHERE name > ? ORDER BY name LIMIT ?", after, most)
        return [Party(name, Role(role)) for name, role in rows]

    def audit(self, at: datetime, actor: str, action: str, subject: str, detail: str) -> None:
        self._connection.write(
            "INSERT INTO audit (at_us, actor, action, subject, detail) VALUES (?, ?, ?, ?, ?)",
            [(to_us(at), actor, action, subject, detail)],
        )

    def audit_trail(self, before: int | None, most: int) -> list[AuditEntry]:
        """Newest first."""
        rows = self._connection.read(
            "SELECT id, at_us, actor, action, subject, detail FROM audit WHERE id < ? ORDER BY id DESC LIMIT ?",
            before or 2**62,
            most,
        )
        return [AuditEntry(number, from_us(at_us), *rest) for number, at_us, *rest in rows]

    def notify(self, at: datetime, party: str | None, day: date | None, text: str, published: Published) -> bool:
        """Whether it is news; a note that repeats the party's last for that day is none. Webhooks get news too."""
        key, (kind, data) = (party, day and day.isoformat()), published
        with self._connection.transaction():
            sql = "SELECT text FROM notices WHERE party IS ? AND day IS ? AND kind = 'note' ORDER BY id DESC LIMIT 1"
            if kind is NoticeKind.NOTE and self._connection.read(sql, *key) == [(text,)]:
                return False
            sql = "INSERT INTO notices (at_us, party, day, text, kind, data) VALUES (?, ?, ?, ?, ?, ?)"
            self._connection.write(sql, [(to_us(at), *key, text, kind, to_json(data).decode())])
            ((number,),) = self._connection.read("SELECT last_insert_rowid()")
            Webhooks(self._connection).enqueue(party, number, at)
        return True

    def notices(self, party: str | None, before: int | None, most: int) -> list[Notice]:
        """Newest first; everybody's if `party` is `None`."""
        sql = "id < ?1 AND (?2 IS NULL OR party = ?2) ORDER BY id DESC LIMIT ?3"
        return self._notices(sql, before or 2**62, party, most)

    def notice(self, number: int) -> Notice | None:
        return next(iter(self._notices("id = ?", number)), None)

    def _notices(self, condition: str, *values: object) -> list[Notice]:
        sql = f"SELECT id, at_us, party, day, text, kind, data FROM notices WHERE {condition}"
        return [
            Notice(
                number, from_us(at_us), to, day and date.fromisoformat(day), text, NoticeKind(kind), json.loads(data)
            )
            for number, at_us, to, day, text, kind, data in self._connection.read(sql, *values)
        ]
