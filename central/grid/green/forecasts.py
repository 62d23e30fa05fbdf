"""A folder of forecasts. Each is a profile file, named by the time at which it was issued."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import table_paths
from central.grid.circuit import Complexes
from central.grid.model import Grid
from central.grid.profiles import Profiles, bus_feed_in_kva, read_profiles
from protocol.day import STEP
from protocol.faults import MAX_FAULTS, Fault, InputError, collecting

HORIZON = timedelta(hours=24)
_EXAMPLE = "2027-04-20T0600+0200.csv"


@dataclass(frozen=True, eq=False)
class GridForecast:
    issued_at: datetime
    profiles: Profiles
    feed_in_kva: Complexes  # by step and electrical bus

    @property
    def hour(self) -> int:
        return _hour_of(self.issued_at)

    def step_at(self, start: datetime) -> int | None:
        """`None` if it says nothing of that quarter hour, or says it too early or too late to count."""
        step = (start - self.profiles.start) // STEP
        return step if 0 <= step < self.profiles.steps and timedelta() <= start - self.issued_at <= HORIZON else None


class Forecasts:
    """A file is read only when it is needed, so the folder may keep old ones. Raises `InputError`."""

    def __init__(self, folder: Path, grid: Grid, timezone: str) -> None:
        self.folder, self.timezone, self._grid = folder, timezone, grid
        self.paths = _paths_by_issue(folder, timezone)
        self._read: dict[datetime, GridForecast] = {}

    def between(self, first: datetime, last: datetime) -> list[GridForecast]:
        """Oldest first. Of several in one hour of the clock, the last stands for that hour. Raises `InputError`."""
        by_hour = {_hour_of(moment): moment for moment in self.paths if first <= moment <= last}
        read, faults = {}, list[Fault]()
        for moment in by_hour.values():
            with collecting(faults):
                read[moment] = self._read.get(moment) or self._forecast(moment)
        if faults:
            raise InputError(faults[:MAX_FAULTS])
        self._read = read
        return list(read.values())

    def _forecast(self, issued_at: datetime) -> GridForecast:
        profiles = read_profiles(path := self.paths[issued_at], self._grid, self.timezone)
        if not issued_at - (profiles.steps - 1) * STEP <= profiles.start <= issued_at + HORIZON:
            message = "none of its quarter hours is in the 24 hours after the time in its name; correct one of the two"
            raise InputError([Fault(path, message)])
        return GridForecast(issued_at, profiles, bus_feed_in_kva(self._grid, profiles))


def _hour_of(moment: datetime) -> int:
    return int(moment.timestamp()) // 3600


def _paths_by_issue(folder: Path, timezone: str) -> dict[datetime, Path]:
    found, faults = dict[datetime, Path](), list[Fault]()
    try:
        paths = table_paths(folder, faults)
    except OSError as error:
        raise InputError([Fault(folder, f"the folder of forecasts cannot be read: {error.strerror}")]) from None
    if not paths and not faults:
        raise InputError([Fault(folder, f"there is no forecast; add one for each hour, named like {_EXAMPLE}")])
    for path in paths:
        try:
            moment, *second = parse_moments(path.stem, timezone)
        except ValueError:
            faults.append(Fault(path, f"the name must be the time of issue in {timezone}, like {_EXAMPLE}"))
            continue
        if second:
            faults.append(Fault(path, f"this hour comes twice in {timezone}; add the offset, like {_EXAMPLE}"))
        elif (first := found.setdefault(moment, path)) != path:
            faults.append(Fault(path, f"{first.name} was issued at the same time; remove one"))
    if faults:
        raise InputError(faults[:MAX_FAULTS])
    return dict(sorted(found.items()))
