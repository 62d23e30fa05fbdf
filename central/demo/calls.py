"""What became of a day's calls: whether the limits were kept, and the relief that the meters suggest."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.market.order import Order
from central.settlement import Delivery, measure_delivery
from central.store import Store
from central.store.fleet.schedules import SentCall
from protocol.day import STEP_H, DeliveryDay


@dataclass(frozen=True, eq=False)
class EstimatedRelief:
    """By step, in the ordered direction. All but the order are NaN where a called asset has no reading."""

    ordered_kw: Floats
    estimated_kw: Floats
    low_kw: Floats
    high_kw: Floats


@dataclass(frozen=True, eq=False)
class Calls:
    day: DeliveryDay
    sent: Sequence[SentCall]
    # Those of assets that were not withdrawn.
    orders: Sequence[Order]
    deliveries: Sequence[Delivery]
    kept_steps: int
    broken_steps: int

    @property
    def acknowledged(self) -> int:
        """A refusal does not count."""
        return sum(sent.accepted is True for sent in self.sent)

    @property
    def ordered_kwh(self) -> float:
        return sum(delivery.ordered_kwh for delivery in self.deliveries)

    @property
    def delivered_kwh(self) -> float:
        return sum(delivery.delivered_kwh for delivery in self.deliveries)

    def relief(self, assets: Collection[str] | None = None) -> EstimatedRelief:
        """Of those assets, or all."""
        sums_kw = np.zeros((4, self.day.steps))
        first_orders = {(order.seller, order.step): order for order in reversed(self.orders)}
        for delivery in (one for one in self.deliveries if assets is None or one.order.asset in assets):
            order = first_orders[delivery.order.asset, delivery.order.step]
            moved_kw, size_kw = np.nan if delivery.moved_kw is None else delivery.moved_kw, abs(order.baseline_kw or 0)
            sizes_kw = [0.0, 2 * size_kw]
            if order.baseline_low_kw is not None and order.baseline_high_kw is not None:
                sizes_kw = sorted((abs(order.baseline_low_kw), abs(order.baseline_high_kw)))
            sums_kw[:, order.step] += (
                abs(delivery.order.power_kw),
                moved_kw,
                *(moved_kw + kw - size_kw for kw in sizes_kw),
            )
        # A limit cannot have done the opposite of relief.
        sums_kw[2] = np.maximum(sums_kw[2], np.minimum(sums_kw[1], 0.0))
        return EstimatedRelief(*sums_kw)

    def summary(self) -> dict[str, float]:
        relief = self.relief()
        return {
            "calls": len(self.sent),
            "calls_acknowledged": self.acknowledged,
            "ordered_kwh": round(self.ordered_kwh, 3),
            "delivered_kwh": round(self.delivered_kwh, 3),
            "limits_kept": self.kept_steps,
            "limits_broken": self.broken_steps,
            "reported_kwh": kwh_of(relief.estimated_kw),
            "reported_low_kwh": kwh_of(relief.low_kw),
            "reported_high_kwh": kwh_of(relief.high_kw),
        }

    def lines(self) -> list[str]:
        sums = self.summary()
        return [
            f"Calls       {self.acknowledged} of {len(self.sent)} acknowledged",
            f"Limits      {self.kept_steps} kept and {self.broken_steps} broken, of {len(self.deliveries)}",
            f"Relief      {self.ordered_kwh:.1f} kWh ordered; {sums['reported_kwh']:.1f} kWh estimated"
            f" ({sums['reported_low_kwh']:.1f} to {sums['reported_high_kwh']:.1f})",
        ]


def kwh_of(power_kw: Floats) -> float:
    return round(float(np.nansum(power_kw)) * STEP_H, 3)


def with_gaps(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def calls_of_day(store: Store, day: DeliveryDay) -> Calls:
    orders = [order for order in store.orders.of_day(day.date) if order.gateway and not order.withdrawn]
    frozen_kw = {(order.seller, order.step): order.baseline_kw or 0.0 for order in reversed(orders)}
    readings = store.metering.readings(day.start, day.end)
    deliveries = measure_delivery(day, store.monitoring.asset_calls(day.date), readings, frozen_kw)
    kept, broken = store.ledger.limit_counts(day.date)
    return Calls(day, store.schedules.calls(day.start, day.end), orders, deliveries, kept, broken)
