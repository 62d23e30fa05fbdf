"""Checking one table by itself."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from central.cli.check import summary
from central.cli.check.file_kinds import FileKind
from central.cli.check.summary import Facts, Summary, amount, named, span
from central.formats.day_ahead.assets import CONTRACT_COLUMNS, assets_of, read_asset_table, read_assets
from central.formats.day_ahead.effectivity import effectivity_of, read_effectivity_table
from central.formats.day_ahead.offers import offer_warnings, offers_of, read_offer_table
from central.formats.metering.meter_data import meter_warnings, read_meter_data
from central.formats.metering.readings import read_readings
from central.formats.tables.columns import by_line
from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.formats.tables.times import refuse_repeats
from central.formats.trading.book import read_set_points
from central.formats.weather import read_weather, read_weather_steps
from central.market.network import DcNetwork
from protocol.day import STEP, STEP_H, DeliveryDay
from protocol.faults import Fault, InputError, collecting

# In no time zone do the clocks change on it.
_ORDINARY_DATE = date(2027, 1, 13)
_NO_DAY = "the steps against a day, whose length changes with the clocks; give --day"


class _Found(NamedTuple):
    facts: Facts
    unchecked: list[str]
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class CheckContext:
    """What a single file does not say of itself."""

    date: date | None
    timezone: str
    now: datetime

    @property
    def day(self) -> DeliveryDay | None:
        return DeliveryDay(self.date, self.timezone) if self.date else None

    @property
    def some_day(self) -> DeliveryDay:
        return self.day or DeliveryDay(_ORDINARY_DATE, self.timezone)


def check_table(path: Path, kind: FileKind, setting: CheckContext) -> Summary:
    """For a kind in `CHECKS`. Raises `InputError`."""
    faults: list[Fault] = []
    with collecting(faults):
        found = CHECKS[kind](path, setting, faults)
    if faults:
        raise InputError(by_line(faults))
    return Summary(kind.words, *found)


def _offers(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    table = read_offer_table(path)
    day = setting.day or _day_named_in(table, setting.timezone)
    offers = offers_of(table, day or setting.some_day, None, {}, faults)
    if faults:
        return _Found({}, [])
    unchecked = ["whether the grid operator knows the nodes, and the prices against the market's max_price"]
    facts = summary.offer_facts(offers)
    if day:
        facts = summary.day_facts(day) | facts
    return _Found(facts, [_NO_DAY] * (not day) + unchecked, offer_warnings(offers, day or setting.some_day))


def _day_named_in(table: Table, timezone: str) -> DeliveryDay | None:
    with suppress(ValueError):
        if len(table):
            return DeliveryDay.containing(parse_moments(table.cell(0, "Time"), timezone)[0], timezone)
    return None


def _effectivity(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    table = read_effectivity_table(path)
    nodes = effectivity_of(table, setting.some_day, (), faults)[1]
    if faults:
        return _Found({}, [])
    places = zip(table.names("grid_part_name"), table.names("grid_component_name"), strict=True)
    facts = {
        "Nodes": named(sorted(nodes.listed)),
        "Components": named(map(" / ".join, places)),
        "Values": span(np.unique(table.numbers("effectivity")), "A or V per kW"),
    }
    unchecked = ["whether it covers the demand's components and the offers' nodes"]
    return _Found(facts, [_NO_DAY] * ("step_index" in table and not setting.day) + unchecked)


def _assets(path: Path, _: CheckContext, faults: list[Fault]) -> _Found:
    table = read_asset_table(path, CONTRACT_COLUMNS)
    assets = assets_of(table, None, faults)
    unchecked = [
        f"the column {name}, which a platform reads and a case refuses" for name in CONTRACT_COLUMNS if name in table
    ]
    return _Found(
        {} if faults else summary.asset_facts(assets), ["whether the grid operator knows the nodes", *unchecked]
    )


def _baselines(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    table = read_table(path, ["asset", "step_index", "power_kw"])
    names, powers_kw = table.names("asset", required=True), table.numbers("power_kw")
    steps = table.numbers("step_index", 0, setting.some_day.steps - 1, required=True, whole=True)
    refuse_repeats(table, "step_index", names, np.nan_to_num(steps, nan=-1).astype(int).tolist())
    faults += table.faults
    unchecked = [_NO_DAY] * (not setting.day) + ["the names, signs and sizes against assets.csv"]
    return _Found({"Assets": named(names), "Power": span(np.unique(powers_kw), "kW")}, unchecked)


def _readings(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    if not (assets_path := table_path(path.with_name("assets.csv"))).exists():
        raise InputError([Fault(path, "its names, signs and sizes are checked against assets.csv; put that beside it")])
    history, warnings = read_readings(path, read_assets(assets_path, None, faults), setting.timezone, faults)
    if history is None:
        return _Found({}, [], warnings)
    starts = [history.start + step * STEP for step in np.flatnonzero(~np.isnan(history.power_kw).all(axis=0)).tolist()]
    energy = f"{amount(float(np.nansum(np.abs(history.power_kw))) * STEP_H)} kWh"
    facts = {
        "Assets": named(history.assets),
        "Quarter hours": summary.period(starts, setting.timezone),
        "Energy": energy,
    }
    return _Found(facts, [], warnings)


def _weather(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    if day := setting.day:
        if (weather := read_weather(path, day, False, faults)) is None:
            return _Found({}, [])
        facts, unchecked = summary.day_facts(day), ["whether PV assets need ghi_w_m2"]
        temperatures_c, sun_w_m2 = weather.temperature_c.tolist(), weather.global_horizontal_w_m2.tolist()
    else:
        steps = read_weather_steps(path, setting.timezone, faults)
        if any(fault.column == "time" for fault in faults):
            faults.append(Fault(path, "if its times are only times of day, give --day"))
        facts = {"Quarter hours": summary.period([step.start for step in steps], setting.timezone)}
        unchecked = ["whether it covers a delivery day; give --day"]
        temperatures_c, sun_w_m2 = ([x for step in steps if (x := step[at]) is not None] for at in (1, 2))
    return _Found(facts | {"Temperature": span(temperatures_c, "°C"), "Irradiance": span(sun_w_m2, "W/m²")}, unchecked)


def _meter_data(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    rows = read_meter_data(path, setting.timezone, setting.now, faults)
    powers_kw = np.array([row.power_w / 1000 for row in rows if row.power_w is not None])
    fed_in, drawn = (amount(np.maximum(sign * powers_kw, 0).sum() * STEP_H) for sign in (1, -1))
    facts = {
        "Offers": named(row.offer for row in rows),
        "Quarter hours": summary.period([row.start for row in rows], setting.timezone),
        "Power": f"{span(np.unique(powers_kw), 'kW')}; {len(rows) - len(powers_kw)} row(s) without a value",
        "Energy": f"{fed_in} kWh fed in, {drawn} kWh drawn",
    }
    return _Found(
        facts, ["whether the platform knows these offers, and still takes data for these days"], meter_warnings(rows)
    )


def _profiles(path: Path, setting: CheckContext, faults: list[Fault]) -> _Found:
    table = read_table(path, ["time", "element", "power_kw"], ["reactive_kvar"], {"node": "element", "bus": "element"})
    starts = table.parsed("time", lambda cell: parse_moments(cell, setting.timezone), ())
    facts = {
        "Elements": named(table.names("element", required=True)),
        "Quarter hours": summary.period({moment for moments in starts for moment in moments}, setting.timezone),
        "Power": span(np.unique(table.numbers("power_kw", required=True)), "kW"),
        "Reactive": span(np.unique(table.numbers("reactive_kvar")), "kvar"),
    }
    faults += table.faults
    return _Found(facts, ["the elements, their signs, and gaps or repeats in their times; put grid.json beside it"])


def _set_points(path: Path, _: CheckContext, faults: list[Fault]) -> _Found:
    table = read_table(path, ["period", "bus", "injection_mw"])
    # With all buses as one, nothing flows.
    network = DcNetwork(dict.fromkeys(table.names("bus"), 0), 0, ())
    periods = read_set_points(path, network, "the network", []) if network.bus_of else {}
    faults += [] if periods else table.faults
    facts = {
        "Periods": span(periods, f"({len(periods)} in all)"),
        "Buses": named(network.bus_of),
        "Injections": span(np.unique(table.numbers("injection_mw")), "MW"),
    }
    return _Found(facts, ["the buses and the flows against the network"])


CHECKS: dict[FileKind, Callable[[Path, CheckContext, list[Fault]], _Found]] = {
    FileKind.OFFERS: _offers,
    FileKind.EFFECTIVITY: _effectivity,
    FileKind.ASSETS: _assets,
    FileKind.BASELINES: _baselines,
    FileKind.READINGS: _readings,
    FileKind.WEATHER: _weather,
    FileKind.METER_DATA: _meter_data,
    FileKind.PROFILES: _profiles,
    FileKind.SET_POINTS: _set_points,
}
