"""Reading the ledger. Every query starts from the postings, so that no draft is ever seen."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

from central.settlement.ledger import Sums
from central.settlement.statement import Line, LineKey, Side
from central.store.connection import Connection, from_us
from central.store.money.ledger import BOOKING, SUMS, booking_of


class Posting(NamedTuple):
    day: date
    revision: int
    month: str
    at: datetime


class Statements:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def postings(self, period: date | str) -> list[Posting]:
        """Those of a delivery day, or those on a month's statements. A posting's rows never change."""
        column = "month" if isinstance(period, str) else "day"
        rows = self._connection.read(
            f"SELECT day, revision, month, at_us FROM postings WHERE {column} = ? ORDER BY day, revision", str(period)
        )
        return [Posting(date.fromisoformat(day), revision, month, from_us(at)) for day, revision, month, at in rows]

    def entries(self, postings: Iterable[Posting], payee: str) -> Iterator[tuple[Posting, list[tuple[str, Sums]]]]:
        """For each posting that concerns the payee, its sellers by name."""
        for posting in postings:
            if rows := self._connection.read(
                f"SELECT seller, {SUMS} FROM entries INDEXED BY entries_by_payee"
                " WHERE day = ? AND payee = ? AND revision = ? ORDER BY seller",
                posting.day.isoformat(),
                payee,
                posting.revision,
            ):
                yield posting, [(seller, Sums(*sums)) for seller, *sums in rows]

    def of_seller(self, postings: Iterable[Posting], seller: str) -> list[tuple[Posting, Sums]]:
        return self._each(postings, f"SELECT {SUMS} FROM entries WHERE day = ? AND revision = ? AND seller = ?", seller)

    def of_buyer(self, postings: Iterable[Posting], buyer: str) -> list[tuple[Posting, Sums]]:
        return self._each(postings, f"SELECT {SUMS} FROM charges WHERE day = ? AND revision = ? AND buyer = ?", buyer)

    def totals(
        self, party: str | None, month: str | None, after: tuple[str, str] | None, most: int
    ) -> list[tuple[str, str, Side, Sums]]:
        """Month, party, side and sums: the newest month first, and within it by party."""
        rows = self._connection.read(
            f"SELECT month, party, side, {SUMS} FROM statements WHERE {'?1 IS NULL' if party is None else 'party = ?1'}"
            f" AND {'?2 IS NULL' if month is None else 'month = ?2'} AND month <= ?3 AND (month < ?3 OR party > ?4)"
            " ORDER BY month DESC, party LIMIT ?5",
            party,
            month,
            *(after or ("9999-99", "")),
            most,
        )
        return [(of_month, name, Side(side), Sums(*sums)) for of_month, name, side, *sums in rows]

    def lines(
        self, postings: Sequence[Posting], party: str | None, seller: str | None, after: LineKey, most: int
    ) -> list[Line]:
        """By `Line.key`. With `party`, only those that it is paid for or owns."""
        is_wanted = "e.day = ?1 AND +e.revision BETWEEN ?2 AND ?3 AND (?4 IS NULL OR ?4 IN (+e.payee, e.owner))"
        # Each entry has a line, so a page needs only so many sellers, and the rest of the day is not sorted.
        first_sellers = (
            f"SELECT DISTINCT e.seller FROM entries e WHERE {is_wanted} AND e.seller >= ?6"
            f" AND {'?5 IS NULL' if seller is None else 'e.seller = ?5'} ORDER BY e.seller LIMIT ?9 + (?9 > 0)"
        )
        found: list[Line] = []
        for day in sorted({posting.day for posting in postings if posting.day.isoformat() >= after[0]}):
            months = {posting.revision: posting.month for posting in postings if posting.day == day}
            rows = self._connection.read(
                f"SELECT e.seller, e.payee, {BOOKING} FROM entries e CROSS JOIN lines"
                " ON lines.day = e.day AND lines.seller = e.seller AND lines.revision = e.revision"
                f" WHERE {is_wanted} AND e.seller IN ({first_sellers})"
                # The plus signs keep SQLite from scanning the rest of the day for each entry.
                " AND (+e.seller, +step, +e.revision) > (?6, ?7, ?8)"
                " ORDER BY e.seller, step, e.revision LIMIT ?9",
                day.isoformat(),
                min(months),
                max(months),
                party,
                seller,
                *(after[1:] if day.isoformat() == after[0] else ("", 0, 0)),
                most - len(found) if most >= 0 else -1,
            )
            for name, payee, *row in rows:
                if (booking := booking_of(row)).revision in months:
                    found.append(Line.of(day, name, months[booking.revision], payee, booking))
        return found

    def _each(self, postings: Iterable[Posting], sql: str, name: str) -> list[tuple[Posting, Sums]]:
        return [
            (posting, Sums(*row))
            for posting in postings
            for row in self._connection.read(sql, posting.day.isoformat(), posting.revision, name)
        ]
