"""Ordered against metered relief, for each asset and step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import copysign

from central.market.result import AssetCall
from protocol.day import STEP_H, DeliveryDay
from protocol.messages import Reading


@dataclass(frozen=True, slots=True)
class Delivery:
    """`moved_kw` is the metered change from the baseline in the ordered direction, or None if that is unknown."""

    order: AssetCall
    moved_kw: float | None

    @property
    def ordered_kwh(self) -> float:
        return abs(self.order.power_kw) * STEP_H

    @property
    def delivered_kwh(self) -> float:
        """At most what was ordered, and nothing that was not measured."""
        return min(max(self.moved_kw or 0.0, 0.0) * STEP_H, self.ordered_kwh)


def measure_delivery(
    day: DeliveryDay,
    orders: Iterable[AssetCall],
    readings: Iterable[Reading],
    baselines_kw: Mapping[tuple[str, int], float],
) -> list[Delivery]:
    """`baselines_kw`, by asset and step, are those that the orders were based on.

    The baseline inside a reading is not used: its gateway states it after it knows of the call.
    """
    metered_w = {(reading.asset, day.step_of(reading.start)): reading.mean_power_w for reading in readings}

    def moved_kw(order: AssetCall) -> float | None:
        power_w, baseline_kw = metered_w.get((order.asset, order.step)), baselines_kw.get((order.asset, order.step))
        if power_w is None or baseline_kw is None:
            return None
        return copysign(1, order.power_kw) * (power_w / 1000 - baseline_kw)

    return [Delivery(order, moved_kw(order)) for order in orders]
