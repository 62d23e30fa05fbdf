"""The uploads: what the grid operator, the owners and one professional provider bring to the market."""

import math
from collections.abc import Mapping

import numpy as np

from central.assets.units import Floats
from central.demo.errors import DemoError
from central.demo.scenario import DemoDevice, owner_of
from central.demo.village import place
from central.demo.village.place import DAY, DEVICES
from central.formats.day_ahead import terms
from central.formats.day_ahead.demand import demand_text
from central.formats.writing import csv_text, table_text

_GRID_PART, _COMPONENT = "village", "feeder-cable"
_TERM_COLUMNS = {
    "max_calls_per_day": terms.MAX_CALLS,
    "max_hours_per_day": terms.MAX_TOTAL,
    "max_call_h": terms.MAX_CALL,
    "min_call_h": terms.MIN_CALL,
    "blocking_h": terms.BLOCKING,
}
_HEAT_PUMP_TERMS = {_TERM_COLUMNS[key]: value for key, value in place.HEAT_PUMP_LIMITS.items()} | {
    # A simulated house takes back three quarters of what it missed within an hour, and the rest slowly.
    terms.REBOUND_SHARE: 0.75,
    terms.REBOUND_DURATION: 1,
}
_ROOF_TILT_DEG = 35
_CYCLE_STEPS = 9


def whole_baselines_kw(reported_kw: Mapping[tuple[str, int], float]) -> dict[str, Floats]:
    """By asset. A step that a busy machine made an agent miss is filled in from its neighbours."""
    baselines_kw = {}
    for device in DEVICES:
        steps = [step for step in range(DAY.steps) if (device.name, step) in reported_kw]
        if len(steps) < DAY.steps / 2:
            raise DemoError(f"{device.name} has a baseline for only {len(steps)} steps; is the machine very busy?")
        known_kw = [reported_kw[device.name, step] for step in steps]
        baselines_kw[device.name] = np.interp(np.arange(DAY.steps), steps, known_kw)
    return baselines_kw


def without_cycles(baselines_kw: Mapping[str, Floats]) -> dict[str, Floats]:
    """One day's baseline repeats a heat pump's starts and stops, which will fall elsewhere tomorrow."""
    expected_kw = dict(baselines_kw)
    for device in DEVICES:
        if device in place.HEAT_PUMPS:
            padded_kw = np.pad(baselines_kw[device.name], _CYCLE_STEPS // 2, mode="wrap")
            expected_kw[device.name] = np.convolve(padded_kw, np.ones(_CYCLE_STEPS), mode="valid") / _CYCLE_STEPS
    return expected_kw


def effectivity_file() -> str:
    return csv_text(
        ("node", "grid_part_name", "grid_component_name", "effectivity"),
        ((node, _GRID_PART, _COMPONENT, f"{place.A_PER_KW:.6f}") for node in (*place.GATEWAYS, place.BATTERY)),
    )


def weather_file() -> str:
    """A rough forecast: every day is cold and clear."""
    sun_w_m2 = [round(max(620 * math.cos((hour - 12) * math.pi / 12), 0)) for hour in range(24)]
    days = (DAY.shifted(shift).date for shift in range(-4, 3))
    temperature_c = place.WEATHER["mean_temperature_c"]
    rows = ((f"{day} {hour:02}:00", temperature_c, sun_w_m2[hour]) for day in days for hour in range(24))
    return csv_text(("time", "temperature_c", "ghi_w_m2"), rows)


def demand_file(baselines_kw: Mapping[str, Floats]) -> str:
    current_a = place.cable_current_a(np.sum(list(baselines_kw.values()), axis=0))
    demand_a = (np.clip(current_a, -place.TARGET_A, place.TARGET_A) - current_a).round(2)
    congested, free = np.flatnonzero(demand_a), np.flatnonzero(demand_a == 0)
    problem = {
        "grid_part_name": _GRID_PART,
        "grid_component_name": _COMPONENT,
        "step_index": congested.tolist(),
        "demand": demand_a[congested].tolist(),
        "headroom": {
            "step_index": free.tolist(),
            "rise": np.maximum(place.TARGET_A - current_a[free], 0).round(2).tolist(),
            "fall": np.maximum(place.TARGET_A + current_a[free], 0).round(2).tolist(),
        },
    }
    return demand_text(DAY, [{"current_problems": [problem]}])


def assets_file() -> str:
    return table_text([_asset(device) for device in DEVICES], names=())


def _asset(device: DemoDevice) -> dict[str, object]:
    row: dict[str, object] = {
        "asset": device.name,
        "gateway": device.gateway,
        "node": device.gateway,
        "owner": owner_of(device.gateway),
        "kind": device.kind.value,
        "rated_kw": device.rated_kw,
        "price": place.price_eur_mwh(device),
    }
    if device in place.HEAT_PUMPS:
        return row | _HEAT_PUMP_TERMS
    position = {key: place.WEATHER[key] for key in ("latitude", "longitude")}
    return row | position | {"tilt": _ROOF_TILT_DEG, "azimuth": device.simulated["azimuth"]}


def battery_offer_file() -> str:
    evening = [time for time in map(DAY.local_time_of, range(DAY.steps)) if 17 <= time.hour < 23]
    offered = (place.BATTERY_KW, place.BATTERY_KWH, place.BATTERY_PRICE_EUR_MWH)
    return csv_text(
        ("Time", "Power+", "Energy+", "Price+", "Partial Call"),
        ((f"{time:%H:%M}", *offered, "x" if time == evening[0] else "") for time in evening),
    )
