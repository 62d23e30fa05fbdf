"""What providers have metered for their schedule offers. A later upload replaces an earlier value."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from central.store.connection import Connection, from_us, to_us


@dataclass(frozen=True, slots=True)
class MeterValue:
    """The signed mean of the quarter hour from `start`. `seller` is `PROVIDER/OFFER`."""

    seller: str
    start: datetime
    power_kw: float

    @property
    def key(self) -> tuple[str, datetime]:
        return self.seller, self.start


class MeterData:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, values: Iterable[tuple[str, datetime, int]]) -> int:
        """Each is a seller, a start and watts. Returns how many were new or different."""
        return self._connection.write(
            "INSERT INTO meter_data (seller, start_us, power_w) VALUES (?, ?, ?)"
            " ON CONFLICT (seller, start_us) DO UPDATE SET power_w = excluded.power_w"
            " WHERE power_w != excluded.power_w",
            ((seller, to_us(start), power_w) for seller, start, power_w in values),
        )

    def page(
        self,
        start: datetime,
        end: datetime,
        provider: str | None,
        seller: str | None,
        after: tuple[str, datetime] | None,
        most: int,
    ) -> list[MeterValue]:
        """By `MeterValue.key`."""
        # "0" is the character after "/", so this range holds just the provider's offers.
        rows = self._connection.read(
            "SELECT seller, start_us, power_w FROM meter_data WHERE start_us >= ?1 AND start_us < ?2"
            " AND (?3 IS NULL OR (seller > ?3 || '/' AND seller < ?3 || '0'))"
            f" AND {'?4 IS NULL' if seller is None else 'seller = ?4'} AND (seller, start_us) > (?5, ?6)"
            " ORDER BY seller, start_us LIMIT ?7",
            to_us(start),
            to_us(end),
            provider,
            seller,
            *((after[0], to_us(after[1])) if after else ("", 0)),
            most,
        )
        return [MeterValue(name, from_us(start_us), power_w / 1000) for name, start_us, power_w in rows]

    def offered(self, provider: str) -> set[str]:
        """The names of the provider's offers, on any day."""
        sql = (
            "SELECT offer FROM bids WHERE party = ?1 UNION SELECT name FROM yellow_offers WHERE provider = ?1"
            " UNION SELECT substr(seller, length(?1) + 2) FROM live_orders"
            " WHERE seller > ?1 || '/' AND seller < ?1 || '0'"
        )
        return {offer for (offer,) in self._connection.read(sql, provider)}
