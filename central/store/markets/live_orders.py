"""The live markets' orders and trades."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime
from decimal import Decimal

from pydantic import TypeAdapter

from central.market.live import (
    Level,
    LiveLeg,
    LiveOrder,
    LiveTrade,
    OrderState,
    OrderTerms,
    Placed,
    Side,
    kw_of,
    price_of,
    ticks_of,
    watts_of,
)
from central.market.marketplace import Direction
from central.store.connection import Connection, from_us, to_us

_ORDER = TypeAdapter(LiveOrder)
_LAST = 2**62


class LiveOrders:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add(self, marketplace: str, terms: OrderTerms, order: LiveOrder) -> Placed:
        where = (marketplace, order.party, order.id, order.seller, order.node, to_us(order.start), len(order.legs))
        what = (to_us(order.submitted_at), order.state, terms.model_dump_json(), _ORDER.dump_json(order).decode())
        with self._connection.transaction():
            self._connection.write(f"INSERT INTO live_orders VALUES (NULL{', ?' * 11})", [where + what])
            return Placed(self._connection.read("SELECT last_insert_rowid()")[0][0], terms, order)

    def update(self, changed: Iterable[Placed]) -> None:
        self._connection.write(
            "UPDATE live_orders SET state = ?, content = ? WHERE arrival = ?",
            [(each.order.state, _ORDER.dump_json(each.order).decode(), each.arrival) for each in changed],
        )

    def named(self, marketplace: str, party: str, order_id: str) -> Placed | None:
        return next(iter(self._where("marketplace = ? AND party = ? AND id = ?", marketplace, party, order_id)), None)

    def standing(self, marketplace: str, before: datetime | None = None) -> list[Placed]:
        """Oldest first; with `before`, those that start before it."""
        condition = "marketplace = ? AND state = 'standing' AND start_us < ? ORDER BY +arrival"
        return self._where(condition, marketplace, to_us(before) if before else _LAST)

    def standing_of(self, seller: str) -> list[tuple[str, Placed]]:
        """Each with its marketplace."""
        return [
            (name, placed)
            for (name,) in self._connection.read("SELECT marketplace FROM live_markets")
            for placed in self._where("+marketplace = ? AND seller = ? AND state = 'standing'", name, seller)
        ]

    def standing_sellers(self) -> set[str]:
        sql = "SELECT DISTINCT seller FROM live_orders INDEXED BY live_orders_standing WHERE state = 'standing'"
        return {seller for (seller,) in self._connection.read(sql) if seller}

    def page(
        self,
        marketplace: str,
        party: str | None,
        state: str | None,
        before: tuple[datetime, str, str] | None,
        most: int,
    ) -> list[LiveOrder]:
        """By falling time of submission, party and id."""
        found = self._where(
            f"marketplace = ?1 AND {'?2 IS NULL' if party is None else 'party = ?2'} AND (?3 IS NULL OR state = ?3)"
            " AND (at_us, party, id) < (?4, ?5, ?6) ORDER BY at_us DESC, party DESC, id DESC LIMIT ?7",
            *(marketplace, party, state),
            *((to_us(before[0]), *before[1:]) if before else (_LAST, "", "")),
            most,
        )
        return [each.order for each in found]

    def depth(self, marketplace: str) -> list[Level]:
        """Summed in SQL, since reading each order takes many times as long."""
        start, direction, price, power, filled = (f"json_extract(value, '$.{each.name}')" for each in fields(LiveLeg))
        rows = self._connection.read(
            f"SELECT {start}, {direction}, seller IS NULL, {price}, sum(round(1000 * ({power} - {filled})))"
            " FROM live_orders, json_each(content, '$.legs') WHERE marketplace = ? AND state = 'standing'"
            " GROUP BY 1, 2, 3, 4",
            marketplace,
        )
        sides = Side.OFFER, Side.REQUEST
        return sorted(
            Level(datetime.fromisoformat(at), Direction(way), sides[is_request], Decimal(eur), kw_of(int(left_w)))
            for at, way, is_request, eur, left_w in rows
        )

    def standing_legs(self, marketplace: str, party: str) -> int:
        sql = "SELECT total(legs) FROM live_orders WHERE marketplace = ? AND party = ? AND state = 'standing'"
        return int(self._connection.read(sql, marketplace, party)[0][0])

    def count(self, party: str, since: datetime) -> int:
        """In any state, and at any marketplace."""
        sql = "SELECT count(*) FROM live_orders WHERE party = ? AND at_us >= ?"
        return int(self._connection.read(sql, party, to_us(since))[0][0])

    def nodes_of(self, seller: str, since: datetime) -> set[str]:
        """Where it is offered or has traded, at any marketplace."""
        rows = self._connection.read(
            "SELECT DISTINCT node FROM live_orders WHERE seller = ? AND start_us >= ? AND (state IN (?, ?)"
            " OR json_extract(content, '$.legs[0].filled_kw') != '0')",
            *(seller, to_us(since), OrderState.STANDING, OrderState.FILLED),
        )
        return {node for (node,) in rows}

    def last_number(self, marketplace: str, party: str) -> int:
        sql = "SELECT max(number) FROM live_trades WHERE marketplace = ? AND party = ?"
        return int(self._connection.read(sql, marketplace, party)[0][0] or 0)

    def add_trades(self, marketplace: str, trades: Iterable[LiveTrade]) -> None:
        self._connection.write(
            f"INSERT INTO live_trades VALUES (?{', ?' * 10})",
            [
                (
                    *(marketplace, t.party, t.number, to_us(t.at), t.order, t.side, t.node, to_us(t.start)),
                    *(t.direction, watts_of(t.power_kw), ticks_of(t.price_eur_mwh)),
                )
                for t in trades
            ],
        )

    def trades(
        self, marketplace: str, party: str | None, before: tuple[datetime, str, int] | None, most: int
    ) -> list[LiveTrade]:
        """By falling time, party and number."""
        rows = self._connection.read(
            "SELECT party, number, at_us, order_id, side, node, start_us, direction, power_w, price_ticks"
            f" FROM live_trades WHERE marketplace = ?1 AND {'?2 IS NULL' if party is None else 'party = ?2'}"
            " AND (at_us, party, number) < (?3, ?4, ?5) ORDER BY at_us DESC, party DESC, number DESC LIMIT ?6",
            *(marketplace, party),
            *((to_us(before[0]), *before[1:]) if before else (_LAST, "", 0)),
            most,
        )
        return [
            LiveTrade(
                by, n, from_us(at), order, Side(side), node, from_us(start), Direction(way), kw_of(w), price_of(p)
            )
            for by, n, at, order, side, node, start, way, w, p in rows
        ]

    def traded_w(self, marketplace: str, since: datetime) -> list[tuple[datetime, str, int]]:
        """By start and node: how far all trades have moved the injection."""
        rows = self._connection.read(
            "SELECT start_us, node, sum(iif((side = 'offer') = (direction = 'up'), power_w, -power_w))"
            " FROM live_trades WHERE marketplace = ? AND start_us >= ? GROUP BY start_us, node",
            marketplace,
            to_us(since),
        )
        return [(from_us(start_us), node, power_w) for start_us, node, power_w in rows]

    def _where(self, condition: str, *values: object) -> list[Placed]:
        rows = self._connection.read(f"SELECT arrival, terms, content FROM live_orders WHERE {condition}", *values)
        return [
            Placed(arrival, OrderTerms.model_validate_json(terms), _ORDER.validate_json(content))
            for arrival, terms, content in rows
        ]
