"""Marketplaces, who may offer there, and their offers."""

from collections.abc import Iterable
from dataclasses import astuple
from datetime import datetime

from pydantic import TypeAdapter

from central.market.marketplace import Marketplace, Prequalification, YellowOffer
from central.market.method import Method
from central.store.connection import Connection, from_us, to_us

_OFFER = TypeAdapter(YellowOffer)
# A party knows its own marketplaces, and those at which it is prequalified or has made an offer.
_KNOWN_TO = (
    "(?1 IS NULL OR grid_operator = ?1"
    " OR EXISTS (SELECT 1 FROM prequalifications WHERE marketplace = m.name AND provider = ?1)"
    " OR EXISTS (SELECT 1 FROM yellow_offers WHERE marketplace = m.name AND provider = ?1))"
)


class Marketplaces:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, marketplace: Marketplace) -> None:
        self._connection.write(
            "INSERT INTO marketplaces (name, grid_operator, method, spare_renewables) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (name) DO UPDATE SET method = excluded.method, spare_renewables = excluded.spare_renewables",
            [astuple(marketplace)],
        )

    def named(self, name: str, party: str | None = None) -> Marketplace | None:
        return next(iter(self._where(f"{_KNOWN_TO} AND name = ?2", party, name)), None)

    def page(self, party: str | None = None, after: str = "", most: int = -1) -> list[Marketplace]:
        return self._where(f"{_KNOWN_TO} AND name > ?2 ORDER BY name LIMIT ?3", party, after, most)

    def outlook_issued_at(self, name: str) -> datetime | None:
        ((issued_us,),) = self._connection.read("SELECT outlook_us FROM marketplaces WHERE name = ?", name)
        return None if issued_us is None else from_us(issued_us)

    def note_outlook(self, name: str, issued_at: datetime) -> None:
        self._connection.write("UPDATE marketplaces SET outlook_us = ? WHERE name = ?", [(to_us(issued_at), name)])

    def prequalify(self, given: Prequalification) -> bool:
        sql = "INSERT OR IGNORE INTO prequalifications (marketplace, provider, node) VALUES (?, ?, ?)"
        return bool(self._connection.write(sql, [astuple(given)]))

    def revoke(self, given: Prequalification) -> bool:
        sql = "DELETE FROM prequalifications WHERE marketplace = ? AND provider = ? AND node = ?"
        return bool(self._connection.write(sql, [astuple(given)]))

    def prequalifications(
        self, marketplace: str, provider: str | None = None, after: tuple[str, str] = ("", ""), most: int = -1
    ) -> list[Prequalification]:
        rows = self._connection.read(
            "SELECT marketplace, provider, node FROM prequalifications WHERE marketplace = ?1"
            " AND (?2 IS NULL OR provider = ?2) AND (provider, node) > (?3, ?4) ORDER BY provider, node LIMIT ?5",
            marketplace,
            provider,
            *after,
            most,
        )
        return [Prequalification(*row) for row in rows]

    def put_offers(self, offers: Iterable[YellowOffer]) -> None:
        self._connection.write(
            "INSERT INTO yellow_offers (id, marketplace, provider, name, node, start_us, state, content)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            " ON CONFLICT (id) DO UPDATE SET state = excluded.state, content = excluded.content",
            [
                (
                    *(o.id, o.marketplace, o.provider, o.terms.name, o.terms.node, to_us(o.terms.start), o.state),
                    _OFFER.dump_json(o).decode(),
                )
                for o in offers
            ],
        )

    def offer(self, marketplace: str, offer_id: str) -> YellowOffer | None:
        return next(iter(self._offers("id = ? AND marketplace = ?", offer_id, marketplace)), None)

    def open_offers(self, marketplace: str, provider: str | None = None) -> list[YellowOffer]:
        sql = "state = 'open' AND marketplace = ?1 AND (?2 IS NULL OR provider = ?2) ORDER BY start_us, id"
        return self._offers(sql, marketplace, provider)

    def offers(
        self, marketplace: str, provider: str | None, before: tuple[datetime, str] | None, most: int
    ) -> list[YellowOffer]:
        """By falling start and id."""
        return self._offers(
            "marketplace = ?1 AND (?2 IS NULL OR provider = ?2) AND (start_us, id) < (?3, ?4)"
            " ORDER BY start_us DESC, id DESC LIMIT ?5",
            marketplace,
            provider,
            *((to_us(before[0]), before[1]) if before else (2**62, "")),
            most,
        )

    def count_offers(self, provider: str, since: datetime) -> int:
        """In any state, and at any marketplace."""
        sql = "SELECT count(*) FROM yellow_offers WHERE provider = ? AND start_us >= ?"
        return int(self._connection.read(sql, provider, to_us(since))[0][0])

    def nodes_of(self, provider: str, name: str, since: datetime) -> set[str]:
        """Where the unit is offered or was awarded, at any marketplace."""
        rows = self._connection.read(
            "SELECT node FROM yellow_offers WHERE provider = ? AND name = ? AND start_us >= ?"
            " AND state IN ('open', 'awarded')",
            provider,
            name,
            to_us(since),
        )
        return {node for (node,) in rows}

    def _where(self, condition: str, *values: object) -> list[Marketplace]:
        sql = f"SELECT name, grid_operator, method, spare_renewables FROM marketplaces m WHERE {condition}"
        rows = self._connection.read(sql, *values)
        return [Marketplace(name, party, Method(method), bool(spares)) for name, party, method, spares in rows]

    def _offers(self, condition: str, *values: object) -> list[YellowOffer]:
        rows = self._connection.read(f"SELECT content FROM yellow_offers WHERE {condition}", *values)
        return [_OFFER.validate_json(content) for (content,) in rows]
