"""Writing the ledger. A revision is drafted in many short transactions, and comes to count in one: its posting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from central.market.order import BaselineMethod
from central.settlement.findings import DeliveryFinding
from central.settlement.ledger import LedgerLine, Sums
from central.settlement.statement import Side, month_after, month_of
from central.settlement.terms import SettlementSettings, stored_terms
from central.store.connection import Connection, to_us
from protocol.day import DeliveryDay

SUMS = ", ".join(Sums._fields)
BOOKING = ", ".join(f"lines.{column}" for column in (*DeliveryFinding._fields, *LedgerLine._fields[1:]))
_LINE = ("day", "seller", *DeliveryFinding._fields, *LedgerLine._fields[1:])
_SELLERS_DISCARDED_AT_ONCE = 200


class SettlementConflictError(Exception):
    """Another process has begun to settle the same day, and only its draft can be posted."""


@dataclass(frozen=True)
class Draft:
    day: date
    revision: int
    writer: int
    # The sellers whose data had changed when the draft began, each with a count of the changes.
    stale: Mapping[str, int]


@dataclass(frozen=True)
class LedgerEntry:
    """One seller's part of a revision."""

    seller: str
    payee: str
    owner: str | None
    bookings: Sequence[LedgerLine]
    sums: Sums


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def fix_terms(self, day: DeliveryDay, terms: SettlementSettings) -> bool:
        """Whether the day had none yet."""
        return bool(
            self._connection.write(
                "INSERT OR IGNORE INTO settlement_days (day, start_us, end_us, terms) VALUES (?, ?, ?, ?)",
                [(day.date.isoformat(), to_us(day.start), to_us(day.end), terms.model_dump_json())],
            )
        )

    def terms(self, day: date) -> SettlementSettings | None:
        rows = self._connection.read("SELECT terms FROM settlement_days WHERE day = ?", day.isoformat())
        return stored_terms(rows[0][0]) if rows else None

    def is_settled(self, day: date) -> bool:
        return bool(self._connection.read("SELECT 1 FROM postings WHERE day = ? LIMIT 1", day.isoformat()))

    def begin(self, day: date) -> Draft:
        """Takes the day over from any other writer, living or killed. From now on, changes to its data are noticed."""
        key = day.isoformat()
        with self._connection.transaction():
            self._connection.write("UPDATE settlement_days SET writer = writer + 1, watched = 1 WHERE day = ?", [[key]])
            ((revision, writer),) = self._connection.read(
                "SELECT revisions, writer FROM settlement_days WHERE day = ?", key
            )
            stale = dict(self._connection.read("SELECT seller, mark FROM stale WHERE day = ? ORDER BY seller", key))
        draft = Draft(day, revision, writer, stale)
        left = self._connection.read("SELECT seller FROM entries WHERE day = ? AND revision = ?", key, revision)
        for first in range(0, len(left), _SELLERS_DISCARDED_AT_ONCE):
            with self._connection.transaction():
                self._require_current(draft)
                for table in ("lines", "entries"):
                    self._connection.write(
                        f"DELETE FROM {table} WHERE day = ? AND seller = ? AND revision = ?",
                        [(key, seller, revision) for (seller,) in left[first : first + _SELLERS_DISCARDED_AT_ONCE]],
                    )
        return draft

    def bookings(self, draft: Draft, seller: str) -> list[LedgerLine]:
        """The posted ones, by step and revision."""
        rows = self._connection.read(
            f"SELECT {BOOKING} FROM lines WHERE day = ? AND seller = ? AND revision < ? ORDER BY step, revision",
            draft.day.isoformat(),
            seller,
            draft.revision,
        )
        return list(map(booking_of, rows))

    def add(self, draft: Draft, entries: Sequence[LedgerEntry]) -> None:
        day = draft.day.isoformat()
        lines = [(day, e.seller, *b.finding, *b[1:]) for e in entries for b in e.bookings]
        with self._connection.transaction():
            self._require_current(draft)
            self._insert("lines", _LINE, lines)
            self._insert(
                "entries",
                ("day", "seller", "revision", "payee", "owner", *Sums._fields),
                [(day, e.seller, draft.revision, e.payee, e.owner, *e.sums) for e in entries],
            )

    def post(self, draft: Draft, charges: Mapping[str, Sums], now: datetime, today: date) -> str:
        """Makes the draft count, and returns its month: the day's own while that is open, and else today's."""
        day, revision = draft.day.isoformat(), draft.revision
        with self._connection.transaction():
            self.dismiss(draft)
            if (month := month_of(draft.day)) <= (closed := self.closed_through()):
                month = max(month_of(today), month_after(closed))
            self._insert("postings", ("day", "revision", "month", "at_us"), [(day, revision, month, to_us(now))])
            self._insert(
                "charges",
                ("day", "revision", "buyer", *Sums._fields),
                [(day, revision, buyer, *sums) for buyer, sums in charges.items()],
            )
            for side, table in ((Side.PAYEE, "entries"), (Side.BUYER, "charges")):
                self._connection.write(
                    f"INSERT INTO statements (month, party, side, {SUMS}) SELECT ?, {side}, '{side}', {SUMS}"
                    f" FROM {table} WHERE day = ? AND revision = ? ON CONFLICT (month, party) DO UPDATE SET "
                    + ", ".join(f"{column} = {column} + excluded.{column}" for column in Sums._fields),
                    [(month, day, revision)],
                )
            self._connection.write("UPDATE settlement_days SET revisions = revisions + 1 WHERE day = ?", [[day]])
        return month

    def dismiss(self, draft: Draft) -> None:
        """The draft's stale sellers are dealt with, unless their data has changed again since it began."""
        with self._connection.transaction():
            self._require_current(draft)
            self._connection.write(
                "DELETE FROM stale WHERE day = ? AND seller = ? AND mark = ?",
                [(draft.day.isoformat(), *marked) for marked in draft.stale.items()],
            )

    def correctable(self) -> list[tuple[date, bool]]:
        """The settled days whose correction window is open, oldest first, and whether their data has changed."""
        rows = self._connection.read(
            "SELECT day, EXISTS (SELECT 1 FROM stale WHERE stale.day = d.day) FROM settlement_days d"
            " WHERE watched AND revisions ORDER BY end_us"
        )
        return [(date.fromisoformat(day), bool(is_stale)) for day, is_stale in rows]

    def limit_counts(self, day: date) -> tuple[int, int]:
        """The assets' quarter hours in which the limit was kept, and those in which it was broken."""
        ((kept, broken),) = self._connection.read(
            "SELECT total(e.kept_steps), total(e.broken_steps) FROM entries e JOIN postings USING (day, revision)"
            " WHERE day = ?",
            day.isoformat(),
        )
        return int(kept), int(broken)

    def unverified_sellers(self, day: date) -> list[str]:
        rows = self._connection.read(
            "SELECT seller FROM entries e JOIN postings USING (day, revision) WHERE day = ?"
            " GROUP BY seller HAVING sum(unverified_wq) > 0",
            day.isoformat(),
        )
        return [seller for (seller,) in rows]

    def end_corrections(self, day: date) -> None:
        with self._connection.transaction():
            for sql in ("UPDATE settlement_days SET watched = 0 WHERE day = ?", "DELETE FROM stale WHERE day = ?"):
                self._connection.write(sql, [[day.isoformat()]])

    def oldest_unsettled(self) -> date | None:
        """Among the days with orders."""
        # Hops from day to day along the key, where DISTINCT would read every order.
        ((day,),) = self._connection.read(
            "WITH RECURSIVE days (day) AS (SELECT min(day) FROM orders UNION ALL"
            " SELECT (SELECT min(day) FROM orders WHERE day > days.day) FROM days WHERE day NOT NULL)"
            " SELECT min(day) FROM days WHERE day NOT IN (SELECT day FROM postings)"
        )
        return date.fromisoformat(day) if day else None

    def closed_through(self) -> str:
        """This month and all before it are closed; empty if none is."""
        return str(self._connection.read("SELECT coalesce(max(month), '') FROM closed_months")[0][0])

    def close_through(self, month: str, now: datetime) -> None:
        self._insert("closed_months", ("month", "at_us"), [(month, to_us(now))])

    def _require_current(self, draft: Draft) -> None:
        sql = "SELECT 1 FROM settlement_days WHERE day = ? AND writer = ? AND revisions = ?"
        if not self._connection.read(sql, draft.day.isoformat(), draft.writer, draft.revision):
            raise SettlementConflictError(f"another process has taken over the settlement of {draft.day}")

    def _insert(self, table: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        marks = ", ".join("?" * len(columns))
        self._connection.write(f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})", rows)


def booking_of(row: Sequence[Any]) -> LedgerLine:
    width = len(DeliveryFinding._fields)
    found = DeliveryFinding(row[0], BaselineMethod(row[1]), *row[2:width])
    # SQLite has no booleans.
    kept = None if found.kept is None else bool(found.kept)
    return LedgerLine(found._replace(kept=kept, lapsed=bool(found.lapsed)), *row[width:])
