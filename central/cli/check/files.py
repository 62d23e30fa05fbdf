"""Checking one file: by itself where that can be done, and else with the folder that it belongs to."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from central.cli.check import summary, tables
from central.cli.check.file_kinds import FileKind, file_kind
from central.cli.check.folder_kinds import FolderKind, folder_kind
from central.cli.check.folders import check_folder, platform_settings
from central.cli.check.summary import Summary, named, span
from central.cli.check.tables import CheckContext
from central.formats.areas.case import AreaSettings, read_terms
from central.formats.day_ahead.demand import read_demand
from central.formats.outlook import read_outlook
from central.formats.trading.book import BookSettings
from central.formats.trading.network import read_dc_network
from central.market.settings import MarketSettings
from protocol.day import STEP
from protocol.faults import Fault, InputError
from protocol.settings import read_settings

# Their rows point into the other files of such a folder.
_PARTS = {
    FileKind.BIDS: FolderKind.BOOK,
    FileKind.TIES: FolderKind.AREAS,
    FileKind.STEPS: FolderKind.AREAS,
    FileKind.AGENTS: FolderKind.AREA,
    FileKind.AREA_BIDS: FolderKind.AREA,
    FileKind.AREA_SET_POINTS: FolderKind.AREA,
    FileKind.REPLAY_OFFERS: FolderKind.REPLAY,
    FileKind.PREQUALIFICATIONS: FolderKind.REPLAY,
}
_ELSEWHERE = {
    FileKind.RESULT: "flexclear verify CASE RESULT",
    FileKind.GATEWAY: "flexclear-edge run CONFIG --dry-run",
}


def check_file(path: Path, setting: CheckContext) -> Summary:
    """Raises `InputError`."""
    kind = file_kind(path)
    if kind in _ELSEWHERE:
        raise InputError([Fault(path, f"this is {kind.words}; check it with '{_ELSEWHERE[kind]}'")])
    if kind in _PARTS:
        _require_usual_name(path, kind)
        if folder_kind(path.parent) is not _PARTS[kind]:
            raise InputError([Fault(path, f"these are {kind.words}; put them in the folder of {_PARTS[kind]}")])
        whole = check_folder(path.parent)
        return replace(whole, kind=f"{kind.words}, checked with {whole.kind}")
    match kind:
        case FileKind.BUSES | FileKind.LINES:
            _require_usual_name(path, kind)
            network, _ = read_dc_network(path.parent, needs_slack=folder_kind(path.parent) is not FolderKind.AREA)
            return Summary("a network's buses and lines", summary.network_facts(network))
        case FileKind.DEMAND:
            return _demand(path, setting)
        case FileKind.OUTLOOK:
            return _outlook(path, setting)
        case FileKind.GRID:
            return _grid(path)
        case FileKind.PROFILES if grid_file := _grid_beside(path):
            return _profiles(path, grid_file, setting)
        case FileKind.MEASURES:
            return _measures(path)
        case FileKind.PLATFORM:
            return platform_settings(path)
        case FileKind.LINK:
            return _link(path)
        case FileKind.MARKET:
            return _settings(path, kind, MarketSettings)
        case FileKind.BOOK:
            return _settings(path, kind, BookSettings)
        case FileKind.AREAS:
            return _settings(path, kind, AreaSettings)
        case FileKind.REPLAY:
            from central.studies.replay.day_folder import ReplaySettings

            return _settings(path, kind, ReplaySettings)
    return tables.check_table(path, kind, setting)


def _require_usual_name(path: Path, kind: FileKind) -> None:
    if path.stem != kind.usual_name.stem or path.suffix not in (".csv", ".xlsx"):
        raise InputError([Fault(path, f"these are {kind.words}, read with their folder; name it {kind.usual_name}")])


def _settings(path: Path, kind: FileKind, model: type[BaseModel]) -> Summary:
    """With the defaults, so that a key in the wrong place shows."""
    return Summary(kind.words, _flat(read_settings(path, model).model_dump(mode="json")))


def _flat(values: dict[str, object], prefix: str = "") -> dict[str, str]:
    facts: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            facts |= _flat(value, f"{prefix}{key}.")
        elif value is not None:
            facts[prefix + key] = summary.amount(value) if isinstance(value, float) else str(value)
    return facts


def _demand(path: Path, setting: CheckContext) -> Summary:
    faults: list[Fault] = []
    day, problems = read_demand(path, MarketSettings(timezone=setting.timezone), faults)
    if day and setting.date and day.date != setting.date:
        faults.append(Fault(path, f"this is the demand of {day.date}, not of {setting.date}"))
    if faults or day is None:
        raise InputError(faults)
    facts = summary.day_facts(day) | summary.demand_facts(problems)
    return Summary(FileKind.DEMAND.words, facts, ["whether the effectivities cover these components"])


def _outlook(path: Path, setting: CheckContext) -> Summary:
    quarters = read_outlook(path).quarters
    conditions = [condition for quarter in quarters for condition in quarter.conditions]
    facts = {
        "Quarter hours": summary.period([quarter.start for quarter in quarters], setting.timezone),
        "Components": named(str(each.component) for each in conditions),
        "Demand": span((each.demand for each in conditions if each.demand), "A or V"),
    }
    return Summary(FileKind.OUTLOOK.words, facts, ["whether it is recent, and its grid parts are the uploader's"])


def _grid(path: Path) -> Summary:
    from central.grid.model import Grid

    grid = Grid.read(path)
    net = grid.net
    facts = {
        "Network": f"{len(net.bus)} buses, {len(net.line)} lines, {len(net.trafo)} transformer(s)",
        "Voltages": span(net.bus.vn_kv, "kV"),
    }
    for label, tables_of in (("Loads", [net.load]), ("Generators", [net.sgen, net.gen])):
        total_kw = 1000 * sum(table.p_mw.sum() for table in tables_of)
        facts[label] = f"{sum(map(len, tables_of))}, saved with {summary.amount(total_kw)} kW in all"
    return Summary(FileKind.GRID.words, facts, warnings=grid.warnings)


def _grid_beside(path: Path) -> Path | None:
    folder = path.resolve().parent.parent if path.resolve().parent.name == "forecasts" else path.parent
    return folder / "grid.json" if (folder / "grid.json").is_file() else None


def _profiles(path: Path, grid_file: Path, setting: CheckContext) -> Summary:
    from central.grid.model import Grid
    from central.grid.profiles import read_profiles

    profiles = read_profiles(path, Grid.read(grid_file), setting.timezone)
    starts = [profiles.start + step * STEP for step in range(profiles.steps)]
    facts = {
        "Elements": named(profiles.feed_in_kva),
        "Quarter hours": summary.period(starts, setting.timezone),
        "Their sum": span(np.sum([series.real for series in profiles.feed_in_kva.values()], axis=0), "kW"),
    }
    return Summary(f"{FileKind.PROFILES.words}, checked with {grid_file.name}", facts, warnings=profiles.warnings)


def _measures(path: Path) -> Summary:
    if (grid_file := _grid_beside(path)) is None:
        raise InputError([Fault(path, "these measures name a network's elements; put its grid.json beside them")])
    from central.grid.green.measures import read_means
    from central.grid.model import Grid

    means = read_means(path, Grid.read(grid_file))
    facts = {key: f"{len(entries)} given" for key, entries in means}
    return Summary(f"{FileKind.MEASURES.words}, checked with {grid_file.name}", facts)


def _link(path: Path) -> Summary:
    from central.areas.link_file import AreaLinkSettings, read_party
    from protocol.keys import public_key_text, read_key_file

    link, unchecked = read_settings(path, AreaLinkSettings), ["the broker, and whether the others hold this public key"]
    if folder_kind(path.parent) is FolderKind.AREAS:
        key = read_party(path, read_terms(path.parent)).key
    else:
        key = read_key_file(path.parent / link.key_file)
        unchecked.append("the areas' names against ties.csv, which is not beside it")
    facts = {
        "Party": f"area {link.area}" if link.area else f"the coordinator, of areas: {named(link.area_keys or ())}",
        "Public key": public_key_text(key),
        "Broker": f"{link.broker.host}, port {link.broker.port}",
    }
    return Summary(FileKind.LINK.words, facts, unchecked)
