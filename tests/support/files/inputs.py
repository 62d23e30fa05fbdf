"""A small sample of each kind of input file, and what flexclear reads from it."""

import dataclasses
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from central.areas.results import verify_result
from central.formats.areas.case import read_area_case
from central.formats.day_ahead.case import read_case_folder
from central.formats.day_ahead.result import read_result
from central.formats.metering.meter_data import read_meter_data
from central.formats.tables.reader import table_path
from central.formats.trading.book import read_order
from central.formats.trading.trades import read_outcome
from central.grid.model import Grid
from central.studies.replay.day_folder import read_day_folder
from central.studies.trading import load_book
from protocol.day import DeliveryDay
from protocol.faults import InputError
from tests.support.commands import in_process

_END_OF_TIME = datetime(2999, 1, 1, tzinfo=UTC)
_METER_DATA = "offer,time,consumption_kwh\n" + "".join(
    f"Kühlhaus,2026-10-25 {time},{kwh}\n"
    for time, kwh in (("01:45", 1234.5), ("02:00", 0.25), ("02:15", 1.125), ("02:00", 7), ("02:15", ""), ("03:00", 0))
)
_BASELINES = "asset,step_index,power_kw\nheat-pump-01,70,-1.125\nheat-pump-01,71,-2.5\nheat-pump-02,0,0\n"


def write_samples(root):
    for name in ("village", "book", "two-areas", "traffic-light"):
        _run("example", name, root / name)
    (root / "village/baselines.csv").write_text(_BASELINES)
    (root / "meter").mkdir()
    (root / "meter/meter.csv").write_text(_METER_DATA, encoding="utf-8")
    for path in (root / "two-areas").rglob("*.csv"):
        _keep_rows(path, "step_index", lambda step: step in ("75", "76"))
    first, *others = sorted((root / "traffic-light/forecasts").iterdir())
    for path in others:
        path.unlink()
    _keep_rows(first, "time", lambda time: re.search("19[T ]0[01]:", time))
    _run("clear", root / "village", "--method", "mol", "--out", root / "village/result")
    _run("trade", root / "book", "--out", root / "book/result")
    _run("areas", root / "two-areas", "--method", "central", "--out", root / "two-areas/result")
    (root / "book/order.csv").write_text("\n".join(["bid_id", *reversed(load_book(root / "book").legs), ""]))


def _run(*arguments):
    done = in_process(*arguments)
    assert done.returncode == 0, done.stderr


def _keep_rows(path, column, keep):
    header, *rows = path.read_text().splitlines(keepends=True)
    if column in (titles := header.strip().split(",")):
        path.write_text("".join([header, *(row for row in rows if keep(row.split(",")[titles.index(column)]))]))


def _meter_data(folder):
    rows = read_meter_data(table_path(folder / "meter.csv"), "Europe/Berlin", _END_OF_TIME, faults := [])
    if faults:
        raise InputError(faults)
    return rows


_read_grid_once = cache(Grid.read)


def _replay(folder):
    with mock.patch.object(Grid, "read", _read_grid_once):
        day = read_day_folder(folder)
    forecasts = day.green.forecasts.between(datetime(2000, 1, 1, tzinfo=UTC), _END_OF_TIME)
    return day.settings, day.prequalifications, [(offer.provider, offer.terms) for offer in day.offers], forecasts


_READERS = {
    "village": (
        read_case_folder,
        "demand.json market.toml effectivity.csv offers/dairy-battery.csv assets.csv weather.csv baselines.csv",
    ),
    "village/result": (lambda at: read_result(at, DeliveryDay(date(2027, 3, 16))), "awards.csv calls.csv result.json"),
    "meter": (_meter_data, "meter.csv"),
    "book": (
        lambda at: read_order(table_path(at / "order.csv"), load_book(at)),
        "buses.csv lines.csv setpoints.csv bids.csv order.csv book.toml",
    ),
    "book/result": (lambda at: read_outcome(at, load_book(at.parent)), "awards.csv trades.csv flows.csv"),
    "two-areas": (
        read_area_case,
        "areas.toml steps.csv ties.csv areas/west/agents.csv areas/west/bids.csv areas/west/setpoints.csv",
    ),
    "two-areas/result": (lambda at: verify_result(at.parent, at), "awards.csv flows.csv"),
    "traffic-light": (_replay, "replay.toml offers.csv prequalifications.csv forecasts/2027-04-19T0000+0200.csv"),
}
_FOLDER_OF = {f"{folder}/{name}": folder for folder, (_, names) in _READERS.items() for name in names.split()}
SAMPLES = tuple(_FOLDER_OF)


def read_sample(root, sample):
    """All that is read from the sample's folder."""
    return plain(_READERS[_FOLDER_OF[sample]][0](root / _FOLDER_OF[sample]))


def plain(value):
    """Comparable with ==, and without the paths and line numbers that differ from one saving to the next."""
    if isinstance(value, np.ndarray):
        return repr((value + 0).tolist())
    if isinstance(value, Path):
        return None
    if isinstance(value, Mapping):
        return [(plain(key), plain(each)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if type(value).__repr__ is object.__repr__:
        return plain({key: each for key, each in vars(value).items() if not key.startswith("_")})
    return value
