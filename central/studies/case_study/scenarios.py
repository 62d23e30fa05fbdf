"""From a network, and perhaps its profiles, to a scenario's day and its limits."""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from central.grid.day import GridDay
from central.grid.gauges import numbers_in
from central.grid.model import Grid
from central.grid.options import GridOptions
from central.grid.profiles import Profiles, at_own_power_factor, saved_elements
from central.studies.case_study.units import StudyScenario, StudyUnit, UnitKind, daily_shape
from protocol.day import STEP_H, DeliveryDay
from protocol.faults import Fault, InputError

_DATES = {StudyScenario.HIGH_LOAD: date(2025, 1, 15), StudyScenario.HIGH_FEED_IN: date(2025, 6, 15)}
# By table: the kinds that an element's `type` can name. The last takes the rest.
_TYPES = {
    "sgen": ((UnitKind.CHP, r"chp|bio"), (UnitKind.WIND, r"wind|^wp$"), (UnitKind.PV, "")),
    "load": (
        (UnitKind.HEAT_PUMP, r"heat.?pump|^hp$"),
        (UnitKind.HOUSEHOLD, r"household|residential"),
        (UnitKind.INDUSTRY, ""),
    ),
}
# As in the paper, only lines are limited. The margin is small, so that no method gains by using it up.
_LINES_ONLY = GridOptions(min_voltage_pu=0.01, max_voltage_pu=1.99, margin_percent=0.001)
_UNLIMITED_PERCENT = 1e9


@dataclass(frozen=True, eq=False)
class Situation:
    """A scenario on one grid. `peak_percent` is the highest loading of any line during its day."""

    scenario: StudyScenario
    grid_day: GridDay
    units: tuple[StudyUnit, ...]
    peak_percent: float

    @classmethod
    def of(
        cls, grid: Grid, scenario: StudyScenario, seed: int, timezone: str, profiles: Profiles | None = None
    ) -> Self:
        """Without `profiles`, each load and static generator follows a shape of its kind. Raises `InputError`."""
        grid_day = GridDay.of(grid, profiles, timezone) if profiles else _shaped(grid, scenario, seed, timezone)
        profiles = grid_day.profiles
        rows = [row for row, name in enumerate(grid.gauges.branch_names) if name.startswith("line-")]
        peak_percent = 100 * float((np.abs(grid_day.values[:, rows]) / grid.gauges.rated_a[rows]).max(initial=0))
        if not peak_percent:
            message = "no line with a rating carries any current, so the study has nothing to limit; check max_i_ka"
            raise InputError([Fault(grid.path, message)])
        units = tuple(unit for unit in _units(grid, profiles) if grid.bus_of[unit.node] >= 0)
        if not any(kw.any() for unit in units for kw in unit.flexible_kw().values()):
            message = f"nothing can bid at {scenario.label}; the study needs loads or static generators with a power"
            raise InputError([Fault(profiles.path, message)])
        return cls(scenario, grid_day, units, peak_percent)

    @property
    def warnings(self) -> list[str]:
        if self.scenario is StudyScenario.HIGH_LOAD or any(
            unit.kind.generates and unit.kw.any() for unit in self.units
        ):
            return []
        return ["no static generator feeds in, so the day of high feed-in is only one of low load"]

    def limited(self, percent_of_peak: int) -> GridDay:
        """The same day, with no line allowed more than this share of the peak loading."""
        day, net = self.grid_day, copy.deepcopy(self.grid_day.grid.net)
        net.line["max_loading_percent"] = self.peak_percent * percent_of_peak / 100
        net.trafo["max_loading_percent"] = net.trafo3w["max_loading_percent"] = _UNLIMITED_PERCENT
        return GridDay(Grid(net, day.grid.path, _LINES_ONLY), day.day, day.feed_in_kva, day.profiles)


def _elements(grid: Grid) -> Iterator[tuple[str, UnitKind, float]]:
    """The loads and static generators that are in service, with their kind and rated kW."""
    for name, kinds in _TYPES.items():
        table = grid.net[name]
        rated_mw = table.p_mw.to_numpy(float)
        if name == "sgen":
            rated_mw = np.where(rated_mw == 0, np.nan_to_num(numbers_in(table, "sn_mva")), rated_mw)
        labels = table.get("type", [""] * len(table))
        for index, label, mw, is_on in zip(table.index, labels, rated_mw.tolist(), table.in_service, strict=True):
            if is_on and mw >= 0:
                kind = next(kind for kind, pattern in kinds if re.search(pattern, str(label).casefold()))
                yield f"{name}-{index}", kind, 1000 * mw


def _shaped(grid: Grid, scenario: StudyScenario, seed: int, timezone: str) -> GridDay:
    day, random = DeliveryDay(_DATES[scenario], timezone), np.random.default_rng([seed, 1])
    hours = (np.arange(day.steps) + 0.5) * STEP_H
    feed_in_kva = {
        name: at_own_power_factor((kw if kind.generates else -kw) * daily_shape(kind, scenario, hours, random))
        for name, kind, kw in _elements(grid)
    }
    try:
        return GridDay.of(grid, Profiles(grid.path, day.start, day.steps, feed_in_kva), timezone)
    except InputError:
        message = (
            f"the power flow does not converge at {scenario.label}, which takes each p_mw without its scaling as a "
            "rated power. Were kW entered there? If not, give that day's profiles"
        )
        raise InputError([Fault(grid.path, message)]) from None


def _units(grid: Grid, profiles: Profiles) -> Iterator[StudyUnit]:
    def unit(name: str, node: str, kind: UnitKind, rated_kw: float, feed_in_kva: object) -> StudyUnit:
        feed_in_kw = np.broadcast_to(np.asarray(feed_in_kva).real, profiles.steps)
        kw = np.maximum(feed_in_kw if kind.generates else -feed_in_kw, 0.0)
        return StudyUnit(name, node, kind, max(rated_kw, float(kw.max())), kw)

    saved, given = saved_elements(grid), profiles.feed_in_kva
    for name, kind, rated_kw in _elements(grid):
        if saved[name].node not in given:
            yield unit(name, saved[name].node, kind, rated_kw, given.get(name, saved[name].feed_in_kva))
    for node in filter(lambda name: name.startswith("bus-"), given):
        yield unit(f"sgen at {node}", node, UnitKind.PV, 0.0, given[node])
        yield unit(f"load at {node}", node, UnitKind.INDUSTRY, 0.0, given[node])
