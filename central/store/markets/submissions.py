"""Demand, effectivity and offers as uploaded, each in one plain form. A later upload replaces an earlier one."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from central.market.order import BaselineMethod
from central.store.connection import Connection, from_us, to_us

# A table's row, by column. Empty cells are left out.
Row = dict[str, str]

_STANDING = ""


@dataclass(frozen=True)
class Bid:
    provider: str
    offer: str
    baseline_method: BaselineMethod
    rows: list[Row]

    @property
    def seller(self) -> str:
        return f"{self.provider}/{self.offer}"


@dataclass(frozen=True)
class Upload:
    id: int
    at: datetime
    party: str
    kind: str
    day: date | None
    file_name: str
    sha256: str
    summary: str


class Submissions:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def claim_grid_parts(self, party: str, names: Iterable[str]) -> list[str]:
        """Those that belong to another party."""
        wanted = sorted(set(names))
        self._connection.write(
            "INSERT INTO grid_parts (name, party) VALUES (?, ?) ON CONFLICT (name) DO NOTHING",
            [(name, party) for name in wanted],
        )
        owners = self.grid_parts()
        return [name for name in wanted if owners[name] != party]

    def grid_parts(self) -> dict[str, str]:
        return dict(self._connection.read("SELECT name, party FROM grid_parts"))

    def put_demand(self, day: date, party: str, lists: Mapping[str, list[Any]]) -> bool:
        return self._put("demands", day.isoformat(), party, lists)

    def demands(self, day: date) -> dict[str, dict[str, list[Any]]]:
        """By grid operator: the lists of demand.json."""
        rows = self._connection.read("SELECT party, content FROM demands WHERE day = ? ORDER BY party", day.isoformat())
        return {party: json.loads(content) for party, content in rows}

    def put_effectivity(self, day: date | None, party: str, rows: list[Row]) -> bool:
        """Without a day it stands until the next."""
        return self._put("effectivities", day.isoformat() if day else _STANDING, party, rows)

    def effectivities(self, day: date | None) -> dict[str, list[Row]]:
        """By grid operator: the day's own rows, or else its standing ones."""
        rows = self._connection.read(
            "SELECT party, content FROM effectivities WHERE day IN (?, ?) ORDER BY party, day",
            _STANDING,
            day.isoformat() if day else _STANDING,
        )
        return {party: json.loads(content) for party, content in dict(rows).items()}

    def put_bids(self, day: date, bids: Iterable[Bid]) -> bool:
        return bool(
            self._connection.write(
                "INSERT INTO bids (day, party, offer, baseline_method, content) VALUES (?, ?, ?, ?, ?)"
                " ON CONFLICT (day, party, offer) DO UPDATE SET baseline_method = excluded.baseline_method,"
                " content = excluded.content"
                " WHERE (baseline_method, content) != (excluded.baseline_method, excluded.content)",
                [(day.isoformat(), b.provider, b.offer, b.baseline_method.value, json.dumps(b.rows)) for b in bids],
            )
        )

    def count_bids(self, day: date, party: str) -> int:
        return int(
            self._connection.read("SELECT count(*) FROM bids WHERE day = ? AND party = ?", day.isoformat(), party)[0][0]
        )

    def remove_bid(self, day: date, party: str, offer: str) -> bool:
        sql = "DELETE FROM bids WHERE day = ? AND party = ? AND offer = ?"
        return bool(self._connection.write(sql, [(day.isoformat(), party, offer)]))

    def bids(self, day: date, party: str | None = None, after: str = "", most: int = -1) -> list[Bid]:
        """By `Bid.seller`."""
        rows = self._connection.read(
            "SELECT party, offer, baseline_method, content FROM bids WHERE day = ?1 AND (?2 IS NULL OR party = ?2)"
            " AND party || '/' || offer > ?3 ORDER BY party || '/' || offer LIMIT ?4",
            day.isoformat(),
            party,
            after,
            most,
        )
        return [Bid(by, offer, BaselineMethod(method), json.loads(content)) for by, offer, method, content in rows]

    def bid(self, day: date, seller: str) -> Bid | None:
        provider, _, offer = seller.partition("/")
        sql = "SELECT baseline_method, content FROM bids WHERE day = ? AND party = ? AND offer = ?"
        rows = self._connection.read(sql, day.isoformat(), provider, offer)
        return Bid(provider, offer, BaselineMethod(rows[0][0]), json.loads(rows[0][1])) if rows else None

    def note_upload(self, at: datetime, party: str, kind: str, day: date | None, *texts: str) -> None:
        """`texts` are the file's name, its digest and the summary."""
        self._connection.write(
            "INSERT INTO uploads (at_us, party, kind, day, file_name, sha256, summary) VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(to_us(at), party, kind, day and day.isoformat(), *texts)],
        )

    def uploads(self, party: str | None, before: int | None, most: int) -> list[Upload]:
        """Newest first; everybody's if `party` is `None`."""
        rows = self._connection.read(
            "SELECT id, at_us, party, kind, day, file_name, sha256, summary FROM uploads"
            " WHERE id < ?1 AND (?2 IS NULL OR party = ?2) ORDER BY id DESC LIMIT ?3",
            before or 2**62,
            party,
            most,
        )
        return [
            Upload(number, from_us(at_us), by, kind, day and date.fromisoformat(day), *texts)
            for number, at_us, by, kind, day, *texts in rows
        ]

    def _put(self, table: str, day: str, party: str, content: object) -> bool:
        return bool(
            self._connection.write(
                f"INSERT INTO {table} (day, party, content) VALUES (?, ?, ?) ON CONFLICT (day, party)"
                " DO UPDATE SET content = excluded.content WHERE content != excluded.content",
                [(day, party, json.dumps(content))],
            )
        )
