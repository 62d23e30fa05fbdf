"""A day of several feeders that are joined by ties. In every second one, a line must be held to 500 kW."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.formats.writing import csv_text
from central.market.network import DcNetwork, NetworkLine

_HOUR = (np.arange(96) + 0.5) / 4
_BUSES, _LIMIT_KW = 34, 500
_AREA_NAMES = ("west", "east", "north", "south", "hill", "valley", "lake", "forest")
_KINDS = ("load", "load", "generator", "battery", "load", "generator", "generator", "battery")
_SETTINGS = "day = 2027-03-16\nreserve_ratio_up = 1.05\nreserve_ratio_down = 1.08\n"


@dataclass(frozen=True)
class Feeder:
    """A tree. Each line runs from a bus to a later one, and `peak_kw` only gives the loads' proportions."""

    lines: list[NetworkLine]
    peak_kw: Floats


def files(seed: int = 1, areas: int = 2, *, is_meshed: bool = False, feeder: Feeder | None = None) -> dict[str, str]:
    chance = random.Random(seed)
    wholesale = (70 + 35 * _bump(8, 1.5) + 60 * _bump(19, 2) - 30 * _bump(13, 2.5) + _noise(chance, 3)).round(2)
    imbalance_kw = np.zeros(96)
    for start in chance.sample(range(0, 96, 8), 3):
        imbalance_kw[start : start + 4] = chance.choice((-1, 1)) * chance.randint(20, 60)
    texts = {
        "areas.toml": _SETTINGS,
        "steps.csv": csv_text(
            ("step_index", "wholesale_eur_mwh", "imbalance_kw"), zip(range(96), wholesale, imbalance_kw, strict=True)
        ),
    }
    # By area: the buses that its limited line does not feed.
    names, front = _AREA_NAMES[:areas], dict[str, list[int]]()
    for at, name in enumerate(names):
        own, front[name] = _area(chance, feeder or _random_feeder(chance), wholesale, at)
        texts |= {f"areas/{name}/{file}": text for file, text in own.items()}
    pairs = [(chance.choice(names[:at]), name) for at, name in enumerate(names) if at]
    ties = [(one, chance.choice(front[one]), other, 0) for one, other in pairs]
    if is_meshed:
        ties.append((names[0], chance.choice(front[names[0]]), names[-1], front[names[-1]][-1]))
    rows = ((f"tie-{at}", *tie, round(chance.uniform(0.002, 0.01), 4), "") for at, tie in enumerate(ties, 1))
    header = "line", "from_area", "from_bus", "to_area", "to_bus", "x_pu", "limit_kw"
    return texts | {"ties.csv": csv_text(header, rows)}


def _bump(hour: float, width_h: float) -> Floats:
    return np.asarray(np.exp(-(((_HOUR - hour) / width_h) ** 2) / 2))


def _noise(chance: random.Random, spread: float) -> Floats:
    return np.array([chance.uniform(-spread, spread) for _ in _HOUR])


def _random_feeder(chance: random.Random) -> Feeder:
    ends = [
        (bus - 1 if chance.random() < 0.6 else chance.randrange(max(bus - 5, 0), bus), bus) for bus in range(1, _BUSES)
    ]
    lines = [NetworkLine(f"line-{end[1]}", *end, round(chance.uniform(0.0005, 0.01), 4), np.inf) for end in ends]
    return Feeder(lines, np.array([0, *(chance.uniform(10, 70) for _ in ends)]))


def _area(chance: random.Random, feeder: Feeder, wholesale: Floats, place: int) -> tuple[dict[str, str], list[int]]:
    size = len(feeder.peak_kw)
    feeds = -DcNetwork({str(bus): bus for bus in range(size)}, 0, tuple(feeder.lines)).ptdf > 0.5
    held = int(np.argmin(np.abs(feeds.sum(axis=1) - size / 2)))
    behind, front = (np.flatnonzero(feeds[held] == side).tolist() for side in (True, False))
    shape = 0.45 + 0.42 * _bump(chance.uniform(9, 11), 1.8) + 0.55 * _bump(chance.uniform(19, 21), 1.8)
    load_kw = np.array([kw * (shape + _noise(chance, 0.03)) for kw in feeder.peak_kw]).T
    agents, bids, scheduled_kw = [], list[tuple[object, ...]](), np.zeros(96)
    for number, kind in enumerate(_KINDS):
        name, bus = f"{_AREA_NAMES[place]}-{kind}-{number + 1}", chance.choice(behind if number < 4 else front)
        max_kw, kwh = chance.randint(70, 110), chance.randint(100, 220)
        own_kw = (
            max_kw
            * {"load": 0.8 * shape.clip(max=1), "generator": 0.45 + _noise(chance, 0.05), "battery": 0 * shape}[kind]
        ).round(1)
        store = (kwh // 10, kwh, kwh // 2, 0.95, 0.94) if kind == "battery" else ("",) * 5
        agents.append((name, kind, bus, 10 if kind == "load" else "", max_kw, *store))
        bids += _bids(chance, name, own_kw, wholesale)
        scheduled_kw += (number < 4) * own_kw * (1 if kind == "load" else -1)
    # Scaled so that the line would carry 110 to 170 kW too much at its peak.
    load_kw *= ((_LIMIT_KW + chance.uniform(110, 170) - scheduled_kw) / load_kw[:, behind].sum(axis=1)).min()
    limits = {held: _LIMIT_KW} if place % 2 else {}
    return {
        "buses.csv": csv_text(("bus", "is_slack"), ((bus, int(bus == place == 0)) for bus in range(size))),
        "lines.csv": csv_text(
            ("line", "from_bus", "to_bus", "x_pu", "limit_kw"),
            (
                (line.name, line.from_bus, line.to_bus, line.x_pu, limits.get(at, ""))
                for at, line in enumerate(feeder.lines)
            ),
        ),
        "setpoints.csv": csv_text(
            ("step_index", "bus", "injection_kw"), ((*at, round(-kw, 2)) for at, kw in np.ndenumerate(load_kw) if kw)
        ),
        "agents.csv": csv_text(
            (
                "agent",
                "kind",
                "bus",
                "min_kw",
                "max_kw",
                "min_kwh",
                "max_kwh",
                "start_kwh",
                "charge_efficiency",
                "discharge_efficiency",
            ),
            agents,
        ),
        "bids.csv": csv_text(
            (
                "agent",
                "step_index",
                "scheduled_kw",
                "up_eur_mwh",
                "down_eur_mwh",
                "capacity_up_eur_mw_h",
                "capacity_down_eur_mw_h",
            ),
            bids,
        ),
    }, front


def _bids(chance: random.Random, name: str, scheduled_kw: Floats, wholesale: Floats) -> Iterator[tuple[object, ...]]:
    up, down = (wholesale + sign * chance.uniform(5, 40) * (1 + _noise(chance, 0.2)) for sign in (1, -1))
    capacity_up, capacity_down = (chance.uniform(2, 12) * (1 + _noise(chance, 0.2)) for _ in range(2))
    for step, row in enumerate(np.array([scheduled_kw, up, down, capacity_up, capacity_down]).T.round(2).tolist()):
        yield name, step, *row
