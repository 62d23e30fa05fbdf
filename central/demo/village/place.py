"""The invented place: eight sites behind one cable, on a cold and sunny day in March."""

from datetime import date, datetime, timedelta
from math import sqrt

import numpy as np

from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.demo.scenario import DemoDevice, Setting
from central.demo.timeline import BASELINE_HOUR, Timeline, gate_of
from protocol.day import STEP_H, DeliveryDay

DAY = DeliveryDay(date(2026, 3, 18))
# The agents have only one day to learn from, so the seed is one with as much wind on that day as on `DAY`.
WEATHER = {"latitude": 51.0, "longitude": 10.0, "mean_temperature_c": 1.0, "cloudiness": 0.06, "seed": 2}
OWN_CLOUDINESS = 0.12

LIMIT_A = 120.0
# The grid operator aims below the limit, to leave room for what no forecast knows, such as when pumps start.
TARGET_A = 100.0
A_PER_KW = 1000 / (sqrt(3) * 400)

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


def _devices() -> tuple[DemoDevice, ...]:
    devices = []
    for number, (pv_kw, azimuth_deg, pumps_kw) in enumerate(_SITES, 1):
        gateway, unit = f"site-{number}", 10 * number
        roof = {"azimuth": azimuth_deg, "own_cloudiness": OWN_CLOUDINESS}
        devices.append(DemoDevice(f"pv-{number}", gateway, AssetKind.PV, pv_kw, unit, roof))
        for letter, pump_kw, pump_unit in zip("ab", pumps_kw, (unit + 1, unit + 3), strict=True):
            name, settings = f"heat-pump-{number}{letter}", ({"behaviour": "realistic"}, {"limits": HEAT_PUMP_LIMITS})
            devices.append(DemoDevice(name, gateway, AssetKind.HEAT_PUMP, pump_kw, pump_unit, *settings))
    return tuple(devices)


def _at(days: int, hour: float) -> datetime:
    return DAY.shifted(days).start + timedelta(hours=hour)


BASELINES_DUE, NOON, EVENING = _at(-1, BASELINE_HOUR), _at(0, 10), _at(0, 17.25)
_STRETCHES = (
    (_at(-2, BASELINE_HOUR - 3), 3.0),  # the agents connect
    (_at(-2, BASELINE_HOUR), 14.0),  # they learn a day
    (BASELINES_DUE, 4.0),  # the grid operator uploads
    (gate_of(DAY), 15.0),  # the market clears
    (NOON, 12.0),
    (_at(0, 15), 1.5),
    (EVENING, 11.0),
    (_at(0, 21.5), 3.0),
)
DEVICES = _devices()
HEAT_PUMPS = [device for device in DEVICES if device.kind is AssetKind.HEAT_PUMP]
_MARKET = {"timezone": DAY.timezone, "pooling": {"max_pool_kw": 48}}
SETTING = Setting(DAY, Timeline(DAY, _STRETCHES), DEVICES, _MARKET, WEATHER)
GATEWAYS = SETTING.gateways


def price_eur_mwh(device: DemoDevice) -> float:
    return (110 if device in HEAT_PUMPS else 55) + GATEWAYS.index(device.gateway) + 1


def cable_current_a(feed_in_kw: Floats) -> Floats:
    """By step, given the flexible assets' summed power. Export is positive; losses are left out."""
    hours = (np.arange(DAY.steps) + 0.5) * STEP_H
    other_load_kw: Floats = np.interp(hours, list(_OTHER_LOAD_KW), list(_OTHER_LOAD_KW.values()))
    return (feed_in_kw - other_load_kw) * A_PER_KW
