"""One quarter hour's forecasts, and the weighted state of the grid that they give."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats
from central.grid.circuit import Complexes, OperatingPoint
from central.grid.green.forecasts import GridForecast
from central.grid.green.weights import weighted, weighted_without_each, weights_of
from central.grid.model import Grid

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class GridState:
    """Each forecast gets an AC power flow of its own, with the taps of `grid` and with `change_kva` added by bus."""

    grid: Grid
    start: datetime
    forecasts: Sequence[GridForecast]
    change_kva: Complexes | complex = 0j

    def changed(self, more_kva: Complexes) -> Self:
        return replace(self, change_kva=self.change_kva + more_kva)

    def keeping(self, kept: Flags) -> Self:
        return self if kept.all() else replace(self, forecasts=list(compress(self.forecasts, kept)))

    @cached_property
    def weights(self) -> Floats:
        return weights_of([forecast.hour for forecast in self.forecasts])

    @cached_property
    def feed_in_kva(self) -> Complexes:
        """By forecast and electrical bus."""
        rows = [forecast.feed_in_kva[forecast.step_at(self.start)] for forecast in self.forecasts]
        return np.asarray(np.array(rows) + self.change_kva)

    @cached_property
    def mean_kva(self) -> Complexes:
        return np.asarray(self.weights @ self.feed_in_kva)

    @cached_property
    def point(self) -> OperatingPoint:
        """At the weighted powers, which is where slopes are taken."""
        return self.point_at(self.mean_kva, self.grid.start) or self.grid.start

    def point_at(self, feed_in_kva: Complexes, near: OperatingPoint) -> OperatingPoint | None:
        """`None` if those powers have no solution."""
        voltage_pu = self.grid.circuit.solve(feed_in_kva[None], near)[0]
        if np.isfinite(voltage_pu).all():
            with suppress(RuntimeError):
                return self.grid.circuit.point(voltage_pu, feed_in_kva)
        return None

    @cached_property
    def each(self) -> Floats:
        """By forecast and component, in A or V; NaN where the power flow does not converge."""
        return self.grid.gauges.values(self.grid.circuit.solve(self.feed_in_kva, self.point))

    @cached_property
    def values(self) -> Floats:
        return weighted(self.each, self.weights)

    @cached_property
    def severity(self) -> Floats:
        return self.grid.severity(self.values)

    @cached_property
    def violated(self) -> Flags:
        """The components that are beyond a limit, and stay so whichever one forecast is left out."""
        confirmed = self.grid.excess(weighted_without_each(self.each, self.weights)) > 0
        return np.asarray((self.severity > 0) & confirmed.all(axis=0))

    def is_harmless_after(self, before: "GridState", excused: Flags | bool = False) -> bool:
        """Whether all power flows converge, and no component goes beyond a limit, or further beyond it."""
        is_kept = self.severity <= np.where(before.severity > 0, before.severity + 1e-6, 0.0)
        return bool(np.isfinite(self.each).all() and (is_kept | excused).all())
