"""The traffic light's data types: a marketplace, how each of its quarter hours stands, and what is offered there."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from central.market.demand import Component, Kind
from central.market.method import Method
from central.market.outlook import Measure


@dataclass(frozen=True)
class Marketplace:
    name: str
    grid_operator: str
    method: Method = Method.MILP
    spare_renewables: bool = False


@dataclass(frozen=True)
class Prequalification:
    marketplace: str
    provider: str
    node: str


class Phase(StrEnum):
    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"


class Status(StrEnum):
    """Why a quarter hour is in its phase."""

    FREE = "free"
    TOO_FEW_FORECASTS = "too_few_forecasts"
    NOT_YET_OPEN = "not_yet_open"
    COVERED = "covered"
    OPEN = "open"
    CLEARING = "clearing"
    BOUGHT = "bought"
    UNMET = "unmet"
    CLEARING_FAILED = "clearing_failed"
    TOO_LATE = "too_late"

    @property
    def phase(self) -> Phase:
        if self in (Status.OPEN, Status.CLEARING, Status.BOUGHT):
            return Phase.YELLOW
        return Phase.RED if self in (Status.UNMET, Status.CLEARING_FAILED, Status.TOO_LATE) else Phase.GREEN


class Direction(StrEnum):
    """Up is more feed-in or less consumption."""

    UP = "up"
    DOWN = "down"

    @property
    def sign(self) -> int:
        return 1 if self is Direction.UP else -1


@dataclass(frozen=True)
class Lack:
    """The signed change, in A or V, that a component still needs beside the orders that are counted on."""

    kind: Kind
    grid_part_name: str
    grid_component_name: str
    amount: float

    @property
    def component(self) -> Component:
        return Component(self.kind, self.grid_part_name, self.grid_component_name)

    def __str__(self) -> str:
        return f"{self.amount:+.4g} {self.component.unit} at {self.grid_part_name} / {self.grid_component_name}"


def greatest(lacks: Iterable[Lack]) -> list[Lack]:
    """One for each component."""
    return list({each.component: each for each in sorted(lacks, key=lambda each: abs(each.amount))}.values())


@dataclass(frozen=True, order=True)
class Invitee:
    provider: str
    node: str
    direction: Direction


@dataclass(frozen=True)
class PhaseState:
    """One quarter hour of one marketplace. `remainder` is worked out once the marketplace could open for it."""

    start: datetime
    status: Status
    forecasts: int
    measures: tuple[Measure, ...] = ()
    remainder: tuple[Lack, ...] = ()
    invitees: tuple[Invitee, ...] = ()

    @property
    def phase(self) -> Phase:
        return self.status.phase


@dataclass(frozen=True)
class QuarterHour:
    """A `PhaseState` as its grid operator sees it, which is without who could help."""

    start: datetime
    phase: Phase
    status: Status
    forecasts: int
    measures: tuple[Measure, ...]
    remainder: tuple[Lack, ...]


@dataclass(frozen=True)
class Tender:
    """All that a provider learns of a problem."""

    marketplace: str
    start: datetime
    end: datetime
    closes_at: datetime
    node: str
    direction: Direction


@dataclass(frozen=True)
class OfferTerms:
    """`name` is the unit's, as in its schedule offers. `max_kw` is all that it can give, sold already or not."""

    name: str
    node: str
    direction: Direction
    start: datetime
    end: datetime
    min_kw: float
    max_kw: float
    price_eur_mwh: float
    lump_sum_eur: float = 0.0
    min_call_h: float = 0.0
    # Signed. Without one, delivery is measured from the meter before the call.
    baseline_kw: float | None = None
    renewable: bool = False


class OfferState(StrEnum):
    OPEN = "open"
    WITHDRAWN = "withdrawn"
    AWARDED = "awarded"
    REJECTED = "rejected"


@dataclass(frozen=True)
class AwardedPower:
    start: datetime
    power_kw: float
    lump_sum_eur: float


@dataclass(frozen=True)
class YellowOffer:
    """Its `id` is random, since a count would tell of other providers' offers."""

    id: str
    marketplace: str
    provider: str
    terms: OfferTerms
    state: OfferState = OfferState.OPEN
    awards: tuple[AwardedPower, ...] = ()

    @property
    def seller(self) -> str:
        return f"{self.provider}/{self.terms.name}"

    @property
    def invitee(self) -> Invitee:
        return Invitee(self.provider, self.terms.node, self.terms.direction)

    def covers(self, start: datetime) -> bool:
        return self.terms.start <= start < self.terms.end
