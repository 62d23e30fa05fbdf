"""The folder that a replay reads."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from central.assets.asset import Asset
from central.formats.day_ahead.assets import CONTRACT_COLUMNS, assets_of, read_asset_table
from central.formats.tables.moments import is_time_of_day, parse_moments
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.grid.green.forecasts import Forecasts
from central.grid.green.measures import Means, read_means
from central.grid.green.phase import GreenPhase
from central.grid.model import Grid
from central.grid.options import OUTLOOK_MARGIN_PERCENT, GridOptions
from central.market.marketplace import Direction, OfferTerms
from central.market.method import Method
from central.market.settings import MAX_AMOUNT, MarketSettings
from central.operations.parties import party_name
from central.operations.results import parse_day
from protocol.day import DeliveryDay, step_start
from protocol.faults import Fault, InputError, collecting
from protocol.settings import Settings, read_settings

ASSETS_FILE, WEATHER_FILE, OFFERS_FILE = "assets.csv", "weather.csv", "offers.csv"
PREQUALIFICATIONS_FILE = "prequalifications.csv"
MAX_OFFERS = 5000
_Voltage = Annotated[float, Field(strict=True, ge=0.5, le=1.5)]


class _Limits(Settings):
    max_loading_percent: Annotated[float, Field(strict=True, ge=2, le=1000)] | None = None
    min_voltage_pu: _Voltage | None = None
    max_voltage_pu: _Voltage | None = None
    margin_percent: float = Field(default=OUTLOOK_MARGIN_PERCENT, strict=True, ge=0.001, le=50)


class ReplaySettings(Settings):
    day: Annotated[date, BeforeValidator(parse_day)]
    method: Method = Method.MILP
    spare_renewables: StrictBool = False
    limits: _Limits = _Limits()
    market: MarketSettings = MarketSettings()


@dataclass(frozen=True)
class PlannedOffer:
    """What a provider would offer, if it were asked."""

    provider: str
    terms: OfferTerms
    line: int


@dataclass(frozen=True)
class DayFolder:
    path: Path
    settings: ReplaySettings
    day: DeliveryDay
    green: GreenPhase
    prequalifications: Sequence[tuple[str, str]]  # provider and node
    offers: Sequence[PlannedOffer]
    assets: Sequence[Asset]


def read_day_folder(path: Path) -> DayFolder:
    """Raises `InputError`."""
    settings = read_settings(path / "replay.toml", ReplaySettings)
    day = DeliveryDay(settings.day, settings.market.timezone)
    grid = Grid.read(path / "grid.json", GridOptions(**settings.limits.model_dump()))
    faults: list[Fault] = []
    forecasts, means, prequalifications, offers, assets = None, Means(), [], [], []
    with collecting(faults):
        forecasts = Forecasts(path / "forecasts", grid, day.timezone)
    with collecting(faults):
        if (measures := path / "measures.toml").exists():
            means = read_means(measures, grid)
    offers_path, prequalified_path, assets_path, weather_path = (
        table_path(path / name) for name in (OFFERS_FILE, PREQUALIFICATIONS_FILE, ASSETS_FILE, WEATHER_FILE)
    )
    if offers_path.exists() or prequalified_path.exists():
        with collecting(faults):
            table = read_table(prequalified_path, ["provider", "node"])
            prequalifications = list(zip(_providers(table), _nodes(table, grid), strict=True))
            faults += table.faults
        with collecting(faults):
            offers = _offers(offers_path, grid, day)
    if assets_path.exists():
        with collecting(faults):
            _nodes(table := read_asset_table(assets_path, CONTRACT_COLUMNS), grid)
            assets = assets_of(table, None, faults)
        if not weather_path.exists():
            faults.append(Fault(weather_path, "the file is missing; the assets' power is forecast from it"))
    if faults or forecasts is None:
        raise InputError(faults)
    return DayFolder(path, settings, day, GreenPhase(grid, forecasts, means), prequalifications, offers, assets)


def _providers(table: Table) -> list[str]:
    names = table.names("provider", required=True)
    for row, name in enumerate(names):
        try:
            party_name(name or "-")
        except ValueError as error:
            table.fault(row, "provider", str(error))
    return names


def _nodes(table: Table, grid: Grid) -> list[str]:
    def parse(cell: str) -> str:
        if cell not in grid.bus_of:
            raise ValueError(grid.unknown_bus(cell))
        return cell

    return table.parsed("node", parse, "")


def _offers(path: Path, grid: Grid, day: DeliveryDay) -> list[PlannedOffer]:
    required = ["provider", "offer", "node", "direction", "start", "end", "max_kw", "price_eur_mwh"]
    table = read_table(path, required, ["min_kw", "lump_sum_eur", "min_call_h", "renewable"])
    if len(table) > MAX_OFFERS:
        raise InputError([Fault(path, f"there are more offers than the limit of {MAX_OFFERS}")])
    names, nodes = table.names("offer", required=True), _nodes(table, grid)
    directions, renewable = table.parsed("direction", _direction, Direction.UP), table.flags("renewable")
    starts = table.parsed("start", lambda cell: _moment(cell, day), day.start)
    ends = table.parsed("end", lambda cell: _end(cell, day), day.end)
    least_kw, most_kw, prices, lump_sums_eur, shortest_h = (
        np.nan_to_num(table.numbers(column, 0, MAX_AMOUNT, required=column in required)).tolist()
        for column in ("min_kw", "max_kw", "price_eur_mwh", "lump_sum_eur", "min_call_h")
    )
    offers = []
    for row, provider in enumerate(_providers(table)):
        place = (names[row], nodes[row], directions[row], starts[row], ends[row])
        amounts = (least_kw[row], most_kw[row], prices[row], lump_sums_eur[row], shortest_h[row])
        offers.append(PlannedOffer(provider, OfferTerms(*place, *amounts, renewable=renewable[row]), table.lines[row]))
    if faults := table.faults or _contradictions(path, offers):
        raise InputError(faults)
    return offers


def _contradictions(path: Path, offers: Sequence[PlannedOffer]) -> list[Fault]:
    faults, by_unit = [], defaultdict(list)
    for offer in sorted(offers, key=lambda offer: offer.terms.start):
        if offer.terms.end <= offer.terms.start:
            faults.append(Fault(path, "it must come after start", offer.line, "end"))
        if offer.terms.min_kw > offer.terms.max_kw:
            faults.append(Fault(path, "it must not be above max_kw", offer.line, "min_kw"))
        by_unit[offer.provider, offer.terms.name, offer.terms.direction].append(offer)
    return faults + [
        Fault(path, f"line {first.line} already offers this unit at that time; shorten one", second.line, "start")
        for own in by_unit.values()
        for first, second in pairwise(own)
        if second.terms.start < first.terms.end
    ]


def _direction(cell: str) -> Direction:
    if cell.casefold() not in ("up", "down"):
        raise ValueError(f"{cell!r:.40} is no direction; write up, for more feed-in or less consumption, or down")
    return Direction(cell.casefold())


def _end(cell: str, day: DeliveryDay) -> datetime:
    moment = _moment(cell, day)
    return day.end if moment == day.start and is_time_of_day(cell) else moment


def _moment(cell: str, day: DeliveryDay) -> datetime:
    moment, *second = parse_moments(cell, day.timezone, day.date)
    if second:
        raise ValueError(f"{cell} comes twice on {day.date}; add the offset, like 02:15+01:00")
    if moment != step_start(moment) or not day.start <= moment <= day.end:
        raise ValueError(f"{cell} is not the start of a quarter hour of {day.date}")
    return moment
