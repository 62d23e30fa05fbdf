"""Rolling up and deleting what is old, a little at a time so that other writers get their turn."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from central.store.connection import Connection, from_us, to_us
from protocol.day import DeliveryDay

_ROWS_AT_ONCE = 5000
# By table: its key, and which rows are older than the day ?1, which starts at ?2.
_PRUNABLE = {
    "baselines": ("rowid", "start_us < ?2"),
    "calls": ("rowid", "start_us < ?2"),
    # The last week that is known stays, since it may have to be carried forward.
    "weather": ("rowid", "start_us < min(?2, (SELECT max(start_us) FROM weather) - 7 * 86400000000)"),
    "notices": ("rowid", "at_us < ?2"),
    "quarters": ("rowid", "start_us < ?2"),
    "lights": ("rowid", "start_us < ?2"),
    "yellow_offers": ("rowid", "start_us < ?2"),
    "live_set_points": ("rowid", "start_us < ?2"),
    "live_orders": ("rowid", "start_us < ?2 AND state != 'standing'"),
    "live_trades": ("rowid", "start_us < ?2"),
    "day_files": ("rowid", "day < ?1"),
    "bids": ("rowid", "day < ?1"),
    "demands": ("rowid", "day < ?1"),
    "effectivities": ("rowid", "day > '' AND day < ?1"),
    "reliefs": ("rowid", "day < ?1"),
    "frozen_baselines": ("rowid", "day < ?1"),
    "ordered_ratings": ("day, seller", "day < ?1"),
    "performances": ("day, seller", "day < ?1"),
    "flags": ("day, seller, step", "day < ?1"),
    "orders": ("day, seller, step, round", "day < ?1"),
    "lines": ("day, seller, step, revision", "day < ?1"),
}
_METERS = {"readings": ("asset", "mean_power_w"), "meter_data": ("seller", "power_w")}


@dataclass(frozen=True)
class DailyEnergy:
    """What is left of a day's quarter hours. `steps` counts the measured ones; `low_kw` and `high_kw` are signed."""

    day: date
    steps: int
    feed_in_kwh: float
    consumption_kwh: float
    low_kw: float
    high_kw: float


class Pruning:
    """`prune` and `roll_up` yield after each transaction how many rows it removed."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def prune(self, table: str, before: DeliveryDay) -> Iterator[int]:
        key, is_old = _PRUNABLE[table]
        sql = f"DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE {is_old} LIMIT ?3)"
        # A day's files are megabytes each.
        values = (before.date.isoformat(), to_us(before.start), 10 if table == "day_files" else _ROWS_AT_ONCE)
        while removed := self._connection.write(sql, [values]):
            yield removed

    def roll_up(self, table: str, before: DeliveryDay) -> Iterator[int]:
        """Moves `readings` or `meter_data` into daily sums, oldest first."""
        seller, power = _METERS[table]
        while True:
            with self._connection.transaction():
                ((first_us,),) = self._connection.read(f"SELECT min(start_us) FROM {table}")
                if first_us is None or first_us >= to_us(before.start):
                    return
                day = DeliveryDay.containing(from_us(first_us), before.timezone)
                sql = f"SELECT start_us FROM {table} ORDER BY start_us LIMIT 1 OFFSET {_ROWS_AT_ONCE}"
                last_us = min([to_us(day.end) - 1, *(start_us for (start_us,) in self._connection.read(sql))])
                # A gateway may send a reading again after it was rolled up; it must not count twice.
                self._connection.write(
                    "INSERT INTO daily_energy (day, seller, steps, feed_in_wq, consumption_wq, low_w, high_w)"
                    f" SELECT ?1, {seller}, count(*), sum(max({power}, 0)), sum(max(-{power}, 0)), min({power}),"
                    f" max({power}) FROM {table} WHERE start_us <= ?2 AND {power} NOT NULL"
                    " AND start_us > coalesce((SELECT through_us FROM rolled_up WHERE source = ?3), 0)"
                    f" GROUP BY +{seller} ON CONFLICT (day, seller) DO UPDATE SET steps = steps + excluded.steps,"
                    " feed_in_wq = feed_in_wq + excluded.feed_in_wq,"
                    " consumption_wq = consumption_wq + excluded.consumption_wq,"
                    " low_w = min(low_w, excluded.low_w), high_w = max(high_w, excluded.high_w)",
                    [(day.date.isoformat(), last_us, table)],
                )
                self._connection.write(
                    "INSERT INTO rolled_up (source, through_us) VALUES (?, ?)"
                    " ON CONFLICT (source) DO UPDATE SET through_us = max(through_us, excluded.through_us)",
                    [(table, last_us)],
                )
                removed = self._connection.write(f"DELETE FROM {table} WHERE start_us <= ?", [[last_us]])
            yield removed

    def daily_energy(self, seller: str, first: date, last: date) -> list[DailyEnergy]:
        sql = "SELECT steps, feed_in_wq, consumption_wq, low_w, high_w FROM daily_energy WHERE day = ? AND seller = ?"
        return [
            DailyEnergy(day, steps, feed_in_wq / 4000, consumption_wq / 4000, low_w / 1000, high_w / 1000)
            for day in (first + timedelta(days=offset) for offset in range((last - first).days + 1))
            for steps, feed_in_wq, consumption_wq, low_w, high_w in self._connection.read(sql, day.isoformat(), seller)
        ]
