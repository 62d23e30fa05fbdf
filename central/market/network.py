"""A network as a DC power flow sees it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from central.assets.units import Floats


@dataclass(frozen=True, slots=True)
class NetworkLine:
    """Its flow is positive from `from_bus`. `idle_kw` is what phase shifts drive through it without any injection."""

    name: str
    from_bus: int
    to_bus: int
    x_pu: float
    limit_kw: float
    idle_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class DcNetwork:
    """It is connected. `bus_of` gives each name's position, and names that are one bus share it."""

    bus_of: Mapping[str, int]
    slack: int
    lines: tuple[NetworkLine, ...]

    @cached_property
    def size(self) -> int:
        return 1 + max((*self.bus_of.values(), *(bus for line in self.lines for bus in (line.from_bus, line.to_bus))))

    @cached_property
    def names(self) -> dict[int, str]:
        return {bus: name for name, bus in reversed(list(self.bus_of.items()))}

    @cached_property
    def limit_kw(self) -> Floats:
        return np.array([line.limit_kw for line in self.lines], dtype=np.float64)

    @cached_property
    def reactance_pu(self) -> Floats:
        """By bus and bus: the angle at one per unit of power that goes from the other to the slack."""
        matrix, others = np.zeros((self.size, self.size)), np.delete(np.arange(self.size), self.slack)
        for line in self.lines:
            ends = np.array([line.from_bus, line.to_bus])
            np.add.at(matrix, (ends[:, None], ends), np.array([[1, -1], [-1, 1]]) / line.x_pu)
        angles = np.zeros_like(matrix)
        angles[np.ix_(others, others)] = np.linalg.inv(matrix[np.ix_(others, others)])
        return angles

    @cached_property
    def ptdf(self) -> Floats:
        """By line and bus: the share that it carries of power going from that bus to the slack."""
        starts, ends = ([getattr(line, end) for line in self.lines] for end in ("from_bus", "to_bus"))
        x_pu = np.array([line.x_pu for line in self.lines]).reshape(-1, 1)
        shares = (self.reactance_pu[starts] - self.reactance_pu[ends]) / x_pu
        # A residue would let a full line bar a transfer that does not touch it.
        return np.asarray(np.where(np.abs(shares - shares.round()) < 1e-8, shares.round(), shares))

    def flows_kw(self, injection_kw: Floats) -> Floats:
        """From injections whose last axis is the bus, to flows whose last axis is the line."""
        return np.asarray(injection_kw @ self.ptdf.T + self._idle_kw)

    @cached_property
    def _idle_kw(self) -> Floats:
        return np.array([line.idle_kw for line in self.lines])


def reached_from(start: int, links: Iterable[tuple[int, int]]) -> set[int]:
    neighbours: dict[int, list[int]] = {}
    for one, other in links:
        neighbours.setdefault(one, []).append(other)
        neighbours.setdefault(other, []).append(one)
    reached, frontier = {start}, {start}
    while frontier := {far for near in frontier for far in neighbours.get(near, ())} - reached:
        reached |= frontier
    return reached
