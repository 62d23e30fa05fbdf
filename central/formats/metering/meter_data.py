"""Meter data: a row for each offer and quarter hour. A column's name gives its unit and its sign."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from central.assets.units import Floats
from central.formats.metering.meter_columns import ALIASES, COLUMNS, DIRECTED, SIGNED, UNCLEAR
from central.formats.metering.meter_times import read_starts
from central.formats.tables.reader import read_table, table_of
from central.formats.tables.table import Table, is_no
from central.formats.tables.times import HOURLY, are_hourly
from protocol.day import STEP
from protocol.faults import Fault, InputError, did_you_mean

MAX_ROWS = 200_000
_MAX_W = 1e9
# No real power climbs for so long, and so slowly.
_STEPS_OF_A_TOTAL = 24
_MISSING = ("-", "\u2013", "\u2014", "\u2212")
_ALLOWED = (
    *({name} for name in SIGNED),
    {"feed_in_kw", "consumption_kw"},
    {"feed_in_kwh", "consumption_kwh"},
)
_CHOICE = (
    "give power_kw or energy_kwh, where positive is feed-in, or else feed_in_kw and consumption_kw or one of them,"
    " or the same in kwh"
)


class MeterRow(NamedTuple):
    """`power_w` is signed, and `None` where nothing was measured."""

    offer: str
    start: datetime
    power_w: int | None


def read_meter_data(
    path: Path, timezone: str, now: datetime, faults: list[Fault], offered: Collection[str] | None = None
) -> list[MeterRow]:
    """Without a column `offer`, the file's name is the offer's, and must be among those `offered` if they are given.

    Adds to `faults`, or raises `InputError` if the file is unusable.
    """
    return meter_rows_of(read_table(path, [], COLUMNS, ALIASES, UNCLEAR), timezone, now, faults, offered)


def meter_table(rows: Iterable[MeterRow]) -> Table:
    cells = ({"offer": offer, "start": at.isoformat(), "power_kw": w and w / 1000} for offer, at, w in rows)
    return table_of("meter data", ("offer", "start", "power_kw"), cells)


def meter_rows_of(
    table: Table, timezone: str, now: datetime, faults: list[Fault], offered: Collection[str] | None = None
) -> list[MeterRow]:
    path = table.path
    if not 0 < len(table) <= MAX_ROWS:
        raise InputError([*table.faults, Fault(path, f"there are {len(table)} rows; give from 1 to {MAX_ROWS}")])
    offers = table.names("offer", required=True) if "offer" in table else [path.stem] * len(table)
    if "offer" not in table and offered is not None and path.stem not in offered:
        fix = f"add it, or name the file after the offer{did_you_mean(path.stem, offered)}"
        table.faults.append(Fault(path, f"there is no column 'offer', and no offer {path.stem!r}; {fix}"))
    starts, powers_w = read_starts(table, offers, timezone, now), _powers_w(table)
    if any(name.endswith("kwh") for name in SIGNED | DIRECTED if name in table):
        _refuse_other_energies(table, offers, starts, powers_w.tolist())
    faults += table.faults
    return [
        MeterRow(offer, start, None if np.isnan(power_w) else round(power_w))
        for offer, start, power_w in zip(offers, starts, powers_w.tolist(), strict=True)
        if start
    ]


def meter_warnings(rows: Sequence[MeterRow]) -> list[str]:
    warnings = []
    if empty := sum(row.power_w is None for row in rows):
        warnings.append(f"{empty} row(s) have an empty or a substitute value, and were left out")
    if are_hourly(row.start for row in rows):
        warnings.append(HOURLY)
    return warnings


def _refuse_other_energies(
    table: Table, offers: list[str], starts: list[datetime | None], powers_w: list[float]
) -> None:
    """An hour's kWh, or a meter's running total, would pass for a quarter hour's."""
    by_offer = defaultdict(list)
    for row, (offer, start, power_w) in enumerate(zip(offers, starts, powers_w, strict=True)):
        if start and not math.isnan(power_w):
            by_offer[offer].append((start, abs(power_w), row))
    has_both_times = "end" in table and ("start" in table or "time" in table)
    for values in by_offer.values():
        values.sort()
        times, amounts, rows = zip(*values, strict=True)
        if (
            not has_both_times
            and len(times) > 2
            and all((each - times[0]) % (4 * STEP) == timedelta() for each in times)
        ):
            fix = "export the data by quarter hour, or give each row's start and end"
            table.fault(rows[0], None, f"the rows are whole hours apart, so the kWh may not be a quarter hour's; {fix}")
        elif len(amounts) >= _STEPS_OF_A_TOTAL:
            rises = np.diff(amounts)
            if rises.min() >= 0 and np.mean(rises > 0) > 0.25 and amounts[0] > 4 * rises.max():
                fix = "give each quarter hour's own energy, or its mean power in kW"
                table.fault(rows[0], None, f"the kWh never fall, like a meter's running total; {fix}")


def _powers_w(table: Table) -> Floats:
    given = {name: unit_w for name, unit_w in (SIGNED | DIRECTED).items() if name in table}
    if not given or not any(given.keys() <= allowed for allowed in _ALLOWED):
        found = f"{' and '.join(given)} do not go together" if given else "no column holds the values"
        table.faults.append(Fault(table.path, f"{found}; {_CHOICE}", 1))
    # A substitute is the meter operator's estimate, and delivery is paid only as measured.
    powers_w = np.where(table.parsed("substitute", is_no, True), 0.0, np.nan)
    for name, unit_w in given.items():
        most = _MAX_W / abs(unit_w)
        powers_w += unit_w * table.numbers(name, -most if name in SIGNED else 0, most, missing=_MISSING)
    return powers_w
