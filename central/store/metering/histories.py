"""What the assets did without a call, read back in bulk."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from central.assets.history import History, without_limited_steps
from central.store.connection import Connection, to_us
from protocol.day import STEP, DeliveryDay


class Histories:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def has_readings(self, start: datetime, end: datetime) -> bool:
        sql = "SELECT 1 FROM readings WHERE start_us >= ? AND start_us < ? AND quality = 'good' LIMIT 1"
        return bool(self._connection.read(sql, to_us(start), to_us(end)))

    def of(self, assets: Sequence[str], days: Sequence[DeliveryDay]) -> History:
        """Only whole measurements count. A step that was ordered or limited does not, and nor does its catching up."""
        row_of, first = {name: row for row, name in enumerate(assets)}, days[0]
        # A spare row takes whatever belongs to other assets.
        power_kw = np.full((len(assets) + 1, first.step_of(days[-1].end)), np.nan, np.float32)
        is_limited = np.zeros(power_kw.shape, dtype=bool)
        for step in range(power_kw.shape[1]):
            if readings := self._connection.read(
                "SELECT asset, iif(quality = 'good', mean_power_w, NULL), coalesce(level_percent, 100) < 100"
                " FROM readings WHERE start_us = ?",
                to_us(first.start + step * STEP),
            ):
                names, powers_w, were_limited = zip(*readings, strict=True)
                rows = [row_of.get(name, -1) for name in names]
                power_kw[rows, step], is_limited[rows, step] = np.array(powers_w, dtype=float) / 1000, were_limited
        for day in days:
            sql = "SELECT seller, step FROM orders WHERE day = ? AND gateway NOT NULL AND NOT withdrawn"
            if ordered := self._connection.read(sql, day.date.isoformat()):
                names, steps = zip(*ordered, strict=True)
                is_limited[[row_of.get(name, -1) for name in names], first.step_of(day.start) + np.array(steps)] = True
        power_kw = without_limited_steps(power_kw[:-1], is_limited[:-1])
        return History(first.start, tuple(assets), power_kw, np.zeros(power_kw.shape, np.uint8))
