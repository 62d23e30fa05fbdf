"""readings.csv: each row gives an asset's mean power from its time on. What is not sound is left out and named."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from central.assets.asset import Asset, Roof
from central.assets.history import History, Singles, without_limited_steps
from central.assets.units import Floats
from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import read_table
from central.formats.tables.step_means import STEP_S, step_means
from central.formats.tables.table import Table
from protocol.faults import Fault, some

MAX_READINGS_DAYS = 1500
MAX_ASSET_STEPS = 200_000_000

_MISSING = ("-", "\u2013", "\u2014", "\u2212", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "#NV", "null", "NULL", "None")
_ALIASES = {"timestamp": "time"}
_LONGEST_READING_S = 3600
# A row lasts as long as the shortest distance among this many rows before it, so that a gap stays a gap.
_ROWS_FOR_LENGTH = 24
# Loggers drift by a minute.
_LEAST_COVERED = 0.8
# A backup heater may draw well over the compressor's rating.
_MOST_RATINGS = 3
_NOISE_KW, _NOISE_SHARE = 0.2, 0.02
# More than this share of impossible readings is a wrong unit or sign, and not a meter's slip.
_MOST_SLIPS = 0.05

_REPEATED = "repeats rows for {}; each is used once"
_CONTRADICTED = "gives different powers for the same time for {}; those times are not used"
_TOO_LARGE = f"has readings of over {_MOST_RATINGS} times the rating for {{}}; they are not used"
_WRONG_SIGN = "has readings with the wrong sign for {}; they are not used"
_COARSE = "has rows more than an hour apart for {}; those rows are not used"
_HOURLY = "has readings longer than a quarter hour for {}; promises hold for the mean over a reading's length"
_GAPS = "has gaps for {}; the rest is used"
_OFF_NOON = "has the feed-in of {} hours away from noon; check the times' offsets, the time zone and the longitude"
_UNKNOWN = "has rows for {}, which assets.csv lacks; they are not used"
_UNREAD = "has fewer than two usable readings for {}"

_Rows = NDArray[np.intp]


def read_readings(
    path: Path, assets: Sequence[Asset], timezone: str, faults: list[Fault]
) -> tuple[History | None, list[str]]:
    """The history, which is `None` without any usable reading, and warnings. Adds to `faults`."""
    table = read_table(path, ["asset", "time", "power_kw"], ["limited"], _ALIASES)
    readings = _Readings(table, timezone)
    history = None if table.faults else readings.history(assets)
    faults += table.faults
    return (None, []) if table.faults else (history, list(readings.warnings()))


class _Readings:
    def __init__(self, table: Table, timezone: str) -> None:
        def parse(cell: str) -> complex:
            # A pair of floats that numpy takes quickly: the time, and its second meaning in the hour that repeats.
            moments = parse_moments(cell, timezone)
            return complex(*(round(moments[at].timestamp() / 60) * 60 for at in (0, -1)))

        self._table = table
        self._rows_of: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(table.names("asset", required=True)):
            self._rows_of[name].append(row)
        times = np.array(table.parsed("time", parse, 0), dtype=complex)
        self._times_s, self._later_times_s = times.real.copy(), times.imag
        self._power_kw = table.numbers("power_kw", missing=_MISSING)
        self._is_limited = np.array(table.flags("limited"), dtype=bool)
        self._named: dict[str, list[str]] = defaultdict(list)

    def warnings(self) -> Iterator[str]:
        return (f"{self._table.path.name} {text.format(some(names))}" for text, names in self._named.items())

    def history(self, assets: Sequence[Asset]) -> History | None:
        for name in self._rows_of.keys() - {asset.name for asset in assets}:
            self._named[_UNKNOWN].append(name)
        rows_of = {asset.name: self._sound_rows(asset) for asset in assets if asset.name in self._rows_of}
        rows_of = {name: rows for name, rows in rows_of.items() if len(rows) > 1}
        history = self._laid_out(rows_of) if rows_of and self._fits(rows_of) else None
        usable = set(np.array(history.assets)[~np.isnan(history.power_kw).all(axis=1)].tolist()) if history else set()
        if unread := [asset.name for asset in assets if asset.name not in usable]:
            self._named[_UNREAD] = unread
        return history if usable else None

    def _sound_rows(self, asset: Asset) -> _Rows:
        """In order of time, one for each time. Blanks the powers that cannot be right."""
        rows, times_s, power_kw = np.array(self._rows_of[asset.name]), self._times_s, self._power_kw
        seen = set()
        for row in rows[times_s[rows] != self._later_times_s[rows]].tolist():
            if times_s[row] in seen:
                times_s[row] = self._later_times_s[row]
            seen.add(times_s[row])
        self._blank_impossible(asset, rows)
        if asset.roof and _peaks_off_noon(times_s[rows], power_kw[rows], asset.roof):
            self._named[_OFF_NOON].append(asset.name)
        rows = rows[np.lexsort((power_kw[rows], times_s[rows]))]
        is_repeat = np.append(False, np.diff(times_s[rows]) == 0)
        differs = is_repeat & np.append(False, np.diff(power_kw[rows]) > 1e-6)
        self._name(_REPEATED, asset.name, rows[is_repeat & ~differs])
        self._name(_CONTRADICTED, asset.name, rows[differs])
        self._is_limited[rows] = np.isin(times_s[rows], times_s[rows[self._is_limited[rows]]])
        power_kw[rows[np.isin(times_s[rows], times_s[rows[differs]])]] = np.nan
        return np.compress(~is_repeat, rows)

    def _blank_impossible(self, asset: Asset, rows: _Rows) -> None:
        own_kw = self._power_kw[rows] * asset.kind.rules.power_sign
        noise_kw = max(_NOISE_KW, _NOISE_SHARE * asset.rated_kw)
        sizeable = int((np.abs(own_kw) > noise_kw).sum())
        too_large = f"over {_MOST_RATINGS} times its rating of {asset.rated_kw:g} kW; give kW, not W"
        wrong_sign = "of the wrong sign; feed-in is positive, consumption negative"
        for is_wrong, warning, cause in (
            (np.abs(own_kw) > _MOST_RATINGS * asset.rated_kw, _TOO_LARGE, too_large),
            (own_kw < -noise_kw, _WRONG_SIGN, wrong_sign),
        ):
            wrong = rows[is_wrong]
            if len(wrong) > max(_MOST_SLIPS * sizeable, 2):
                self._table.fault(int(wrong[0]), "power_kw", f"{len(wrong)} readings of {asset.name} are {cause}")
            self._name(warning, asset.name, wrong)
            self._power_kw[wrong] = np.nan

    def _name(self, warning: str, name: str, rows: _Rows) -> None:
        if len(rows):
            line = self._table.lines[int(rows.min())]
            where = f"line {line}" if len(rows) == 1 else f"{len(rows)} rows from line {line}"
            self._named[warning].append(f"{name} ({where})")

    def _fits(self, rows_of: dict[str, _Rows]) -> bool:
        rows = np.concatenate(list(rows_of.values()))
        times_s = self._times_s[rows]
        most_days = min(MAX_READINGS_DAYS, MAX_ASSET_STEPS // 96 // len(rows_of))
        if np.ptp(times_s) > most_days * 86400:
            farthest = int(rows[np.argmax(np.abs(times_s - np.median(times_s)))])
            self._table.fault(farthest, "time", f"the rows span more than {most_days} days; check the year")
        return not self._table.faults

    def _laid_out(self, rows_of: dict[str, _Rows]) -> History:
        first_s = min(self._times_s[rows[0]] for rows in rows_of.values()) // STEP_S * STEP_S
        last_s = max(self._times_s[rows[-1]] for rows in rows_of.values())
        starts_s = np.arange(first_s, last_s + _LONGEST_READING_S, STEP_S)
        power_kw = np.empty((len(rows_of), len(starts_s)), np.float32)
        outlasting_steps = np.empty(power_kw.shape, np.uint8)
        for position, (name, rows) in enumerate(rows_of.items()):
            power_kw[position], outlasting_steps[position] = self._steps(name, rows, starts_s)
        steps = int(np.flatnonzero(~np.isnan(power_kw).all(axis=0)).max(initial=0)) + 1
        start = datetime.fromtimestamp(first_s, UTC)
        return History(start, tuple(rows_of), power_kw[:, :steps], outlasting_steps[:, :steps])

    def _steps(self, name: str, rows: _Rows, starts_s: Floats) -> tuple[Singles, Floats]:
        times_s = self._times_s[rows]
        apart_s = np.diff(times_s)
        # Only earlier rows decide, or a later one could change what was known at a gate.
        lengths_s = sliding_window_view(np.pad(apart_s, (_ROWS_FOR_LENGTH, 0), "edge"), _ROWS_FOR_LENGTH).min(axis=1)
        is_coarse = lengths_s > _LONGEST_READING_S
        lasts_s = np.minimum(lengths_s, np.append(apart_s, np.inf)) * ~is_coarse
        power_kw = step_means(times_s, lasts_s, self._power_kw[rows], starts_s, _LEAST_COVERED)
        known = np.flatnonzero(~np.isnan(power_kw))
        if is_coarse.sum() > 2:
            self._name(_COARSE, name, rows[is_coarse])
        elif np.median(lengths_s) > STEP_S:
            self._named[_HOURLY].append(name)
        if len(known) and (missing := int(known[-1] - known[0] + 1 - len(known))):
            self._named[_GAPS].append(f"{name} ({missing / 4:g} h)")
        was_limited = step_means(times_s, lasts_s, self._is_limited[rows] * 1.0, starts_s, 1e-9) > 1e-9
        last_rows = np.maximum(np.searchsorted(times_s, starts_s + STEP_S) - 1, 0)
        outlasting_s = (times_s + lengths_s)[last_rows] - starts_s - STEP_S
        own_kw = without_limited_steps(power_kw.astype(np.float32), was_limited)
        return own_kw, np.clip(np.ceil(outlasting_s / STEP_S), 0, 255)


def _peaks_off_noon(times_s: Floats, power_kw: Floats, roof: Roof) -> bool:
    """Even a wall that faces east has most of its feed-in within four hours of the sun's noon."""
    sun_angles = 2 * np.pi * (times_s / 86400 + roof.longitude_deg / 360 - 0.5)
    mean = (np.maximum(np.nan_to_num(power_kw), 0) * np.exp(1j * sun_angles)).sum()
    return bool(np.ptp(times_s) > 86400 and abs(np.angle(mean)) > 2 * np.pi * 4 / 24)
