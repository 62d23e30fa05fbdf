"""An area's agents.csv and bids.csv."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from central.assets.units import Floats
from central.formats.tables.columns import by_line, distinct_names, named_in, one_of, require_rows
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.market.areas import DIRECTIONS, AreaAgent, AreaBattery, Terms
from central.market.network import DcNetwork
from protocol.faults import InputError

MAX_AGENTS = 1_000
_MAX_KW = 1e6
_BATTERY = ("min_kwh", "max_kwh", "start_kwh", "charge_efficiency", "discharge_efficiency")
_PRICES = ("up_eur_mwh", "down_eur_mwh", "capacity_up_eur_mw_h", "capacity_down_eur_mw_h")
# Of a load's or a generator's own power: its feed-in.
_SIGNS = {"load": -1, "generator": 1, "battery": 0}


@dataclass(frozen=True)
class _Unit:
    name: str
    kind: str
    bus: int
    min_kw: float
    max_kw: float
    battery: AreaBattery | None


def read_agents(folder: Path, terms: Terms, network: DcNetwork) -> tuple[tuple[AreaAgent, ...], Floats]:
    """With their scheduled injections, by step and bus. Raises `InputError`."""
    units = _read_units(table_path(folder / "agents.csv"), network)
    table = read_table(table_path(folder / "bids.csv"), ["agent", "step_index", *_PRICES], ["scheduled_kw", "max_kw"])
    owners = named_in(table, "agent", {unit.name: at for at, unit in enumerate(units)}, "agents.csv", "agent")
    steps, most = steps_in(table, terms, "agent"), terms.shortage_eur_mwh
    prices = np.array([table.numbers(column, -math.inf if at < 2 else 0) for at, column in enumerate(_PRICES)]).T
    powers_kw = np.array([table.numbers(column, 0, _MAX_KW) for column in ("scheduled_kw", "max_kw")]).T
    if table.faults:
        raise InputError(by_line(table.faults))
    # By agent: its room, premium and capacity price, each by direction and step.
    bids = np.zeros((len(units), 3, 2, len(terms.steps)))
    injection_kw = np.zeros((len(terms.steps), network.size))
    for row, (owner, at) in enumerate(zip(owners, steps, strict=True)):
        unit, wholesale = units[owner], terms.wholesale_eur_mwh[at]
        scheduled_kw, room_kw = _schedule(table, row, unit, *powers_kw[row].tolist())
        injection_kw[at, unit.bus] += _SIGNS[unit.kind] * scheduled_kw
        for side, sign in enumerate((1, -1)):
            premium, capacity_price = sign * (prices[row, side] - wholesale), prices[row, 2 + side]
            if premium < 0:
                beyond, bound = (("below", "least"), ("above", "most"))[side]
                why = f"{prices[row, side]:g} is {beyond} the wholesale price, so it would be traded without need"
                table.fault(row, _PRICES[side], f"{why}; bid at {bound} {wholesale:g}")
            elif premium + np.nan_to_num(capacity_price) > most / 10:
                why = f"with its capacity it is over {most / 10:g} EUR/MWh from the wholesale price"
                table.fault(row, _PRICES[side], f"{why}, a tenth of shortage_eur_mwh; lower it, or raise that")
            elif math.isnan(premium) != math.isnan(capacity_price):
                column = _PRICES[side + 2 * math.isnan(capacity_price)]
                table.fault(row, column, f"the cell is empty; give both prices {DIRECTIONS[side]}, or neither")
            elif not math.isnan(premium):
                bids[owner, :, side, at] = room_kw[side], premium, capacity_price
    if table.faults:
        raise InputError(by_line(table.faults))
    agents = (
        AreaAgent(unit.name, unit.kind, unit.bus, own[0], own[1], own[2], unit.battery)
        for unit, own in zip(units, bids, strict=True)
    )
    return tuple(agents), injection_kw


def steps_in(table: Table, terms: Terms, *keys: str) -> list[int]:
    """Each row's place among the case's steps. A second row for the same step and `keys` is a fault."""
    indices = table.numbers("step_index", terms.steps[0], terms.steps[-1], required=True, whole=True)
    places = np.nan_to_num(indices - terms.steps[0], nan=-1).astype(np.intp).tolist()
    first_rows: dict[tuple[object, ...], int] = {}
    for row, key in enumerate(zip(places, *(table.parsed(key, str, "") for key in keys), strict=True)):
        if key[0] >= 0 and (first := first_rows.setdefault(key, row)) != row:
            table.fault(row, "step_index", f"duplicate: line {table.lines[first]} has the same step; remove one")
    return list(places)


def _schedule(table: Table, row: int, unit: _Unit, scheduled_kw: float, most_kw: float) -> tuple[float, list[float]]:
    """The scheduled power, and the room up and down."""
    most_kw = unit.max_kw if math.isnan(most_kw) else min(most_kw, unit.max_kw)
    if unit.battery:
        if scheduled_kw > 0:
            table.fault(row, "scheduled_kw", "a battery has no schedule; leave it empty")
        return 0.0, [most_kw, most_kw]
    if math.isnan(scheduled_kw):
        table.fault(row, "scheduled_kw", f"the cell is empty; give the {unit.kind}'s power")
    elif not unit.min_kw <= scheduled_kw <= most_kw:
        table.fault(row, "scheduled_kw", f"{scheduled_kw:g} is outside {unit.name}'s {unit.min_kw:g} to {most_kw:g} kW")
    return scheduled_kw, [most_kw - scheduled_kw, scheduled_kw - unit.min_kw][:: _SIGNS[unit.kind]]


def _read_units(path: Path, network: DcNetwork) -> list[_Unit]:
    table = read_table(path, ["agent", "kind", "bus", "max_kw"], ["min_kw", *_BATTERY])
    require_rows(table, 0, MAX_AGENTS)
    kinds = table.parsed("kind", one_of(*_SIGNS), "")
    least_kw = np.nan_to_num(table.numbers("min_kw", 0, _MAX_KW)).tolist()
    most_kw = table.numbers("max_kw", 0, _MAX_KW, required=True).tolist()
    stores = np.array(
        [table.numbers(column, *((0, _MAX_KW) if "kwh" in column else (0.1, 1))) for column in _BATTERY]
    ).T
    names, buses = distinct_names(table, "agent"), named_in(table, "bus", network.bus_of, "buses.csv")
    units = []
    for row, (name, kind, store) in enumerate(zip(names, kinds, stores.tolist(), strict=True)):
        battery = AreaBattery(*store) if kind == "battery" else None
        for column in _BATTERY if kind else ():
            if bool(table.cell(row, column)) != bool(battery):
                table.fault(
                    row, column, "a battery needs it; fill it in" if battery else "only a battery has it; remove it"
                )
        if battery and (battery.start_kwh < battery.min_kwh or battery.start_kwh > battery.max_kwh):
            limits = f"{battery.min_kwh:g} to {battery.max_kwh:g} kWh"
            table.fault(
                row, "start_kwh", f"battery {name} starts at {battery.start_kwh:g} kWh, outside its limits of {limits}"
            )
        if least_kw[row] > (0 if battery else most_kw[row]):
            table.fault(row, "min_kw", "a battery has none; remove it" if battery else "it is above max_kw; lower it")
        units.append(_Unit(name, kind, buses[row], least_kw[row], most_kw[row], battery))
    if table.faults:
        raise InputError(by_line(table.faults))
    return units
