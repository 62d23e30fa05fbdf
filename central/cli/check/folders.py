"""Checking a folder with the very readers that its command uses. Each imports only those, since some take seconds."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from central.cli.check import summary
from central.cli.check.folder_kinds import FolderKind, folder_kind
from central.cli.check.summary import Summary
from protocol.faults import Fault, InputError
from protocol.settings import read_settings


def check_folder(folder: Path) -> Summary:
    """Raises `InputError`."""
    if kind := folder_kind(folder):
        return _CHECKS[kind](folder)
    known = "demand.json, bids.csv, areas.toml, replay.toml or platform.toml"
    raise InputError([Fault(folder, f"there is no {known} here; name a folder with one of them, or a single file")])


def _case(folder: Path) -> Summary:
    from central.cases.loading import load_case

    case = load_case(folder)
    pooled = {pool.name for pool in case.pools}
    facts = summary.day_facts(case.day) | summary.demand_facts(case.problems) | summary.offer_facts(case.offers)
    # A pool acts at its members' nodes, and has none of its own.
    assets = [asset for pool in case.pools for asset in pool.members]
    facts["Nodes"] = summary.named(
        [*(one.node for one in case.offers if one.name not in pooled), *(one.node for one in assets)]
    )
    if assets:
        facts |= {"Pools": f"{len(pooled)} of the offers"} | summary.asset_facts(assets)
    return Summary(FolderKind.CASE, facts, warnings=case.warnings)


def _fleet(folder: Path) -> Summary:
    from central.formats.metering.fleet import read_fleet

    fleet = read_fleet(folder)
    return Summary(FolderKind.FLEET, summary.asset_facts(fleet.assets), warnings=fleet.warnings)


def _book(folder: Path) -> Summary:
    from central.studies.trading import load_book

    book = load_book(folder)
    facts = summary.network_facts(book.network) | summary.bid_facts(book)
    return Summary(FolderKind.BOOK, facts, warnings=book.warnings)


def _areas(folder: Path) -> Summary:
    """Where each party runs by itself, an area has only its own folder, and the coordinator none."""
    from central.formats.areas.case import read_area_case, read_terms

    terms = read_terms(folder)
    here = [path for path in (folder / "areas").glob("[!.]*/") if path.is_dir()]
    if len(here) == 1:
        return _area(here[0])
    facts = summary.terms_facts(terms)
    if not here:
        return Summary("the terms of several areas", facts, [_absent(terms.areas)])
    for area in read_area_case(folder).areas:
        facts |= summary.area_facts(area)
    return Summary(FolderKind.AREAS, facts, ["whether the bids can relieve every line, which only clearing shows"])


def _area(folder: Path) -> Summary:
    from central.formats.areas.case import read_area, read_terms

    name = folder.resolve().name
    case_folder = folder.parents[1] if folder.name == name and len(folder.parts) > 1 else folder.resolve().parent.parent
    if folder_kind(case_folder) is not FolderKind.AREAS:
        need = f"an area's files are read with areas.toml, steps.csv and ties.csv; put it beside them, as areas/{name}"
        raise InputError([Fault(folder, need)])
    terms = read_terms(case_folder)
    facts = summary.terms_facts(terms) | summary.area_facts(read_area(case_folder, terms, name))
    return Summary(FolderKind.AREA, facts, [_absent(tuple(other for other in terms.areas if other != name))])


def _absent(names: tuple[str, ...]) -> str:
    return f"the files of {', '.join(names)}, and that exactly one area has the slack bus"


def _replay(folder: Path) -> Summary:
    from central.formats.tables.reader import table_path
    from central.formats.weather import read_weather_steps
    from central.studies.replay.day_folder import WEATHER_FILE, read_day_folder

    read, faults = read_day_folder(folder), list[Fault]()
    if read.assets:
        read_weather_steps(table_path(folder / WEATHER_FILE), read.day.timezone, faults)
    try:
        forecasts = read.green.forecasts.between(datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC))
    except InputError as error:
        raise InputError([*faults, *error.faults]) from None
    if faults:
        raise InputError(faults)
    terms = [offer.terms for offer in read.offers]
    kwh = sum(each.max_kw * (each.end - each.start).total_seconds() / 3600 for each in terms)
    prices = summary.span((each.price_eur_mwh for each in terms), "EUR/MWh")
    facts = summary.day_facts(read.day) | {
        "Forecasts": summary.period([each.issued_at for each in forecasts], read.day.timezone),
        "Offers": f"{len(terms)}, of {summary.amount(kwh)} kWh in all, for {prices}" if terms else "none",
    }
    warnings = [*read.green.grid.warnings, *(warning for each in forecasts for warning in each.profiles.warnings)]
    unchecked = ["whether each forecast has a power flow, and each offer is admitted, which only the replay shows"]
    return Summary(FolderKind.REPLAY, facts | summary.asset_facts(read.assets), unchecked, warnings)


def _platform(folder: Path) -> Summary:
    """The store stays shut, since opening it would migrate it."""
    from central.platform.platform import SETTINGS_FILE, STORE_FILE

    found = platform_settings(folder / SETTINGS_FILE)
    if not (folder / STORE_FILE).exists():
        found = replace(found, warnings=[f"there is no {STORE_FILE} here, so the platform will not start"])
    return found


def platform_settings(path: Path) -> Summary:
    from central.platform.settings import PlatformSettings

    settings = read_settings(path, PlatformSettings)
    facts = {
        "Gate": f"{settings.timetable.gate:%H:%M} in {settings.market.timezone}, on the day before",
        "Penalty": f"{summary.amount(settings.market.under_penalty)} EUR per A·h or V·h that is missing",
    }
    return Summary("a platform's settings", facts, ["the store, the keys, and the files and servers that they name"])


_CHECKS: dict[FolderKind, Callable[[Path], Summary]] = {
    FolderKind.CASE: _case,
    FolderKind.FLEET: _fleet,
    FolderKind.BOOK: _book,
    FolderKind.AREAS: _areas,
    FolderKind.AREA: _area,
    FolderKind.REPLAY: _replay,
    FolderKind.PLATFORM: _platform,
}
