"""A folder of assets with their readings: assets.csv and readings.csv, and perhaps weather.csv and market.toml."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from central.assets.asset import Asset
from central.assets.history import History
from central.formats.day_ahead.assets import read_assets
from central.formats.metering.readings import read_readings
from central.formats.tables.reader import table_path
from central.formats.weather import read_weather_history
from central.market.settings import MarketSettings
from protocol.faults import Fault, InputError, collecting
from protocol.settings import read_settings


@dataclass(frozen=True)
class FleetFolder:
    assets: list[Asset]
    history: History
    settings: MarketSettings
    warnings: tuple[str, ...] = ()


def read_fleet(folder: Path) -> FleetFolder:
    """Raises `InputError`."""
    if not folder.is_dir():
        raise InputError([Fault(folder, "there is no such folder; it must hold assets.csv and readings.csv")])
    faults: list[Fault] = []
    settings, assets = MarketSettings(), list[Asset]()
    if (folder / "market.toml").exists():
        with collecting(faults):
            settings = read_settings(folder / "market.toml", MarketSettings)
    with collecting(faults):
        assets = read_assets(table_path(folder / "assets.csv"), None, faults)
    if faults:
        raise InputError(faults)
    history, warnings = read_history(folder, assets, settings.timezone, faults)
    if history is None and not faults:
        causes = "".join(f"; {warning}" for warning in warnings)
        faults.append(Fault(table_path(folder / "readings.csv"), f"no reading can be used{causes}"))
    if faults or history is None:
        raise InputError(faults)
    return FleetFolder(assets, history, settings, tuple(warnings))


def read_history(
    folder: Path, assets: Sequence[Asset], timezone: str, faults: list[Fault], on: date | None = None
) -> tuple[History | None, list[str]]:
    """The folder's readings with their weather, and warnings. A case has its day `on`. Adds to `faults`."""
    history, warnings = None, list[str]()
    with collecting(faults):
        history, warnings = read_readings(table_path(folder / "readings.csv"), assets, timezone, faults)
        if history and (path := table_path(folder / "weather.csv")).exists():
            history = replace(history, weather=read_weather_history(path, timezone, on, faults))
    return history, warnings
