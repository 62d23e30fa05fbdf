"""Reads the measured power that devices replay, from files with the columns `asset`, `time` and `power_kw`."""

import csv
import io
import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from math import floor, isfinite
from pathlib import Path
from statistics import mode, multimode
from typing import NamedTuple

from edge_agent.simulator.settings import PvSettings, ReplayableSettings, ReplaySettings
from edge_agent.simulator.weather import DAY_S, HOUR_S
from protocol.faults import MAX_FAULTS, Fault, InputError, collecting, did_you_mean, too_many_faults
from protocol.files import MIB, read_text

logger = logging.getLogger(__name__)

_MAX_BYTES = 256 * MIB
_COLUMNS = ("asset", "time", "power_kw")
_LINES_NAMED = 5
# Of the rating. An inverter draws a little at night, which is no sign of a wrong sign.
_BACKFLOW_SHARE = 0.02


@dataclass(frozen=True)
class Recording:
    """`powers_w` is what PV fed in or a heat pump drew, by the number of steps since `start_s`."""

    start_s: float
    step_s: float
    powers_w: Mapping[int, float]

    @property
    def end_s(self) -> float:
        return self.start_s + (max(self.powers_w) + 1) * self.step_s

    def power_w(self, time_s: float) -> float | None:
        return self.powers_w.get(self._step_of(time_s))

    def energy_wh(self, from_s: float, to_s: float, limit_w: float) -> float:
        """A step without a reading adds nothing."""
        energy_wh = 0.0
        for step in range(self._step_of(from_s), self._step_of(to_s) + 1):
            begins_s = self.start_s + step * self.step_s
            overlap_s = max(min(to_s, begins_s + self.step_s) - max(from_s, begins_s), 0.0)
            energy_wh += min(self.powers_w.get(step, 0.0), limit_w) * overlap_s / HOUR_S
        return energy_wh

    def _step_of(self, time_s: float) -> int:
        return floor((time_s - self.start_s) / self.step_s)


class _Row(NamedTuple):
    time_s: float
    line: int
    power_kw: float


def read_recordings(devices: Sequence[ReplayableSettings]) -> dict[int, Recording]:
    """By unit, for the devices that replay. Each file is read once. Raises `InputError` with every fault."""
    by_file: dict[Path, list[tuple[ReplayableSettings, ReplaySettings]]] = defaultdict(list)
    for device in devices:
        if device.replay:
            by_file[device.replay.file].append((device, device.replay))
    recordings: dict[int, Recording] = {}
    faults: list[Fault] = []
    for file, users in by_file.items():
        with collecting(faults):
            rows = _read_rows(file, {replay.asset for _, replay in users})
            for device, replay in users:
                with collecting(faults):
                    recordings[device.unit] = _recording(device, replay, rows[replay.asset])
    if faults:
        raise InputError(dict.fromkeys(faults))
    return recordings


def _read_rows(file: Path, assets: Collection[str]) -> dict[str, list[_Row]]:
    """Oldest first. An empty power is a gap. The values of other assets are not looked at."""
    rows: dict[str, list[_Row]] = defaultdict(list)
    faults: list[Fault] = []
    for line, asset, time, power in _cells(file, faults):
        own = rows[asset]
        if asset not in assets or not power.strip():
            continue
        time_s, power_kw = _time_s(time), _number(power)
        if time_s is None:
            message = f"{time!r:.60} is not a time with an offset; write it like 2026-01-31T17:15+01:00"
            faults.append(Fault(file, message, line, "time"))
        if power_kw is None:
            message = f"{power!r:.60} is not a number; write it like -1.5, or leave it empty if the reading is missing"
            faults.append(Fault(file, message, line, "power_kw"))
        if time_s is not None and power_kw is not None:
            own.append(_Row(time_s, line, power_kw))
    for asset in sorted(set(assets) - rows.keys()):
        fix = did_you_mean(asset, rows) or "; correct replay.asset in the settings"
        faults.append(Fault(file, f"no row has the asset {asset!r}{fix}", column="asset"))
    if faults:
        raise InputError(faults)
    return {asset: sorted(rows[asset]) for asset in assets}


