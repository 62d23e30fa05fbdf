"""A case folder, read whole: every fault in every file is reported at once."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from central.assets.asset import Asset
from central.assets.history import History
from central.assets.units import Floats
from central.assets.weather import Weather
from central.formats.day_ahead.assets import read_assets, read_baselines
from central.formats.day_ahead.demand import read_demand
from central.formats.day_ahead.effectivity import Nodes, read_effectivity
from central.formats.day_ahead.offers import offer_warnings, read_offers
from central.formats.metering.fleet import read_history
from central.formats.tables.reader import OTHER_TABLE_SUFFIXES, TABLE_SUFFIXES, is_hidden, table_path, table_paths
from central.formats.weather import read_weather
from central.market.case import Case
from central.market.demand import Component, Effectivity, Problem
from central.market.offer import Offer
from central.market.settings import MarketSettings
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError, collecting, did_you_mean, some
from protocol.settings import read_settings

CASE_FILES = (
    "demand.json",
    "effectivity.csv",
    "market.toml",
    "assets.csv",
    "weather.csv",
    "baselines.csv",
    "readings.csv",
)
_RESULT_FILES = ("awards.csv", "calls.csv", "result.json")
_INPUT_SUFFIXES = (".json", ".toml", *TABLE_SUFFIXES, *OTHER_TABLE_SUFFIXES)
# With it, the other files are still checked when demand.json gives no day.
_STAND_IN_DATE = date(2001, 1, 1)


@dataclass(frozen=True)
class CaseFolder:
    """`case` holds the schedule offers; the assets are still to be pooled."""

    case: Case
    assets: list[Asset]
    weather: Weather | None
    reported_baselines_kw: Mapping[str, Floats]
    history: History | None = None


def read_case_folder(folder: Path) -> CaseFolder:
    """Raises `InputError`."""
    if not folder.is_dir():
        raise InputError([Fault(folder, "there is no such folder; 'flexclear example' writes a case to start from")])
    faults: list[Fault] = []
    settings = MarketSettings()
    if (folder / "market.toml").exists():
        with collecting(faults):
            settings = read_settings(folder / "market.toml", MarketSettings)
    given_day: DeliveryDay | None = None
    problems: list[Problem] = []
    with collecting(faults):
        given_day, problems = read_demand(folder / "demand.json", settings, faults)
    day = given_day or DeliveryDay(_STAND_IN_DATE)
    effectivity: Effectivity = {}
    nodes = None
    with collecting(faults):
        wanted = {problem.component for problem in problems}
        effectivity, nodes = read_effectivity(table_path(folder / "effectivity.csv"), day, wanted, faults)
    offers = _read_offer_files(folder, day, nodes, faults)
    assets: list[Asset] = []
    baselines_kw: dict[str, Floats] = {}
    weather = None
    with collecting(faults):
        if (path := table_path(folder / "assets.csv")).exists():
            assets = read_assets(path, nodes, faults)
        elif not (folder / "offers").is_dir():
            faults.append(Fault(folder / "offers", "the folder is missing, and so is assets.csv; add one of them"))
    with collecting(faults):
        if assets and (path := table_path(folder / "baselines.csv")).exists():
            baselines_kw = read_baselines(path, day, assets, faults)
    history, of_readings = None, list[str]()
    with collecting(faults):
        if assets and not faults and table_path(folder / "readings.csv").exists():
            history, of_readings = read_history(folder, assets, settings.timezone, faults, day.date)
    to_forecast = [one for one in assets if one.name not in baselines_kw or np.isnan(baselines_kw[one.name]).any()]
    if to_forecast and history and not history.weather:
        of_readings.append("there is no weather.csv, so only assets with recent readings or a baseline are offered")
    elif to_forecast and given_day:
        with collecting(faults):
            needs_sun = any(asset.kind.rules.follows_sun for asset in to_forecast)
            weather = read_weather(table_path(folder / "weather.csv"), day, needs_sun, faults)
    if not given_day:
        faults = [fault for fault in faults if fault.column not in ("Time", "step_index")]
    if faults:
        raise InputError(sorted(faults, key=lambda fault: (fault.file, fault.line or 0)))
    warnings = (
        *_stray_files(folder),
        *_idle_parts(problems, effectivity, nodes, [*offers, *assets]),
        *offer_warnings(offers, day),
        *of_readings,
    )
    case = Case(day, tuple(offers), tuple(problems), effectivity, settings, warnings=warnings)
    return CaseFolder(case, assets, weather, baselines_kw, history)


def offer_paths(folder: Path, faults: list[Fault]) -> list[Path]:
    """Those of a case folder. Adds to `faults`."""
    try:
        return table_paths(folder / "offers", faults) if (folder / "offers").is_dir() else []
    except OSError as error:
        faults.append(Fault(folder / "offers", f"the folder cannot be read: {error.strerror}"))
        return []


def _read_offer_files(folder: Path, day: DeliveryDay, nodes: Nodes | None, faults: list[Fault]) -> list[Offer]:
    offers: list[Offer] = []
    taken: dict[str, Path] = {}
    for path in offer_paths(folder, faults):
        with collecting(faults):
            offers += read_offers(path, day, nodes, taken, faults)
    return offers


def _stray_files(folder: Path) -> Iterator[str]:
    paths = [path for path in sorted(folder.glob("*.*")) if not is_hidden(path)]
    names = [f"{path.stem}.csv" if path.suffix.lower() in TABLE_SUFFIXES else path.name for path in paths]
    absent = [name for name in CASE_FILES if name not in names]
    for path, name in zip(paths, names, strict=True):
        if name not in (*CASE_FILES, *_RESULT_FILES) and path.suffix.lower() in _INPUT_SUFFIXES:
            hint = "; offers belong in offers/" if "offer" in name.lower() else did_you_mean(name, absent)
            yield f"{path.name} is not read{hint.removesuffix('?')}"
    read = {path.stem for path in offer_paths(folder, [])}
    for path in sorted(folder.glob("offers/*")):
        if path.stem not in read and not is_hidden(path):
            yield f"offers/{path.name} is not read; offers are .csv or .xlsx files"


def _idle_parts(
    problems: list[Problem], effectivity: Effectivity, nodes: Nodes | None, sellers: list[Offer | Asset]
) -> Iterator[str]:
    if not sellers:
        yield "there are no offers and no assets"
    for problem in problems:
        if problem.demand and problem.component not in effectivity:
            yield f"effectivity.csv has no row for {problem.component}, so nothing can relieve it"
    wanted = {_loosely(problem.component): problem.component for problem in problems}
    for component in sorted(nodes.components - effectivity.keys()) if nodes else ():
        if meant := wanted.get(_loosely(component)):
            yield f"effectivity.csv's rows for {component} are not used; demand.json spells it {meant}"
    if nodes and (unlisted := {seller.node for seller in sellers} - nodes.listed):
        yield f"effectivity.csv has no row for {some(unlisted)}, so what is offered there has no effect"
    contradictory = {
        seller.name
        for seller in sellers
        for longest in (seller.restrictions.max_call_steps, seller.restrictions.max_total_steps)
        if longest and longest < seller.restrictions.min_call_steps
    }
    if contradictory:
        yield f"{some(contradictory)} can never be called: the shortest call is above the longest or the daily total"


def _loosely(component: Component) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFKC", name).casefold().strip(" .") for name in component)
