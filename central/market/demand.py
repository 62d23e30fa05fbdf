"""What the grid operator needs, how power at a node acts on it, and what a clearing may ask of a grid model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from central.assets.units import Floats

Kind = Literal["current", "voltage"]


class Component(NamedTuple):
    kind: Kind
    grid_part_name: str
    grid_component_name: str

    @property
    def unit(self) -> str:
        return "A" if self.kind == "current" else "V"

    def __str__(self) -> str:
        return f"{self.kind} at {self.grid_part_name} / {self.grid_component_name}"


@dataclass(frozen=True, eq=False)
class Problem:
    """`demand` is the signed change wanted at each step, in A or V. Penalties are in EUR per A·h or V·h."""

    component: Component
    demand: Mapping[int, float]
    under_penalty: float
    over_penalty: float
    partial_fulfillment: bool = True
    # By step and sign: how far the value may still move that way before the component is overloaded.
    headroom: Mapping[tuple[int, int], float] = field(default_factory=dict)


class Effect(NamedTuple):
    """One effectivity as the grid operator states it. Without a step, it holds for those that have none."""

    node: str
    component: Component
    per_kw: float
    step: int | None = None


# By component and node: the signed change in A or V per kW more feed-in, at each step. Absent means 0.
Effectivity = Mapping[Component, Mapping[str, Floats]]


class PowerFlow(Protocol):
    """One delivery day of a grid. Values are signed currents in A and voltages in V."""

    @property
    def nodes(self) -> Sequence[str]: ...

    @property
    def components(self) -> Sequence[Component]: ...

    @property
    def allowed(self) -> tuple[Floats, Floats]:
        """By component: the lowest and the highest value that a clearing should leave."""

    def values_with(self, step: int, feed_in_kw: Floats) -> Floats:
        """From more feed-in by trial and node, the AC values by trial and component; NaN where there is no solution."""
