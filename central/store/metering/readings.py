"""What the gateways measured and what they expect. The newest message wins, in whatever order they arrive."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from central.store.connection import Connection, from_us, to_us
from protocol.day import STEP, DeliveryDay, step_start
from protocol.messages import AssetBaseline, Hindrance, Reading

_READING = "start_us, asset, mean_power_w, baseline_w, level_percent, quality, shortfall"


class Metering:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def put_readings(self, readings: Iterable[Reading], issued_at: datetime) -> None:
        """A measurement always outranks "missing", which a gateway that lost its store may report later."""
        self._connection.write(
            "INSERT INTO readings (start_us, asset, mean_power_w, baseline_w, level_percent, quality, shortfall,"
            " issued_us) VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (start_us, asset) DO UPDATE SET"
            " mean_power_w = excluded.mean_power_w, baseline_w = excluded.baseline_w,"
            " level_percent = excluded.level_percent, quality = excluded.quality,"
            " shortfall = excluded.shortfall, issued_us = excluded.issued_us"
            " WHERE (excluded.mean_power_w IS NOT NULL, excluded.issued_us)"
            " > (readings.mean_power_w IS NOT NULL, readings.issued_us)",
            [
                (
                    to_us(r.start),
                    r.asset,
                    r.mean_power_w,
                    r.baseline_w,
                    r.level_percent,
                    r.quality,
                    r.shortfall and r.shortfall.model_dump_json(),
                    to_us(issued_at),
                )
                for r in readings
            ],
        )

    def put_baselines(self, baselines: Iterable[AssetBaseline], start: datetime, issued_at: datetime) -> None:
        self._connection.write(
            "INSERT INTO baselines (start_us, asset, power_w, issued_us) VALUES (?, ?, ?, ?)"
            " ON CONFLICT (start_us, asset) DO UPDATE SET power_w = excluded.power_w, issued_us = excluded.issued_us"
            " WHERE excluded.issued_us > baselines.issued_us",
            [
                (to_us(start + step * STEP), baseline.asset, power_w, to_us(issued_at))
                for baseline in baselines
                for step, power_w in enumerate(baseline.power_w)
            ],
        )

    def readings(self, start: datetime, end: datetime) -> list[Reading]:
        rows = self._connection.read(
            f"SELECT {_READING} FROM readings WHERE start_us >= ? AND start_us < ? ORDER BY start_us, asset",
            to_us(start),
            to_us(end),
        )
        return [_reading(*row) for row in rows]

    def readings_of(self, asset: str, start: datetime, end: datetime) -> list[Reading]:
        # Time leads the key, so each quarter hour is looked up by itself.
        starts_us = range(
            to_us(step_start(start + STEP - timedelta.resolution)), to_us(end), STEP // timedelta.resolution
        )
        rows = self._connection.read(
            f"SELECT {_READING} FROM readings WHERE start_us IN (SELECT value FROM json_each(?)) AND asset = ?"
            " ORDER BY start_us",
            json.dumps(list(starts_us)),
            asset,
        )
        return [_reading(*row) for row in rows]

    def baselines_w_of(self, asset: str, day: DeliveryDay) -> dict[int, int]:
        """By step, where one was reported."""
        rows = self._connection.read(
            "SELECT s.key, power_w FROM json_each(?) s CROSS JOIN baselines"
            " WHERE start_us = s.value AND asset = ? AND power_w NOT NULL",
            json.dumps([to_us(day.time_of(step)) for step in range(day.steps)]),
            asset,
        )
        return dict(rows)

    def baselines_kw(self, day: DeliveryDay) -> dict[tuple[str, int], float]:
        """By asset and step, signed. What is unknown is left out."""
        rows = self._connection.read(
            "SELECT asset, start_us, power_w FROM baselines"
            " WHERE start_us >= ? AND start_us < ? AND power_w IS NOT NULL ORDER BY asset, start_us",
            to_us(day.start),
            to_us(day.end),
        )
        return {(asset, day.step_of(from_us(start_us))): power_w / 1000 for asset, start_us, power_w in rows}


def _reading(start_us: int, asset: str, *values: Any) -> Reading:
    mean_power_w, baseline_w, level_percent, quality, shortfall = values
    return Reading(
        asset=asset,
        start=from_us(start_us),
        mean_power_w=mean_power_w,
        baseline_w=baseline_w,
        level_percent=level_percent,
        quality=quality,
        shortfall=shortfall and Hindrance.model_validate_json(shortfall),
    )
