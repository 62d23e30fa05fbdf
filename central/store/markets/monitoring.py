"""The cycle's questions about the whole fleet. SQL does the sifting, so that few rows reach Python."""

import json
from collections.abc import Collection
from datetime import date, datetime, timedelta

from central.assets.kinds import AssetKind
from central.market.result import AssetCall
from central.store.connection import Connection, from_us, to_us
from protocol.day import STEP, DeliveryDay
from protocol.messages import Action, AssetStatus, Cause, Status


class Monitoring:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def counted_on(self, day: date, from_step: int) -> dict[str, tuple[str, int]]:
        """By asset with such an order: its gateway, and the first step from `from_step` on that still counts."""
        rows = self._connection.read(
            "SELECT seller, gateway, min(step) FROM orders"
            " WHERE day = ? AND step >= ? AND gateway IS NOT NULL AND counted_share > 0 GROUP BY seller",
            day.isoformat(),
            from_step,
        )
        return {asset: (gateway, step) for asset, gateway, step in rows}

    def asset_calls(self, day: date) -> list[AssetCall]:
        """What stands to be dispatched: for each asset and step, its orders' sum and their lowest limit."""
        rows = self._connection.read(
            "SELECT seller, gateway, step, sum(power_kw), min(limit_kw) FROM orders"
            " WHERE day = ? AND gateway IS NOT NULL AND NOT withdrawn GROUP BY seller, step",
            day.isoformat(),
        )
        return [AssetCall(asset, gateway, "", step, kw, 0.0, limit, 0.0) for asset, gateway, step, kw, limit in rows]

    def reported_baselines(self, day: DeliveryDay) -> dict[str, str]:
        """By asset, a JSON list of pairs of step and watts. As text, a fleet's day takes a twentieth of the memory."""
        return dict(
            self._connection.read(
                "SELECT asset, json_group_array(json_array((start_us - ?1) / ?2, power_w)) FROM baselines"
                " WHERE start_us >= ?1 AND start_us < ?3 AND power_w IS NOT NULL GROUP BY asset",
                to_us(day.start),
                STEP // timedelta.resolution,
                to_us(day.end),
            )
        )

    def first_and_last_steps(self, day: date) -> dict[str, tuple[int, int]]:
        rows = self._connection.read(
            "SELECT seller, min(step), max(step) FROM orders WHERE day = ? AND NOT withdrawn GROUP BY seller",
            day.isoformat(),
        )
        return {seller: (first, last) for seller, first, last in rows}

    def revised_sellers(self, day: date) -> set[str]:
        sql = "SELECT DISTINCT seller FROM orders WHERE day = ? AND counted_share < 1"
        return {seller for (seller,) in self._connection.read(sql, day.isoformat())}

    def assets_not_on_offer(self) -> list[str]:
        """Those that are not active, or have opted out at some time."""
        rows = self._connection.read(
            "SELECT asset FROM contracts"
            " WHERE state != 'active' OR json_extract(terms, '$.opted_out_until') IS NOT NULL"
        )
        return [asset for (asset,) in rows]

    def out_of_reach(self, day: date, from_step: int, gateways: Collection[str]) -> list[str]:
        """The assets with an order for a device that they no longer have, or for none of these gateways."""
        rows = self._connection.read(
            "SELECT seller, o.gateway, max(a.gateway != o.gateway"
            " OR (a.kind IN (SELECT value FROM json_each(?))) != (o.power_kw < 0))"
            " FROM orders o JOIN assets a ON a.name = o.seller"
            " WHERE day = ? AND step >= ? AND o.gateway IS NOT NULL AND NOT withdrawn GROUP BY seller",
            json.dumps([kind for kind in AssetKind if kind.rules.action is Action.CAP_FEED_IN]),
            day.isoformat(),
            from_step,
        )
        return [asset for asset, gateway, is_changed in rows if is_changed or gateway not in gateways]

    def opted_out_steps(self, day: DeliveryDay) -> dict[str, list[int]]:
        """By asset, the steps with a standing order whose reading says that the owner had opted out."""
        rows = self._connection.read(
            "SELECT seller, json_group_array(step) FROM orders o CROSS JOIN readings r"
            " ON r.start_us = ? + o.step * ? AND r.asset = o.seller"
            " WHERE day = ? AND NOT withdrawn AND json_extract(r.shortfall, '$.cause') = ? GROUP BY seller",
            to_us(day.start),
            STEP // timedelta.resolution,
            day.date.isoformat(),
            Cause.OPTED_OUT.value,
        )
        return {asset: json.loads(steps) for asset, steps in rows}

    def hindered(self) -> dict[tuple[str, str], AssetStatus]:
        """By gateway and asset, the statuses that name a hindrance."""
        rows = self._connection.read("""SELECT message FROM statuses WHERE instr(message, '"cause"')""")
        statuses = (Status.model_validate_json(message) for (message,) in rows)
        return {(s.gateway, a.asset): a for s in statuses for a in s.assets if a.unavailable or a.shortfall}

    def refused(self, day: DeliveryDay) -> list[tuple[str, datetime, datetime, str]]:
        """Each refused call's asset, the time that the refusal covers, and its reason."""
        rows = self._connection.read(
            "SELECT asset, start_us, limits_w, decided_us, reason FROM calls"
            " WHERE start_us >= ? AND start_us < ? AND accepted = 0",
            to_us(day.start),
            to_us(day.end),
        )
        return [
            (asset, from_us(max(start_us, decided_us)), from_us(start_us) + len(json.loads(limits_w)) * STEP, reason)
            for asset, start_us, limits_w, decided_us, reason in rows
        ]

    def unanswered(self, start: datetime, end: datetime) -> list[str]:
        """The gateways that have not answered for a call that starts in the period."""
        sql = "SELECT DISTINCT gateway FROM calls WHERE start_us >= ? AND start_us < ? AND accepted IS NULL"
        return [gateway for (gateway,) in self._connection.read(sql, to_us(start), to_us(end))]

    def far_above_limit(self, day: DeliveryDay, step: int, share: float) -> dict[str, int]:
        """By asset, the metered watts at `step`, where they pass its limit by more than that share of its orders."""
        rows = self._connection.read(
            "SELECT seller, r.mean_power_w FROM orders o JOIN readings r ON r.start_us = ? AND r.asset = o.seller"
            " WHERE o.day = ? AND o.step = ? AND NOT o.withdrawn GROUP BY seller"
            " HAVING iif(sum(o.power_kw) > 0, -1, 1) * r.mean_power_w / 1000.0 - min(o.limit_kw)"
            " > ? * abs(sum(o.power_kw))",
            to_us(day.time_of(step)),
            day.date.isoformat(),
            step,
            share,
        )
        return dict(rows)
