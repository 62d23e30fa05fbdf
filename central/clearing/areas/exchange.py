"""All that passes between an area and the coordinator.

An area's *values* run over these rows and the step, in kW:

    0, 1   its capacity beyond what its own balancing needs, up and down
    2      its change of export
    then   with several ties, that change for each tie
    then   if the ties also form a ring, the same change with every tie's midpoint held at its angle

The last rows are the paper's boundary angles, in a unit in which they do not depend on the neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from central.assets.units import Floats
from central.market.areas import Terms

EXPORT = 2


@dataclass(frozen=True)
class Layout:
    ties: int
    is_meshed: bool

    @classmethod
    def of(cls, terms: Terms, area: str) -> "Layout":
        return cls(len(terms.ties_of(area)), terms.is_meshed)

    @property
    def size(self) -> int:
        return self.held.stop if self.ties > 1 else EXPORT + 1

    @property
    def flows(self) -> slice:
        start = EXPORT + (self.ties > 1)
        return slice(start, start + self.ties)

    @property
    def held(self) -> slice:
        """Without a ring, the flows serve as well."""
        shift = self.ties * self.has_held
        return slice(self.flows.start + shift, self.flows.stop + shift)

    @property
    def has_held(self) -> bool:
        return self.is_meshed and self.ties > 1


@dataclass(frozen=True, eq=False)
class Opening:
    """The area as its ties see it, before any trade. Its exports are `held_kw` less `susceptance_pu` times the angles.

    `slack_shares` says how the slack's power spreads over the ties, if the area has the slack.
    """

    held_kw: Floats
    susceptance_pu: Floats
    slack_shares: Floats | None


@dataclass(frozen=True, eq=False)
class Signal:
    """It holds all that an answer depends on, so that a restarted area needs no history.

    `scheduled_kw` is the export through each tie before any trade. The others have the shape of the values.
    """

    scheduled_kw: Floats
    target_kw: Floats
    price_eur_mwh: Floats
    penalty: Floats


@dataclass(frozen=True)
class Totals:
    """`is_short` if a line or the imbalance is left unrelieved."""

    cost_eur: float
    is_short: bool


class Areas(Protocol):
    """All the areas, by name, wherever they run."""

    def open(self) -> Mapping[str, Opening]: ...

    def answer(self, signals: Mapping[str, Signal]) -> Mapping[str, Floats]:
        """Their values."""

    def close(self, signals: Mapping[str, Signal]) -> Mapping[str, Totals]:
        """Each settles on its answer to these, the last signals."""
