"""What the day came to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.units import MWH_PER_KW_STEP, Floats
from central.demo.calls import Calls, calls_of_day
from central.demo.village.place import DAY, DEVICES, LIMIT_A, cable_current_a
from central.market.order import Order
from central.store import Store
from protocol.messages import Reading


@dataclass(frozen=True, eq=False)
class VillageOutcome:
    """The currents are by step, with export positive. `with_calls_a` is NaN where a reading is missing."""

    calls: Calls
    battery_orders: Sequence[Order]
    cost_eur: float
    without_calls_a: Floats
    with_calls_a: Floats

    @property
    def unmetered_steps(self) -> int:
        return int(np.isnan(self.with_calls_a).sum())


def peak_percent(current_a: Floats) -> float:
    return float(np.nanmax(np.abs(current_a), initial=0.0)) / LIMIT_A * 100


def overloaded_steps(current_a: Floats) -> int:
    return int((np.abs(current_a) > LIMIT_A).sum())


def measure_outcome(store: Store, baselines_kw: Mapping[str, Floats]) -> VillageOutcome:
    readings = store.metering.readings(DAY.start, DAY.end)
    orders = [order for order in store.orders.of_day(DAY.date) if not order.withdrawn]
    battery_orders = [order for order in orders if order.gateway is None]
    feed_in_kw = _metered_kw(readings)
    for order in battery_orders:
        feed_in_kw[order.step] += order.power_kw
    return VillageOutcome(
        calls=calls_of_day(store, DAY),
        battery_orders=battery_orders,
        cost_eur=sum(abs(order.power_kw) * MWH_PER_KW_STEP * order.price_eur_mwh for order in orders),
        without_calls_a=cable_current_a(np.sum(list(baselines_kw.values()), axis=0)),
        with_calls_a=cable_current_a(feed_in_kw),
    )


def _metered_kw(readings: Iterable[Reading]) -> Floats:
    by_asset_kw = {device.name: np.full(DAY.steps, np.nan) for device in DEVICES}
    for reading in readings:
        if reading.mean_power_w is not None:
            by_asset_kw[reading.asset][DAY.step_of(reading.start)] = reading.mean_power_w / 1000
    total_kw: Floats = np.sum(list(by_asset_kw.values()), axis=0)
    return total_kw
