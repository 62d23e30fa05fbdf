"""The assets' contracts, and where each stands."""

from collections.abc import Iterable

from pydantic import TypeAdapter

from central.market.order import Contract
from central.store.connection import Connection

_JSON = TypeAdapter(Contract)


class Contracts:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, contracts: Iterable[Contract]) -> None:
        """Their assets must be in the fleet."""
        self._connection.write(
            "INSERT INTO contracts (asset, provider, owner, state, terms) VALUES (?, ?, ?, ?, ?)"
            " ON CONFLICT (asset) DO UPDATE SET provider = excluded.provider, owner = excluded.owner,"
            " state = excluded.state, terms = excluded.terms",
            [(c.asset.name, c.asset.provider, c.owner, c.state.value, _JSON.dump_json(c).decode()) for c in contracts],
        )

    def named(self, asset: str) -> Contract | None:
        rows = self._connection.read("SELECT terms FROM contracts WHERE asset = ?", asset)
        return _JSON.validate_json(rows[0][0]) if rows else None

    def page(
        self, party: str | None = None, state: str | None = None, after: str = "", most: int = -1
    ) -> list[Contract]:
        """By name; with `party`, only those that it provides or owns."""
        rows = self._connection.read(
            "SELECT terms FROM contracts WHERE asset > ?1 AND (?2 IS NULL OR provider = ?2 OR owner = ?2)"
            " AND (?3 IS NULL OR state = ?3) ORDER BY asset LIMIT ?4",
            after,
            party,
            state,
            most,
        )
        return [_JSON.validate_json(terms) for (terms,) in rows]

    def counts_by_state(self) -> dict[str, int]:
        return dict(self._connection.read("SELECT state, count(*) FROM contracts GROUP BY state"))

    def awaiting_prequalification(self) -> list[str]:
        """The registered assets for which their gateway has sent a field test."""
        rows = self._connection.read(
            "SELECT c.asset FROM contracts c JOIN assets a ON a.name = c.asset"
            " JOIN field_tests t ON t.gateway = a.gateway AND t.asset = a.name WHERE c.state = 'registered'"
        )
        return [asset for (asset,) in rows]
