"""The best that is known of each quarter hour's weather. A newer value replaces an older one, but no gap does."""

from collections.abc import Sequence
from datetime import datetime

from central.store.connection import Connection, from_us, to_us
from central.weather.steps import WeatherStep

_NEWEST = ", ".join(f"coalesce(excluded.{column}, {column})" for column in WeatherStep._fields[1:])
_VALUES = ", ".join(WeatherStep._fields[1:])


class WeatherSteps:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put(self, steps: Sequence[WeatherStep]) -> int:
        """Returns how many were new or different. Settled days whose irradiance baselines change become stale."""
        if not steps:
            return 0
        first_us, last_us = to_us(min(step.start for step in steps)), to_us(max(step.start for step in steps))
        sun = "SELECT start_us, ghi_w_m2 FROM weather WHERE start_us BETWEEN ? AND ? AND ghi_w_m2 NOT NULL"
        with self._connection.transaction():
            before = set(self._connection.read(sun, first_us, last_us))
            changed = self._connection.write(
                f"INSERT INTO weather (start_us, {_VALUES}) VALUES (?, ?, ?, ?)"
                f" ON CONFLICT (start_us) DO UPDATE SET ({_VALUES}) = ({_NEWEST}) WHERE ({_VALUES}) IS NOT ({_NEWEST})",
                [(to_us(step.start), *step[1:]) for step in steps],
            )
            moved_us = [start_us for start_us, _ in set(self._connection.read(sun, first_us, last_us)) - before]
            watched = self._connection.read("SELECT day, start_us, end_us FROM settlement_days WHERE watched")
            self._connection.write(
                "INSERT INTO stale (day, seller, mark) SELECT day, seller, 1 FROM frozen_baselines"
                " WHERE day = ? AND method = 'irradiance' ON CONFLICT (day, seller) DO UPDATE SET mark = mark + 1",
                [[day] for day, start_us, end_us in watched if any(start_us <= us < end_us for us in moved_us)],
            )
        return changed

    def between(self, start: datetime, end: datetime) -> list[WeatherStep]:
        rows = self._connection.read(
            f"SELECT start_us, {_VALUES} FROM weather WHERE start_us >= ? AND start_us < ? ORDER BY start_us",
            to_us(start),
            to_us(end),
        )
        return [WeatherStep(from_us(start_us), *values) for start_us, *values in rows]

    def nearest(self, moment: datetime) -> datetime | None:
        """The last step with a temperature before `moment`, or else the first from then on."""
        ((start_us,),) = self._connection.read(
            "SELECT coalesce((SELECT max(start_us) FROM weather WHERE start_us < ? AND temperature_c NOT NULL),"
            " (SELECT min(start_us) FROM weather WHERE temperature_c NOT NULL))",
            to_us(moment),
        )
        return None if start_us is None else from_us(start_us)
