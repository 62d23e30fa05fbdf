"""Seeded case folders: radial medium-voltage feeders with heat pumps, PV, industry and storage."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from central.assets.units import Floats
from central.formats.day_ahead import terms
from central.formats.writing import csv_text, write_files

_NODES_PER_FEEDER = 10
_A_PER_KW = 0.028  # at 20 kV
_HOURS = np.arange(96) / 4
_SUN = np.maximum(np.sin((_HOURS - 5) / 15 * np.pi), 0) ** 1.5 * (_HOURS > 5) * (_HOURS < 20)
_HEAT_PUMP_TERMS = {terms.MAX_CALLS: 3, terms.MAX_TOTAL: 6, terms.BLOCKING: 2, terms.MAX_CALL: 2, terms.MIN_CALL: 0.5}
_EEG = "0|30|60|100"

Cells = dict[str, object]


@dataclass(frozen=True)
class Kind:
    feeders: int
    heat_pumps: int = 0
    pv_plants: int = 0
    batteries: int = 0
    factories: int = 7
    size: float = 1.0  # how many households each heat pump or plant stands for


KINDS = {
    "feeder-heat": Kind(3, heat_pumps=265),
    "feeder-pv": Kind(3, pv_plants=494),
    "feeder-mixed": Kind(3, heat_pumps=30, pv_plants=30, batteries=6, size=10),
    "region-heat": Kind(9, heat_pumps=2650),
    "region-heat-x10": Kind(9, heat_pumps=26_500, factories=70),
}


def write_case(folder: Path, kind: Kind, seed: int) -> Path:
    random = np.random.default_rng(seed)
    nodes = kind.feeders * _NODES_PER_FEEDER
    up_kw, down_kw = np.zeros((2, nodes, 96))
    rows: list[Cells] = []

    def add(name: str, series: dict[str, Floats], own_terms: Cells) -> int:
        node, price = int(random.integers(nodes)), random.uniform(5, 200) * (1 + 0.1 * np.sin(_HOURS / 3))
        series |= {f"Price{side}": price for side in "+-" if f"Power{side}" in series}
        offered = np.flatnonzero(sum(series.get(f"Power{side}", np.zeros(96)) for side in "+-") > 0.01).tolist()
        columns = {column: values.round(2).tolist() for column, values in series.items()}
        own = [
            {"Offer": name, "Time": f"{step // 4}:{step % 4 * 15:02}"} | {key: x[step] for key, x in columns.items()}
            for step in offered
        ]
        rows.extend([own[0] | {"Node": f"bus-{node}"} | own_terms, *own[1:]])
        return node

    for number in range(kind.heat_pumps):
        kw = _heat_pump_kw(random) * kind.size
        left = {terms.REMAINING_BLOCKING: 1.5} if number % 9 == 0 else {}
        up_kw[add(f"heat-pump-{number}", {"Baseline": -kw, "Power+": kw}, {**_HEAT_PUMP_TERMS, **left})] += kw
    for number in range(kind.pv_plants):
        rated_kw = round(random.uniform(5, 40) * kind.size, 1)
        kw = rated_kw * random.uniform(0.65, 0.85) * np.roll(_SUN, random.integers(-3, 4))
        limits: Cells = {terms.MAX_CALLS: random.integers(1, 4), terms.MAX_TOTAL: random.integers(2, 5)}
        limits |= {terms.BLOCKING: 1, terms.MAX_CALL: random.integers(2, 4), terms.MIN_CALL: 0.5}
        caps: Cells = {"Levels": _EEG, "Rated Power": rated_kw}
        down_kw[add(f"pv-{number}", {"Baseline": kw, "Power-": kw}, limits | caps)] += kw
    for number in range(kind.batteries):
        kw = np.full(96, random.uniform(40, 120))
        limits = {terms.MAX_CALLS: 2, terms.MAX_TOTAL: 2, terms.BLOCKING: 1, "Levels": _EEG, "Fixed Price": 1.5}
        add(f"battery-{number}", {"Power+": kw, "Power-": kw}, limits)
    for number in range(kind.factories):
        kw = np.full(96, random.uniform(20, 40))
        limits = {
            "Partial Call": "x",
            terms.MAX_TOTAL: 4,
            terms.MAX_CALL: 2,
            "Fixed Price": 3 if kind.batteries else "",
        }
        add(f"factory-{number}", {"Power+": kw, "Power-": kw}, limits)
    header = list(dict.fromkeys(column for row in rows for column in row))
    table = csv_text(header, ([row.get(column, "") for column in header] for row in rows))
    write_files(folder, {"offers/offers.csv": table, **_grid_files(random, up_kw, down_kw)})
    return folder


def write_contracts(folder: Path, count: int, seed: int, pooled: bool = True) -> Path:
    """Heat pumps and PV in equal numbers, as long-term contracts; unless `pooled`, each is a pool of its own."""
    random, nodes = np.random.default_rng(seed), _NODES_PER_FEEDER * (9 if count > 3000 else 3)
    up_kw, down_kw = np.zeros((2, nodes, 96))
    rows: list[list[object]] = []
    for number in range(count):
        node, price = int(random.integers(nodes)), round(random.uniform(5, 200), 1)
        place = [f"asset-{number}", f"gateway-{number // 2}", f"bus-{node}"]
        if number % 2:
            rated_kw, roof = (
                round(random.uniform(5, 30), 1),
                [48.6, 12.1, random.integers(20, 46), random.integers(150, 211)],
            )
            rows.append([*place, "pv", rated_kw, price, 2, 4, 1, 3, 0.5, *roof, ""])
            down_kw[node] += 0.6 * rated_kw * _SUN
        else:
            rated_kw = round(random.uniform(3, 9), 1)
            rows.append(
                [
                    *place,
                    "heat_pump",
                    rated_kw,
                    price,
                    *_HEAT_PUMP_TERMS.values(),
                    "",
                    "",
                    "",
                    "",
                    round(4668 * rated_kw),
                ]
            )
            up_kw[node] += 0.25 * rated_kw * (_HOURS > 15)
    header = ["asset", "gateway", "node", "kind", "rated_kw", "price", *_HEAT_PUMP_TERMS]
    weather = ([f"{hour}:00", -1, round(620 * max(np.sin((hour - 5.9) / 11.9 * np.pi), 0))] for hour in range(24))
    write_files(
        folder,
        {
            "assets.csv": csv_text([*header, "latitude", "longitude", "tilt", "azimuth", "yearly_heat_kwh"], rows),
            "weather.csv": csv_text(["time", "temperature_c", "ghi_w_m2"], weather),
            "market.toml": "" if pooled else "[pooling]\nmax_pool_kw = 0\n",
            **_grid_files(random, up_kw, down_kw),
        },
    )
    return folder


def _heat_pump_kw(random: np.random.Generator) -> Floats:
    drift = np.convolve(random.normal(size=103), np.ones(8) / 8, "valid")
    kw: Floats = random.uniform(1.5, 6) * np.clip(1 + 0.5 * drift, 0.2, None)
    return kw


def _grid_files(random: np.random.Generator, up_kw: Floats, down_kw: Floats) -> dict[str, str]:
    """Some lines are overloaded by a share of the flexibility behind them, and sunny feeders' ends by voltage."""
    lists: dict[str, list[Cells]] = {"current_problems": [], "voltage_problems": []}
    effects: list[list[object]] = []

    def add(kind: str, name: str, per_kw: dict[int, float], share: float) -> None:
        up, down = (sum(effect * kw[node] for node, effect in per_kw.items()) for kw in (up_kw, down_kw))
        noise = random.uniform(0.7, 1.1, 96)
        peaks = _bump(10.3, 1.0) * (kind == "current" and not down_kw.any()) + 0.7 * _bump(20.0, 1.2) * (
            kind == "current"
        )
        demand = (share * noise * (up * peaks - 0.7 * down * _bump(12.0, 2.2))).round(4)
        steps = np.flatnonzero(demand)
        component: Cells = {"grid_part_name": "MV", "grid_component_name": name, "partial_fulfillment": True}
        lists[f"{kind}_problems"].append(component | {"step_index": steps.tolist(), "demand": demand[steps].tolist()})
        effects.extend([f"bus-{node}", kind, "MV", name, round(effect, 6)] for node, effect in per_kw.items())

    for first in range(0, len(up_kw), _NODES_PER_FEEDER):
        feeder = range(first, first + _NODES_PER_FEEDER)
        for depth in (0, 2, 4, 6):
            per_kw = {node: -_A_PER_KW * (1 + 0.002 * (node - first)) for node in feeder[depth:]}
            add("current", f"line-{first + depth}", per_kw, random.uniform(0.25, 0.5))
        if down_kw.any():
            add("voltage", f"bus-{feeder[-1]}", {node: 0.01 * (1 + node - first) for node in feeder}, 0.35)
    period = {"from_datetime": "16.03.2027 00:00:00 +0100", "to_datetime": "16.03.2027 23:45:00 +0100"}
    return {
        "demand.json": json.dumps(period | lists),
        "effectivity.csv": csv_text(["node", "kind", "grid_part_name", "grid_component_name", "effectivity"], effects),
    }


def _bump(centre_h: float, half_width_h: float) -> Floats:
    return np.maximum(1 - ((_HOURS - centre_h) / half_width_h) ** 2, 0)