def _cells(file: Path, faults: list[Fault]) -> Iterator[tuple[int, str, str, str]]:
    """The line, asset, time and power of each row, until there are too many `faults`."""
    reader = csv.reader(io.StringIO(read_text(file, _MAX_BYTES), newline=""), strict=True)
    try:
        header = [name.strip() for name in next(reader, [])]
        if unclear := [name for name in _COLUMNS if header.count(name) != 1]:
            message = f"the first line must name this column once, as in {','.join(_COLUMNS)}"
            raise InputError(Fault(file, message, 1, name) for name in unclear)
        asset, time, power = map(header.index, _COLUMNS)
        for cells in reader:
            if len(cells) == len(header):
                yield reader.line_num, cells[asset].strip(), cells[time].strip(), cells[power]
            elif any(map(str.strip, cells)):
                message = f"this row has {len(cells)} cells and the first line {len(header)}; check its commas"
                faults.append(Fault(file, message, reader.line_num))
            if len(faults) >= MAX_FAULTS:
                raise InputError([*faults[:MAX_FAULTS], too_many_faults(file)])
    except csv.Error as error:
        raise InputError([*faults, Fault(file, f"this is not valid CSV: {error}", reader.line_num)]) from None


def _time_s(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else None


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if isfinite(number) else None


def _recording(device: ReplayableSettings, replay: ReplaySettings, rows: Sequence[_Row]) -> Recording:
    sign = 1 if isinstance(device, PvSettings) else -1
    step_s = _usual_step_s(replay, rows)
    if faults := list(_power_faults(device, replay, rows, sign)):
        raise InputError(faults)
    rows = _agreed(replay, _in_step(replay, rows, step_s))
    if not rows:
        raise InputError([Fault(replay.file, f"every time of {replay.asset!r} has two powers; keep one of each")])
    start_s = rows[0].time_s
    powers_w = {round((row.time_s - start_s) / step_s): max(0.0, sign * row.power_kw * 1000) for row in rows}
    return Recording(start_s + replay.shift_days * DAY_S, step_s, powers_w)


def _usual_step_s(replay: ReplaySettings, rows: Sequence[_Row]) -> float:
    apart_s = [row.time_s - before.time_s for before, row in pairwise(rows) if row.time_s > before.time_s]
    if not apart_s:
        message = f"{replay.asset!r} has readings for fewer than two times, which do not tell its step; add more"
        raise InputError([Fault(replay.file, message)])
    # The shortest of equals, since the others may be gaps.
    step_s = min(multimode(apart_s))
    if step_s > HOUR_S:
        message = f"the readings of {replay.asset!r} are {step_s / 60:g} min apart; use steps of 1 h or less"
        raise InputError([Fault(replay.file, message, column="time")])
    return step_s


def _in_step(replay: ReplaySettings, rows: Sequence[_Row], step_s: float) -> list[_Row]:
    phase_s = mode(row.time_s % step_s for row in rows)
    odd = [row for row in rows if row.time_s % step_s != phase_s]
    _warn_left_out(replay, odd, f"off its step of {step_s / 60:g} min")
    return [row for row in rows if row.time_s % step_s == phase_s]


def _agreed(replay: ReplaySettings, rows: Sequence[_Row]) -> list[_Row]:
    """A plain repeat does no harm, but nothing tells which of two powers is right."""
    disputed_s = {
        row.time_s for before, row in pairwise(rows) if row.time_s == before.time_s and row.power_kw != before.power_kw
    }
    _warn_left_out(replay, [row for row in rows if row.time_s in disputed_s], "with different powers for one time")
    return [row for row in rows if row.time_s not in disputed_s]


def _warn_left_out(replay: ReplaySettings, rows: Sequence[_Row], why: str) -> None:
    if rows:
        lines = ", ".join(str(row.line) for row in rows[:_LINES_NAMED])
        more = f" and {len(rows) - _LINES_NAMED} more" if len(rows) > _LINES_NAMED else ""
        logger.warning("%s: rows of %r %s are left out: line %s%s", replay.file, replay.asset, why, lines, more)


def _power_faults(
    device: ReplayableSettings, replay: ReplaySettings, rows: Sequence[_Row], sign: int
) -> Iterator[Fault]:
    """Names only the worst row, since a wrong sign or unit spoils them all."""
    least, most = (pick(rows, key=lambda row: sign * row.power_kw) for pick in (min, max))
    if sign * least.power_kw < -_BACKFLOW_SHARE * device.rated_kw:
        kind = "PV plant" if sign > 0 else "heat pump"
        message = f"{least.power_kw:g} has the wrong sign for the {kind} at unit {device.unit}; feed-in is positive"
        yield Fault(replay.file, message, least.line, "power_kw")
    if sign * most.power_kw > device.rated_kw:
        message = (
            f"{most.power_kw:g} is beyond the {device.rated_kw:g} kW of unit {device.unit}; "
            "raise its rated_kw, or give the readings in kW"
        )
        yield Fault(replay.file, message, most.line, "power_kw")
