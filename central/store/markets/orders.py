"""What was bought, and how each problem stands."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import fields
from datetime import date
from typing import Any

from pydantic import TypeAdapter

from central.market.order import BaselineMethod, Market, Order, Relief
from central.store.connection import Connection

_COLUMNS = [field.name for field in fields(Order)]
_ORDERS_AT_ONCE = 4000
_RELIEF = TypeAdapter(Relief)
# An order's place in a day's list: its seller, step and round.
Key = tuple[str, int, int]


class Orders:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add(self, orders: Iterable[Order]) -> int:
        """Returns their number. Fails for an order that is there already, so none can be bought twice."""
        sql = f"INSERT INTO orders ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
        return self._connection.write(sql, map(_row, orders))

    def revise(self, orders: Iterable[Order]) -> None:
        self._connection.write(
            "UPDATE orders SET withdrawn = ?, counted_share = ?, reason = ?"
            " WHERE day = ? AND seller = ? AND step = ? AND round = ?",
            [(o.withdrawn, o.counted_share, o.reason, o.day.isoformat(), o.seller, o.step, o.round) for o in orders],
        )

    def of_day(
        self,
        day: date,
        *,
        party: str | None = None,
        seller: str | None = None,
        from_step: int = 0,
        after: Key = ("", 0, 0),
        most: int = -1,
    ) -> list[Order]:
        """In the order of their `Key`, withdrawn ones too. With `party`, only those that it is paid for or owns."""
        rows = self._connection.read(
            f"SELECT {', '.join(_COLUMNS)} FROM orders WHERE day = ?1 AND (?2 IS NULL OR payee = ?2 OR owner = ?2)"
            f" AND {'?3 IS NULL' if seller is None else 'seller = ?3'} AND step >= ?4"
            " AND (seller, step, round) > (?5, ?6, ?7) ORDER BY seller, step, round LIMIT ?8",
            day.isoformat(),
            party,
            seller,
            from_step,
            *after,
            most,
        )
        return [_order(row) for row in rows]

    def each_of_day(self, day: date) -> Iterator[Order]:
        """Like `of_day`, in pages, so that a large fleet neither fills the memory nor holds the store."""
        after = ("", 0, 0)
        while page := self.of_day(day, after=after, most=_ORDERS_AT_ONCE):
            yield from page
            after = (page[-1].seller, page[-1].step, page[-1].round)

    def at_nodes(self, day: date, nodes: Collection[str]) -> list[Order]:
        """Those that are not withdrawn."""
        return self._among(day, "node", nodes)

    def of_rounds(self, day: date, rounds: Collection[int]) -> list[Order]:
        """Those that are not withdrawn."""
        return self._among(day, "round", rounds) if rounds else []

    def rounds(self, day: date) -> dict[int, Market]:
        rows = self._connection.read("SELECT DISTINCT round, market FROM orders WHERE day = ?", day.isoformat())
        return {number: Market(market) for number, market in rows}

    def last_round(self, day: date) -> int:
        return int(self._connection.read("SELECT max(round) FROM orders WHERE day = ?", day.isoformat())[0][0] or 0)

    def changes_from(self, day: date) -> int:
        """A number that grows whenever the orders of this day or a later one change."""
        return int(self._connection.read("SELECT total(owed) FROM duties WHERE day >= ?", day.isoformat())[0][0])

    def totals(self, day: date, party: str | None) -> list[tuple[int, float, float, float]]:
        """Of the orders that stand, for each step and direction: the step, kW, kW times EUR/MWh, and fixed EUR."""
        return self._connection.read(
            "SELECT step, sum(power_kw), sum(abs(power_kw) * price_eur_mwh), sum(fixed_eur) FROM orders"
            " WHERE day = ?1 AND (?2 IS NULL OR payee = ?2 OR owner = ?2) AND NOT withdrawn"
            " GROUP BY step, power_kw > 0",
            day.isoformat(),
            party,
        )

    def put_reliefs(self, day: date, reliefs: Iterable[Relief]) -> None:
        with self._connection.transaction():
            self._connection.write("DELETE FROM reliefs WHERE day = ?", [(day.isoformat(),)])
            self._connection.write(
                "INSERT INTO reliefs (day, buyer, content) VALUES (?, ?, ?)",
                [(day.isoformat(), each.buyer, _RELIEF.dump_json(each).decode()) for each in reliefs],
            )

    def reliefs(self, day: date, buyer: str | None = None) -> list[Relief]:
        rows = self._connection.read(
            "SELECT content FROM reliefs WHERE day = ?1 AND (?2 IS NULL OR buyer = ?2) ORDER BY rowid",
            day.isoformat(),
            buyer,
        )
        return [_RELIEF.validate_json(content) for (content,) in rows]

    def mark_pending(self, day: date, duty: str) -> None:
        """Notes, in the transaction that changes the day's orders, that they need a `dispatch` or a `replacement`."""
        self._connection.write(
            "INSERT INTO duties (day, duty, owed, done) VALUES (?, ?, 1, 0)"
            " ON CONFLICT (day, duty) DO UPDATE SET owed = owed + 1",
            [(day.isoformat(), duty)],
        )

    def pending(self, duty: str) -> list[tuple[date, int]]:
        """The days, each with a mark for `mark_done`. What is marked after this call stays pending."""
        rows = self._connection.read("SELECT day, owed FROM duties WHERE duty = ? AND owed > done ORDER BY day", duty)
        return [(date.fromisoformat(day), mark) for day, mark in rows]

    def mark_done(self, day: date, duty: str, mark: int) -> None:
        self._connection.write("UPDATE duties SET done = ? WHERE day = ? AND duty = ?", [(mark, day.isoformat(), duty)])

    def _among(self, day: date, column: str, values: Iterable[object]) -> list[Order]:
        rows = self._connection.read(
            f"SELECT {', '.join(_COLUMNS)} FROM orders WHERE day = ? AND NOT withdrawn"
            f" AND {column} IN (SELECT value FROM json_each(?)) ORDER BY seller, step, round",
            day.isoformat(),
            json.dumps(list(values)),
        )
        return [_order(row) for row in rows]


def _row(order: Order) -> list[Any]:
    values = {name: getattr(order, name) for name in _COLUMNS}
    return list((values | {"day": order.day.isoformat(), "buyers": json.dumps(order.buyers)}).values())


def _order(row: Sequence[Any]) -> Order:
    values = dict(zip(_COLUMNS, row, strict=True))
    values["day"], values["buyers"] = date.fromisoformat(values["day"]), json.loads(values["buyers"])
    values["baseline_method"], values["withdrawn"] = (
        BaselineMethod(values["baseline_method"]),
        bool(values["withdrawn"]),
    )
    values["market"] = Market(values["market"])
    return Order(**values)
