"""A low-voltage grid whose transformer is overloaded in the evening, and whose long feeder has too much PV at noon."""

from datetime import date
from pathlib import Path

import numpy as np
import pandapower

from central.assets.units import Floats
from central.formats.writing import csv_text, number_cell
from central.grid.network import Network
from central.grid.profiles import Profiles, at_own_power_factor, profiles_text
from protocol.day import DeliveryDay

_DAY = DeliveryDay(date(2027, 3, 16))
# Each: its houses, the km between two of them, its cable, and the kW of PV on each roof.
_FEEDERS = ((8, 0.03, "NAYY 4x150 SE", 0), (6, 0.04, "NAYY 4x150 SE", 5), (6, 0.085, "NAYY 4x50 SE", 16))
_HEAT_PUMP_KW = 4.0
_OFFER_COLUMNS = ("Offer", "Node", "Time", "Baseline", "Power+", "Power-", "Price+", "Price-", "Levels", "Rated Power")
_LIMIT_COLUMNS = ("Max Call Duration, h", "Min Call Duration, h", "Blocking Time between Two Calls, h")


def files() -> dict[str, str]:
    net, random = _network(), np.random.default_rng(6)
    hour = np.arange(_DAY.steps) / 4
    feed_in_kw: dict[str, Floats] = {}
    offers: list[tuple[object, ...]] = []
    for index, load in net.load.iterrows():
        if load["name"] == "heat pump":
            kw = _HEAT_PUMP_KW * (0.55 + 0.35 * _bump(hour, 19, 2.5) - 0.35 * _bump(hour, 13, 2.5))
            offers += _offer(f"heat-pump-{load.bus}", load.bus, -kw, random.integers(60, 140), range(60, 92), None)
        else:
            kw = 0.3 + 0.8 * _bump(hour, 7.5, 1) + random.uniform(1.3, 2.3) * _bump(hour, 19, 1.3)
        feed_in_kw[f"load-{index}"] = -kw
    for index, plant in net.sgen.iterrows():
        feed_in_kw[f"sgen-{index}"] = kw = plant.sn_mva * 900 * np.cos(np.clip((hour - 12.5) / 4, -1.5, 1.5)) ** 3
        rated_kw = plant.sn_mva * 1000
        offers += _offer(f"pv-{plant.bus}", plant.bus, kw, random.integers(70, 120), range(32, 68), rated_kw)
    feed_in_kva = {name: at_own_power_factor(kw.round(2)) for name, kw in feed_in_kw.items()}
    return {
        "grid.json": pandapower.to_json(net),
        "profiles.csv": profiles_text(Profiles(Path(), _DAY.start, _DAY.steps, feed_in_kva), _DAY.timezone),
        "case/offers/offers.csv": csv_text((*_OFFER_COLUMNS, *_LIMIT_COLUMNS), offers),
    }


def _network() -> Network:
    net = pandapower.create_empty_network(name="street")
    medium, busbar = pandapower.create_bus(net, 20), pandapower.create_bus(net, 0.4)
    pandapower.create_ext_grid(net, medium, vm_pu=1.02)
    pandapower.create_transformer_from_parameters(net, medium, busbar, 0.1, 20, 0.4, 1.5, 4, 0.2, 0.3, shift_degree=150)
    for houses, length_km, cable, pv_kw in _FEEDERS:
        before = busbar
        for _ in range(houses):
            bus = pandapower.create_bus(net, 0.4)
            pandapower.create_line(net, before, bus, length_km, cable)
            pandapower.create_load(net, bus, 0.001, 0.0003, name="household")
            pandapower.create_load(net, bus, 0.002, 0.0004, name="heat pump")
            if pv_kw:
                pandapower.create_sgen(net, bus, 0.0, sn_mva=pv_kw / 1000, name="PV")
            before = bus
    return net


def _bump(hour: Floats, peak_h: float, width_h: float) -> Floats:
    return np.exp(-(((hour - peak_h) / width_h) ** 2) / 2)


def _offer(
    name: str, bus: int, baseline_kw: Floats, price: object, steps: range, rated_kw: float | None
) -> list[tuple[object, ...]]:
    """A heat pump that can be blocked for up to two hours or, with `rated_kw`, PV that can be capped."""
    rows: list[tuple[object, ...]] = []
    for step in steps:
        kw = round(float(baseline_kw[step]), 2)
        bid = ("", kw, "", price) if rated_kw else (-kw, "", price, "")
        terms = ("0|30|60|100", number_cell(rated_kw), "", "", "") if rated_kw else ("", "", 2, 0.5, 1)
        time = f"{_DAY.local_time_of(step):%H:%M}"
        rows.append((name, f"bus-{bus}", time, kw, *bid, *(terms if step == steps[0] else [""] * len(terms))))
    return rows
