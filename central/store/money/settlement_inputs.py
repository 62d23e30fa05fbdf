"""What settlement goes by: the meters, the frozen baselines, and how sellers have behaved."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple
from datetime import date
from functools import lru_cache

import numpy as np

from central.market.order import BaselineMethod
from central.settlement.baselines import Frozen
from central.settlement.conduct import Flag
from central.settlement.relief import BaselineError, Change
from central.store.connection import Connection, to_us
from protocol.day import DeliveryDay
from protocol.messages import Cause

_SELLERS_AT_ONCE = 500
_AT_STEPS = "FROM json_each(?1) s CROSS JOIN {} WHERE start_us = ?2 + s.value * 900000000"
_UPLOADED = f"SELECT s.value, power_w {_AT_STEPS.format('meter_data')} AND seller = ?3"
_GOOD = f"SELECT s.value, mean_power_w {_AT_STEPS.format('readings')} AND asset = ?3 AND quality = 'good'"
_MEASURED = f"SELECT s.value, mean_power_w {_AT_STEPS.format('readings')} AND asset = ?3 AND quality != 'missing'"


class StoredMeter:
    """The `Meter` of one seller, seen from one delivery day."""

    def __init__(self, connection: Connection, sql: str, day: DeliveryDay, seller: str) -> None:
        self._connection, self._sql, self._day, self._seller = connection, sql, day, seller

    def powers_w(self, steps: Iterable[int]) -> dict[int, int]:
        return dict(self._connection.read(self._sql, json.dumps(list(steps)), to_us(self._day.start), self._seller))

    def called(self, days_back: Iterable[int]) -> set[int]:
        rows = self._connection.read(
            "SELECT d.value + step FROM json_each(?) d CROSS JOIN orders"
            " WHERE day = d.key AND seller = ? AND NOT withdrawn",
            _first_steps(self._day, tuple(days_back)),
            self._seller,
        )
        return {step for (step,) in rows}


@lru_cache(maxsize=512)
def _first_steps(day: DeliveryDay, days_back: tuple[int, ...]) -> str:
    earlier = (day.shifted(-back) for back in days_back)
    return json.dumps({each.date.isoformat(): day.step_of(each.start) for each in earlier})


class SettlementInputs:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def meter(self, day: DeliveryDay, seller: str, *, is_asset: bool, accept_partial: bool) -> StoredMeter:
        """An asset is measured by its gateway, and a schedule offer by its provider's uploads."""
        sql = (_MEASURED if accept_partial else _GOOD) if is_asset else _UPLOADED
        return StoredMeter(self._connection, sql, day, seller)

    def rated_w(self, day: date, asset: str) -> int:
        """As it was at the asset's first order for the day. Where that is not on record, as it is now."""
        ((rated_w,),) = self._connection.read(
            "SELECT coalesce((SELECT rated_w FROM ordered_ratings WHERE day = ?1 AND seller = ?2),"
            " (SELECT 1000 * json_extract(terms, '$.asset.rated_kw') FROM contracts WHERE asset = ?2), 0)",
            day.isoformat(),
            asset,
        )
        return round(float(rated_w))

    def protected(self, day: DeliveryDay, asset: str) -> set[int]:
        """The steps whose readings say that the gateway lifted the limit for its owner's sake."""
        rows = self._connection.read(
            f"SELECT s.value {_AT_STEPS.format('readings')} AND asset = ?3"
            " AND json_extract(shortfall, '$.cause') IN (?4, ?5, ?6)",
            json.dumps(list(range(day.steps))),
            to_us(day.start),
            asset,
            *(cause.value for cause in (Cause.OPTED_OUT, Cause.OWNER_LIMIT, Cause.TEMPERATURE)),
        )
        return {step for (step,) in rows}

    def nominating(self, day: date) -> dict[str, bool]:
        """By seller with an order: whether its baseline is the nominated one."""
        sql = "SELECT seller, min(baseline_method = 'nominated') FROM orders WHERE day = ? GROUP BY seller"
        return {seller: bool(nominates) for seller, nominates in self._connection.read(sql, day.isoformat())}

    def nominated_changes(self, day: DeliveryDay, sellers: Sequence[str], accept_partial: bool) -> Iterator[Change]:
        """Summed by node and step. Pages ask for this, and going through the findings takes several times as long."""
        for first in range(0, len(sellers), _SELLERS_AT_ONCE):
            # Beside min(), SQLite takes the other columns from the row that has it: the first round's.
            yield from self._connection.read(
                "SELECT node, step, sum(change_w), sum(iif(change_w IS NULL, ordered_w, 0)) FROM ("
                " SELECT node, step, min(round), round(1000 * sum(power_kw)) AS ordered_w, iif(gateway IS NULL,"
                "  (SELECT power_w FROM meter_data m WHERE m.seller = o.seller AND start_us = ?3 + step * 900000000),"
                "  (SELECT mean_power_w FROM readings WHERE asset = o.seller AND start_us = ?3 + step * 900000000"
                "   AND (?4 OR quality = 'good'))) - round(1000 * baseline_kw) AS change_w"
                " FROM orders o WHERE day = ?1 AND seller IN (SELECT value FROM json_each(?2)) AND NOT withdrawn"
                " GROUP BY seller, step HAVING ordered_w) GROUP BY node, step",
                day.date.isoformat(),
                json.dumps(sellers[first : first + _SELLERS_AT_ONCE]),
                to_us(day.start),
                accept_partial,
            )

    def baseline_errors(self, day: date) -> list[BaselineError]:
        """An asset's order without an interval is taken to be wrong by up to its whole baseline."""
        return self._connection.read(
            "SELECT node, step, sum(coalesce(baseline_low_kw - baseline_kw, -abs(baseline_kw))),"
            " sum(coalesce(baseline_high_kw - baseline_kw, abs(baseline_kw))) FROM ("
            " SELECT node, step, min(round), baseline_kw, baseline_low_kw, baseline_high_kw FROM orders"
            " WHERE day = ? AND gateway NOT NULL AND baseline_kw NOT NULL AND NOT withdrawn GROUP BY seller, step"
            ") GROUP BY node, step",
            day.isoformat(),
        )

    def assets(self) -> list[str]:
        return [name for (name,) in self._connection.read("SELECT name FROM assets")]

    def unfrozen_assets(self, day: date) -> list[tuple[str, BaselineMethod, float]]:
        """The active ones whose baseline needs history, each with its method and its rating in kW."""
        rows = self._connection.read(
            "SELECT asset, json_extract(terms, '$.baseline_method') AS wanted, json_extract(terms, '$.asset.rated_kw')"
            " FROM contracts WHERE state = 'active' AND wanted IN ('x_of_y', 'irradiance') AND NOT EXISTS"
            " (SELECT 1 FROM frozen_baselines WHERE day = ? AND seller = asset AND method = wanted) ORDER BY asset",
            day.isoformat(),
        )
        return [(asset, BaselineMethod(method), rated_kw) for asset, method, rated_kw in rows]

    def unfrozen_offers(self, day: date) -> list[str]:
        rows = self._connection.read(
            "SELECT party || '/' || offer FROM bids WHERE day = ?1 AND baseline_method = 'x_of_y'"
            " EXCEPT SELECT seller FROM frozen_baselines WHERE day = ?1",
            day.isoformat(),
        )
        return [seller for (seller,) in rows]

    def freeze(self, day: date, baselines: Iterable[tuple[str, BaselineMethod, Frozen | None]]) -> None:
        """`None` records that there was too little history."""
        self._connection.write(
            "INSERT OR REPLACE INTO frozen_baselines (day, seller, method, rated_w, content) VALUES (?, ?, ?, ?, ?)",
            [
                (day.isoformat(), seller, method.value, f and f.rated_w, f and f.values.astype("<f8").tobytes())
                for seller, method, f in baselines
            ],
        )

    def frozen(self, day: date, seller: str) -> Frozen | None:
        rows = self._connection.read(
            "SELECT method, content, rated_w FROM frozen_baselines WHERE day = ? AND seller = ? AND content NOT NULL",
            day.isoformat(),
            seller,
        )
        return Frozen(BaselineMethod(rows[0][0]), np.frombuffer(rows[0][1], "<f8"), rows[0][2]) if rows else None

    def put_performances(self, day: date, performances: Mapping[str, tuple[int, float]]) -> None:
        self._connection.write(
            "INSERT OR REPLACE INTO performances (day, seller, steps, share) VALUES (?, ?, ?, ?)",
            [(day.isoformat(), seller, *performance) for seller, performance in performances.items()],
        )

    def performances(self, day: date, seller: str | None = None) -> list[tuple[str, int, float]]:
        whose = "?2 IS NULL" if seller is None else "seller = ?2"
        sql = f"SELECT seller, steps, share FROM performances WHERE day = ?1 AND {whose}"
        return self._connection.read(sql, day.isoformat(), seller)

    def add_flags(self, flags: Iterable[Flag]) -> int:
        """How many are new."""
        return self._connection.write(
            "INSERT OR IGNORE INTO flags (day, seller, step, baseline_kw, usual_kw, detail) VALUES (?, ?, ?, ?, ?, ?)",
            [(flag.day.isoformat(), *astuple(flag)[1:]) for flag in flags],
        )

    def flags(self, day: date | None, before: tuple[str, str, int] | None, most: int) -> list[Flag]:
        """By falling `Flag.key`."""
        rows = self._connection.read(
            "SELECT day, seller, step, baseline_kw, usual_kw, detail FROM flags WHERE (?1 IS NULL OR day = ?1)"
            " AND (day, seller, step) < (?2, ?3, ?4) ORDER BY day DESC, seller DESC, step DESC LIMIT ?5",
            day and day.isoformat(),
            *(before or (date.max.isoformat(), "", 0)),
            most,
        )
        return [Flag(date.fromisoformat(on), *rest) for on, *rest in rows]
