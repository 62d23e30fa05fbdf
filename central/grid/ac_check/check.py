"""What a result really does to the grid, by AC power flows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Bools
from central.grid.ac_check.caps import beyond_awards_kw
from central.grid.day import GridDay
from central.market.case import Case
from central.market.checks.accounts import changes_kw, plans_of
from central.market.demand import Component
from central.market.result import Result
from protocol.faults import Fault, InputError


def unfounded_demand(grid_day: GridDay, case: Case) -> Iterator[str]:
    """A warning if the case asks for relief where this grid needs none, since it would then hold for no good reason."""
    grid = grid_day.grid
    is_beyond = grid.excess(grid_day.values) > 0
    rows = ((grid.row_of.get(one.component.grid_component_name), one.demand) for one in case.problems)
    matches = [row is not None and is_beyond[step, row] for row, demand in rows for step in demand]
    if count := matches.count(False):
        yield (
            f"{count} of the case's {len(matches)} demands match no violation in this grid; "
            "give the same profiles, limits and --prefix as to 'grid demand'"
        )


class GridVerdict(StrEnum):
    NEW = "new"
    REMAINING = "remaining"
    RELIEVED = "relieved"


@dataclass(frozen=True)
class GridViolation:
    """A component at a step where it is beyond its `limit` before the calls or after them. All are in A or V."""

    verdict: GridVerdict
    component: Component
    step: int
    before: float
    after: float
    limit: float


@dataclass(frozen=True, eq=False)
class Check:
    """A rebound may come or not, so the grid has to hold both ways. Each variant is a change and the day with it.

    A contracted device is held to its limit, so by node and step the changes pass the awards by `beyond_kw`.
    """

    before: GridDay
    variants: tuple[tuple[Mapping[str, Floats], GridDay], ...]
    beyond_kw: Mapping[str, Floats]

    @classmethod
    def of(cls, grid_day: GridDay, case: Case, result: Result) -> Self:
        """Raises `InputError`."""
        if grid_day.day != case.day:
            message = f"the profiles are for {grid_day.day.date}, but the case is for {case.day.date}"
            raise InputError([Fault(grid_day.profiles.path, message)])
        by_node = changes_kw(case, plans_of(case, result.awards))
        beyond_kw = beyond_awards_kw(grid_day, case.pools, result.calls)
        for node, more_kw in beyond_kw.items():
            by_node[node][0] += more_kw
        changes = [{node: kw[0] for node, kw in by_node.items()}]
        if any(kw[1:].any() for kw in by_node.values()):
            changes.append({node: kw.sum(axis=0) for node, kw in by_node.items()})
        return cls(grid_day, tuple((change, grid_day.changed(change)) for change in changes), beyond_kw)

    @cached_property
    def after(self) -> Floats:
        """By step and component: the value in the variant that is worse for it."""
        values = np.array([day.values for _, day in self.variants])
        return np.asarray(np.take_along_axis(values, self.before.grid.excess(values).argmax(axis=0)[None], 0)[0])

    @cached_property
    def violated(self) -> Bools:
        """By step and component."""
        return self.before.grid.excess(self.after) > 0

    @property
    def holds(self) -> bool:
        return not self.violated.any()

    @cached_property
    def remaining_share(self) -> float:
        """The violations after the calls as a share of those before, each weighed by its severity."""
        before, after = (self.before.grid.severity(values).clip(0).sum() for values in (self.before.values, self.after))
        return float(after / before) if before else float(after > 0)

    @cached_property
    def findings(self) -> list[GridViolation]:
        """The new ones first, then those that remain."""
        grid, before = self.before.grid, self.before.values
        was_violated, findings = grid.excess(before) > 0, []
        for row, step in np.argwhere((was_violated | self.violated).T).tolist():
            value = (self.after if self.violated[step, row] else before)[step, row]
            is_high = value > grid.high[row]
            verdict = GridVerdict.RELIEVED
            if self.violated[step, row]:
                is_same = was_violated[step, row] and is_high == (before[step, row] > grid.high[row])
                verdict = GridVerdict.REMAINING if is_same else GridVerdict.NEW
            figures = before[step, row], self.after[step, row], (grid.high if is_high else grid.low)[row]
            findings.append(GridViolation(verdict, grid.components[row], step, *map(float, figures)))
        return sorted(findings, key=lambda finding: list(GridVerdict).index(finding.verdict))
