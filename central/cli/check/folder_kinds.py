"""What kind of input a folder holds."""

from enum import StrEnum
from pathlib import Path


class FolderKind(StrEnum):
    PLATFORM = "a platform"
    REPLAY = "a day to replay"
    AREAS = "a case of several areas"
    AREA = "one area"
    BOOK = "a book"
    FLEET = "a fleet to backtest"
    CASE = "a day-ahead case"


# The first kind with one of its names in the folder. Several names each, so that a missing file is reported as that.
_SIGNS = {
    FolderKind.PLATFORM: ("platform.toml", "platform.db"),
    FolderKind.REPLAY: ("replay.toml", "forecasts"),
    FolderKind.AREAS: ("areas.toml", "ties.csv", "ties.xlsx"),
    FolderKind.AREA: ("agents.csv", "agents.xlsx"),
    FolderKind.BOOK: ("bids.csv", "bids.xlsx", "book.toml"),
    FolderKind.CASE: ("demand.json", "effectivity.csv", "effectivity.xlsx", "offers"),
    FolderKind.FLEET: ("readings.csv", "readings.xlsx"),
}


def folder_kind(folder: Path) -> FolderKind | None:
    found = (kind for kind, names in _SIGNS.items() if any((folder / name).exists() for name in names))
    return next(found, FolderKind.CASE if (folder / "market.toml").exists() else None)
