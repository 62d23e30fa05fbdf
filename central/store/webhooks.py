"""Where a party's notices are sent, and the outbox of those that have not arrived."""

from dataclasses import dataclass
from datetime import datetime

from central.store.connection import Connection, to_us


@dataclass(frozen=True)
class Webhook:
    """`failure` is that of the newest notice that is still waiting after an attempt."""

    party: str
    url: str
    waiting: int
    failure: str | None


@dataclass(frozen=True)
class WebhookDelivery:
    id: str
    notice: int
    attempts: int
    url: str
    secret: str


class Webhooks:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, party: str, url: str, secret: str) -> None:
        """What is waiting is due at once."""
        with self._connection.transaction():
            sql = "INSERT OR REPLACE INTO webhooks (party, url, secret) VALUES (?, ?, ?)"
            self._connection.write(sql, [(party, url, secret)])
            self._connection.write("UPDATE deliveries SET due_us = 0 WHERE party = ?", [(party,)])

    def remove(self, party: str) -> bool:
        with self._connection.transaction():
            self._connection.write("DELETE FROM deliveries WHERE party = ?", [(party,)])
            return bool(self._connection.write("DELETE FROM webhooks WHERE party = ?", [(party,)]))

    def addresses(self) -> dict[str, tuple[str, str]]:
        """By party: the address and the secret."""
        rows = self._connection.read("SELECT party, url, secret FROM webhooks")
        return {party: (url, secret) for party, url, secret in rows}

    def page(self, party: str | None = None, after: str = "", most: int = -1) -> list[Webhook]:
        rows = self._connection.read(
            "SELECT party, url, (SELECT count(*) FROM deliveries WHERE party = w.party),"
            " (SELECT failure FROM deliveries WHERE party = w.party AND failure NOT NULL ORDER BY notice DESC)"
            " FROM webhooks w WHERE (?1 IS NULL OR party = ?1) AND party > ?2 ORDER BY party LIMIT ?3",
            party,
            after,
            most,
        )
        return [Webhook(*row) for row in rows]

    def enqueue(self, party: str | None, notice: int, at: datetime) -> None:
        """Without a party, for each operator that has a webhook."""
        self._connection.write(
            "INSERT INTO deliveries (id, party, notice, due_us) SELECT 'msg_' || lower(hex(randomblob(16))), party,"
            " ?2, ?3 FROM webhooks JOIN parties ON name = party WHERE party = ?1 OR (?1 IS NULL AND role = 'operator')",
            [(party, notice, to_us(at))],
        )

    def due_parties(self, now: datetime) -> list[str]:
        """Those that have failed least come first."""
        sql = "SELECT party FROM deliveries WHERE due_us <= ? GROUP BY party ORDER BY max(attempts)"
        return [party for (party,) in self._connection.read(sql, to_us(now))]

    def next_due(self, party: str, now: datetime) -> WebhookDelivery | None:
        """News goes before repeats."""
        rows = self._connection.read(
            "SELECT id, notice, attempts, url, secret FROM deliveries JOIN webhooks USING (party)"
            " WHERE party = ? AND due_us <= ? ORDER BY attempts, notice LIMIT 1",
            party,
            to_us(now),
        )
        return WebhookDelivery(*rows[0]) if rows else None

    def postpone(self, delivery: str, until: datetime, failure: str) -> None:
        sql = "UPDATE deliveries SET attempts = attempts + 1, due_us = ?, failure = ? WHERE id = ?"
        self._connection.write(sql, [(to_us(until), failure, delivery)])

    def finish(self, delivery: str) -> None:
        self._connection.write("DELETE FROM deliveries WHERE id = ?", [(delivery,)])


SECRET_PREFIX = "whsec_"
