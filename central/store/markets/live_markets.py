"""The live markets' networks and set points."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import astuple
from datetime import datetime

from central.market.network import DcNetwork, NetworkLine
from central.store.connection import Connection, from_us, to_us

# A party knows its own markets, those at which it is prequalified or has orders, and those with an asset of its own.
_KNOWN_TO = (
    "(?1 IS NULL OR (SELECT grid_operator FROM marketplaces WHERE name = m.marketplace) = ?1"
    " OR EXISTS (SELECT 1 FROM prequalifications WHERE marketplace = m.marketplace AND provider = ?1)"
    " OR EXISTS (SELECT 1 FROM live_orders WHERE marketplace = m.marketplace AND party = ?1)"
    " OR EXISTS (SELECT 1 FROM contracts WHERE coalesce(provider, owner) = ?1 AND state != 'ended'"
    " AND json_extract(terms, '$.asset.node') IN (SELECT node FROM live_nodes WHERE marketplace = m.marketplace)))"
)


class LiveMarkets:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def names(self, party: str | None = None, after: str = "", most: int = -1) -> list[str]:
        sql = f"SELECT marketplace FROM live_markets m WHERE {_KNOWN_TO} AND marketplace > ?2 ORDER BY 1 LIMIT ?3"
        return [name for (name,) in self._connection.read(sql, party, after, most)]

    def is_known_to(self, marketplace: str, party: str | None) -> bool:
        sql = f"SELECT 1 FROM live_markets m WHERE marketplace = ?2 AND {_KNOWN_TO}"
        return bool(self._connection.read(sql, party, marketplace))

    def revision(self, marketplace: str) -> str:
        return str(self._connection.read("SELECT revision FROM live_markets WHERE marketplace = ?", marketplace)[0][0])

    def revise(self, marketplace: str) -> str:
        """Call it with every change of a book. Random, so that one which was rolled back never comes up again."""
        self._connection.write(
            "INSERT INTO live_markets (marketplace, revision) VALUES (?, ?)"
            " ON CONFLICT (marketplace) DO UPDATE SET revision = excluded.revision",
            [(marketplace, revision := secrets.token_hex(12))],
        )
        return revision

    def put_network(self, marketplace: str, network: DcNetwork) -> None:
        write, lines = self._connection.write, json.dumps(list(map(astuple, network.lines)))
        with self._connection.transaction():
            self.revise(marketplace)
            write("INSERT OR REPLACE INTO live_networks VALUES (?, ?, ?)", [(marketplace, network.slack, lines)])
            write("DELETE FROM live_nodes WHERE marketplace = ?", [(marketplace,)])
            write("INSERT INTO live_nodes VALUES (?, ?, ?)", [(marketplace, *each) for each in network.bus_of.items()])

    def network(self, marketplace: str) -> DcNetwork:
        read = self._connection.read
        with self._connection.transaction():
            ((slack, lines),) = read("SELECT slack, lines FROM live_networks WHERE marketplace = ?", marketplace)
            bus_of = dict(read("SELECT node, bus FROM live_nodes WHERE marketplace = ? ORDER BY bus", marketplace))
        return DcNetwork(bus_of, slack, tuple(NetworkLine(*each) for each in json.loads(lines)))

    def has_node(self, marketplace: str, node: str) -> bool:
        sql = "SELECT 1 FROM live_nodes WHERE marketplace = ? AND node = ?"
        return bool(self._connection.read(sql, marketplace, node))

    def put_set_point(self, marketplace: str, start: datetime, injection_kw: Mapping[str, float]) -> bool:
        """Whether it is new or different."""
        return bool(
            self._connection.write(
                "INSERT INTO live_set_points VALUES (?, ?, ?) ON CONFLICT (marketplace, start_us)"
                " DO UPDATE SET content = excluded.content WHERE content != excluded.content",
                [(marketplace, to_us(start), json.dumps(injection_kw, sort_keys=True))],
            )
        )

    def set_points(self, marketplace: str, since: datetime) -> dict[datetime, dict[str, float]]:
        """By start and node, in kW."""
        sql = "SELECT start_us, content FROM live_set_points WHERE marketplace = ? AND start_us >= ?"
        return {from_us(us): json.loads(text) for us, text in self._connection.read(sql, marketplace, to_us(since))}

    def starts(self, marketplace: str, since: datetime) -> list[datetime]:
        """Of the quarter hours with a set point."""
        sql = "SELECT start_us FROM live_set_points WHERE marketplace = ? AND start_us >= ? ORDER BY start_us"
        return [from_us(start_us) for (start_us,) in self._connection.read(sql, marketplace, to_us(since))]
