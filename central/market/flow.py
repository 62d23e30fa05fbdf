"""What a clearing may ask of a grid model."""

from collections.abc import Sequence
from typing import Protocol

from central.market.demand import Component
from central.market.units import Floats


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
