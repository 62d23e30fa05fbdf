"""The data types of the market in which several areas clear together.

Up is more feed-in for every kind of agent. A direction's axis holds up, then down, and the last axis is the step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from central.assets.units import Floats
from central.market.network import DcNetwork, NetworkLine
from protocol.day import STEP_H, DeliveryDay

DIRECTIONS = ("up", "down")
# A result keeps the balance, the reserves and the lines' limits to this.
TOLERANCE_KW = 0.01
# Of a step's kW times EUR/MWh.
EUR_PER_KW_EUR_MWH = STEP_H / 1000


@dataclass(frozen=True, slots=True)
class Tie:
    """A line between two areas. It belongs to the first, which keeps its limit."""

    name: str
    areas: tuple[str, str]
    buses: tuple[str, str]
    x_pu: float
    limit_kw: float


@dataclass(frozen=True, eq=False)
class Terms:
    """What every area and the coordinator know. The agents together must feed in `imbalance_kw` more."""

    day: DeliveryDay
    steps: range
    wholesale_eur_mwh: Floats
    imbalance_kw: Floats
    reserve_ratios: tuple[float, float]
    shortage_eur_mwh: float
    ties: tuple[Tie, ...]

    @cached_property
    def areas(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(area for tie in self.ties for area in tie.areas))

    @property
    def is_meshed(self) -> bool:
        return len(self.ties) >= len(self.areas)

    def ties_of(self, area: str) -> list[Tie]:
        return [tie for tie in self.ties if area in tie.areas]


@dataclass(frozen=True, slots=True)
class AreaBattery:
    min_kwh: float
    max_kwh: float
    start_kwh: float
    charge_efficiency: float
    discharge_efficiency: float

    def charge_kwh(self, balancing_kw: Floats) -> Floats:
        """At the start of each step, and at the end."""
        gain_kw = balancing_kw[1] * self.charge_efficiency - balancing_kw[0] / self.discharge_efficiency
        return np.asarray(self.start_kwh + np.concatenate([[0], gain_kw.cumsum()]) * STEP_H)


@dataclass(frozen=True, eq=False)
class AreaAgent:
    """The arrays run over direction and step. A premium is how far its price is from the wholesale price."""

    name: str
    kind: str
    bus: int
    room_kw: Floats
    premium_eur_mwh: Floats
    capacity_eur_mw_h: Floats
    battery: AreaBattery | None = None


@dataclass(frozen=True, eq=False)
class Area:
    """All of it is private. `injection_kw`, by step and bus, includes the agents' schedules."""

    name: str
    network: DcNetwork
    has_slack: bool
    injection_kw: Floats
    agents: tuple[AreaAgent, ...]

    def lines_with_ties(self, terms: Terms) -> list[NetworkLine | Tie]:
        return [*self.network.lines, *(tie for tie in terms.ties if tie.areas[0] == self.name)]


@dataclass(frozen=True, eq=False)
class AreaCase:
    terms: Terms
    areas: tuple[Area, ...]

    @cached_property
    def whole(self) -> Area:
        """All areas as one. Buses, agents and `lines_with_ties` follow each other area by area."""
        starts = np.cumsum([0, *(area.network.size for area in self.areas)]).tolist()
        placed = list(zip(self.areas, starts, strict=False))
        bus_of = {f"{area.name}/{bus}": start + at for area, start in placed for bus, at in area.network.bus_of.items()}

        def joined(line: NetworkLine | Tie, start: int) -> NetworkLine:
            if isinstance(line, NetworkLine):
                return replace(line, from_bus=line.from_bus + start, to_bus=line.to_bus + start)
            one, other = (bus_of[f"{area}/{bus}"] for area, bus in zip(line.areas, line.buses, strict=True))
            return NetworkLine(line.name, one, other, line.x_pu, line.limit_kw)

        lines = tuple(joined(line, start) for area, start in placed for line in area.lines_with_ties(self.terms))
        slack = next(start + area.network.slack for area, start in placed if area.has_slack)
        agents = tuple(replace(agent, bus=agent.bus + start) for area, start in placed for agent in area.agents)
        injection_kw = np.hstack([area.injection_kw for area in self.areas])
        return Area("", DcNetwork(bus_of, slack, lines), True, injection_kw, agents)


@dataclass(frozen=True, eq=False)
class AreaOutcome:
    """One area's part of a result.

    The products run over agent, direction and step, the flows over `lines_with_ties` and step, and the marginal prices
    over bus, or direction, and step. `unmet_kw` is what is left of the imbalance, which the slack's area answers for.
    """

    balancing_kw: Floats
    capacity_kw: Floats
    before_kw: Floats
    after_kw: Floats
    premium_eur_mwh: Floats
    capacity_eur_mw_h: Floats
    unmet_kw: Floats

    def costs_eur(self, area: Area) -> Floats:
        """By product (balancing, capacity), agent, direction and step: what is paid beyond the wholesale price."""
        prices = np.array([[agent.premium_eur_mwh, agent.capacity_eur_mw_h] for agent in area.agents])
        products_kw = np.array([self.balancing_kw, self.capacity_kw])
        return np.asarray(prices.swapaxes(0, 1) * products_kw * EUR_PER_KW_EUR_MWH if area.agents else products_kw)

    def payments_eur(self, terms: Terms, area: Area) -> Floats:
        """By agent and step: its own prices for all its products. Going down, it buys the energy."""
        energy_eur = (self.balancing_kw[:, 0] - self.balancing_kw[:, 1]) * terms.wholesale_eur_mwh * EUR_PER_KW_EUR_MWH
        return np.asarray(self.costs_eur(area).sum(axis=(0, 2)) + energy_eur)

    def change_kw(self, area: Area) -> Floats:
        """By step and bus."""
        change_kw = np.zeros_like(area.injection_kw)
        for agent, (up_kw, down_kw) in zip(area.agents, self.balancing_kw, strict=True):
            change_kw[:, agent.bus] += up_kw - down_kw
        return change_kw


class Ending(StrEnum):
    CLEARED = "cleared"
    SHORT = "short"
    NOT_CONVERGED = "not_converged"
    TIMED_OUT = "timed_out"


@dataclass(frozen=True, slots=True)
class Iteration:
    """After one iteration. The penalties are their 10th, 50th and 90th percentile, in EUR/MWh per kW."""

    primal_kw: float
    dual_eur_mwh: float
    penalties: tuple[float, float, float]


@dataclass(frozen=True)
class ConvergenceHistory:
    """How a clearing went, as its coordinator knows it. The costs are by area, and there only once it has converged.

    `missing` names those whose silence ended a run between processes.
    """

    ending: Ending
    history: tuple[Iteration, ...]
    cost_eur: Mapping[str, float]
    missing: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class AreasResult:
    """`parts` are the areas that this process knows: all, its own, or none for a coordinator and an uncleared run."""

    terms: Terms
    method: str
    course: ConvergenceHistory
    parts: tuple[tuple[Area, AreaOutcome], ...]

    @property
    def cost_eur(self) -> float | None:
        return sum(self.course.cost_eur.values()) if self.course.ending is Ending.CLEARED else None
