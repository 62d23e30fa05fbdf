"""A grid over one delivery day, and how it answers to more or less feed-in."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from central.assets.units import Floats
from central.grid.circuit import Complexes, OperatingPoint
from central.grid.model import Grid
from central.grid.profiles import Profiles, bus_feed_in_kva
from central.market.demand import Component
from protocol.day import DeliveryDay


class GridDay:
    """A `PowerFlow`. `values` runs over the steps and the components. Raises `InputError`."""

    def __init__(self, grid: Grid, day: DeliveryDay, feed_in_kva: Complexes, profiles: Profiles) -> None:
        self.grid, self.day, self.feed_in_kva, self.profiles = grid, day, feed_in_kva, profiles
        labels = [f"step {step} ({day.local_time_of(step):%H:%M})" for step in range(day.steps)]
        self.voltage_pu = grid.voltages_pu(feed_in_kva, labels, profiles.path)
        self.values = grid.gauges.values(self.voltage_pu)
        self.point = lru_cache(maxsize=day.steps)(self._point)

    @classmethod
    def of(cls, grid: Grid, profiles: Profiles, timezone: str) -> Self:
        return cls(grid, profiles.whole_day(timezone), bus_feed_in_kva(grid, profiles), profiles)

    def changed(self, feed_in_kw: Mapping[str, Floats]) -> Self:
        """The day with more feed-in, by node and step."""
        feed_in_kva = self.feed_in_kva.copy()
        for bus, series in zip(self.grid.buses_of(feed_in_kw), feed_in_kw.values(), strict=True):
            if bus >= 0:
                feed_in_kva[:, bus] += series
        return type(self)(self.grid, self.day, feed_in_kva, self.profiles)

    def effectivity(self, rows: Sequence[int], nodes: Sequence[str], steps: Sequence[int] | None = None) -> Floats:
        """By given component, node and step."""
        buses, steps = self.grid.buses_of(nodes), range(self.day.steps) if steps is None else steps
        effects = np.zeros((len(rows), len(nodes), len(steps)))
        for position, step in enumerate(steps):
            effects[:, :, position] = self.grid.effectivity(self.point(step), buses)[list(rows)]
        return effects

    @cached_property
    def nodes(self) -> Sequence[str]:
        return list(self.grid.bus_of)

    @property
    def components(self) -> Sequence[Component]:
        return self.grid.components

    @cached_property
    def allowed(self) -> tuple[Floats, Floats]:
        return self.grid.aims()

    def values_with(self, step: int, feed_in_kw: Floats) -> Floats:
        feed_in_kva = self.feed_in_kva[step] + (self._placing @ feed_in_kw.T).T
        return self.grid.gauges.values(self.grid.circuit.solve(feed_in_kva, self.point(step)))

    @cached_property
    def _placing(self) -> sparse.csr_matrix:
        """By electrical bus and node."""
        buses = self.grid.buses_of(self.nodes)
        shape = (len(self.grid.saved_kva), len(buses))
        return sparse.csr_matrix(((buses >= 0) * 1.0, (buses.clip(0), np.arange(len(buses)))), shape=shape)

    def _point(self, step: int) -> OperatingPoint:
        return self.grid.circuit.point(self.voltage_pu[step], self.feed_in_kva[step])
