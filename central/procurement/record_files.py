"""Records as a folder of arrays. A clearing maps them into memory, and reads only the assets that it needs."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from central.assets.kinds import AssetKind
from central.pooling.record.calendar import Calendar
from central.pooling.record.day_record import DayRecord
from central.pooling.record.hindcast import Record
from protocol.day import DeliveryDay

_ARRAYS = ("real_kw", "is_early", "expected_kw", "variance_kw2", "clearness")


def write_records(records: Mapping[AssetKind, DayRecord], folder: Path) -> None:
    folder.mkdir()
    for kind, of_day in records.items():
        (folder / f"{kind}.json").write_text(json.dumps(of_day.record.assets), encoding="utf-8")
        for name in _ARRAYS:
            if (values := getattr(of_day.record, name)) is not None:
                np.save(folder / f"{kind}-{name}.npy", values[of_day.days])


def read_records(folder: Path, day: DeliveryDay) -> dict[AssetKind, DayRecord]:
    """There are none if the folder is missing."""
    records = {}
    for kind in (kind for kind in AssetKind if (folder / f"{kind}.json").exists()):
        paths = {name: folder / f"{kind}-{name}.npy" for name in _ARRAYS}
        arrays = {name: np.load(path, mmap_mode="r") for name, path in paths.items() if path.exists()}
        past_days = len(arrays["real_kw"]) - 1
        calendar = Calendar([day.shifted(-back) for back in range(past_days, -1, -1)], kind.rules.follows_sun)
        assets = tuple(json.loads((folder / f"{kind}.json").read_text(encoding="utf-8")))
        records[kind] = DayRecord(Record(kind, assets, calendar, **arrays), past_days)
    return records
