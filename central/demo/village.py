"""The invented place: eight sites behind one cable, on a cold and sunny day in March."""

from dataclasses import dataclass
from datetime import date
from math import sqrt

import numpy as np

from central.market.asset import AssetKind
from central.market.offer import Floats
from protocol.day import STEP_H, DeliveryDay

DAY = DeliveryDay(date(2026, 3, 18))
# The agents have only one day to learn from, so the seed is one with as much wind on that day as on `DAY`.
WEATHER = {"latitude": 51.0, "longitude": 10.0, "mean_temperature_c": 1.0, "cloudiness": 0.06, "seed": 2}
OWN_CLOUDINESS = 0.12

LIMIT_A = 120.0
# The grid operator aims below the limit, to leave room for what no forecast knows, such as when pumps start.
TARGET_A = 100.0
A_PER_KW = 1000 / (sqrt(3) * 400)

GRID_OPERATOR, PROVIDER = "village-grid", "dairy"

BATTERY = "dairy-battery"
BATTERY_KW = 20.0
BATTERY_KWH = 46.0
BATTERY_PRICE_EUR_MWH = 160.0

HEAT_PUMP_LIMITS = {
    "max_calls_per_day": 3,
    "max_hours_per_day": 6,
    "max_call_h": 1.5,
    "min_call_h": 1,
    "blocking_h": 2,
}

# By site: the PV plant's kW and azimuth, and each heat pump's kW.
_SITES = (
    (30.0, 180.0, (6.0, 5.0)),
    (18.0, 165.0, (5.5, 6.0)),
    (26.0, 195.0, (4.5, 6.0)),
    (20.0, 180.0, (5.0, 5.5)),
    (28.0, 170.0, (6.0, 4.5)),
    (16.0, 200.0, (5.5, 5.0)),
    (23.0, 185.0, (6.0, 6.0)),
    (21.0, 175.0, (5.0, 5.5)),
)
# Homes, a dairy and car chargers, which no gateway meters: kW by hour of the day.
_OTHER_LOAD_KW = {0: 8, 5: 7, 7: 22, 9: 13, 12: 11, 15: 12, 16.5: 26, 18: 56, 19: 61, 20: 46, 21: 20, 22: 11, 24: 8}


@dataclass(frozen=True)
class Device:
    """An asset and its place on the simulator's bus. A heat pump's meter has the unit after it."""

    name: str
    gateway: str
    kind: AssetKind
    rated_kw: float
    price_eur_mwh: float
    unit: int
    azimuth_deg: float | None = None


def _devices() -> tuple[Device, ...]:
    devices = []
    for number, (pv_kw, azimuth_deg, pumps_kw) in enumerate(_SITES, 1):
        gateway, unit = f"site-{number}", 10 * number
        devices.append(Device(f"pv-{number}", gateway, AssetKind.PV, pv_kw, 55 + number, unit, azimuth_deg))
        for letter, pump_kw, pump_unit in zip("ab", pumps_kw, (unit + 1, unit + 3), strict=True):
            name = f"heat-pump-{number}{letter}"
            devices.append(Device(name, gateway, AssetKind.HEAT_PUMP, pump_kw, 110 + number, pump_unit))
    return tuple(devices)


DEVICES = _devices()
GATEWAYS = tuple(dict.fromkeys(device.gateway for device in DEVICES))


def owner_of(gateway: str) -> str:
    return f"owner-of-{gateway}"


def cable_current_a(feed_in_kw: Floats) -> Floats:
    """By step, given the flexible assets' summed power. Export is positive; losses are left out."""
    hours = (np.arange(DAY.steps) + 0.5) * STEP_H
    other_load_kw: Floats = np.interp(hours, list(_OTHER_LOAD_KW), list(_OTHER_LOAD_KW.values()))
    return (feed_in_kw - other_load_kw) * A_PER_KW
