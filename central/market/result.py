"""What a clearing decides, and why an offer was or was not called."""

from dataclasses import dataclass
from enum import StrEnum

from central.market.demand import Component
from central.market.method import Method
from protocol.messages import Action


class Status(StrEnum):
    OPTIMAL = "optimal"
    WITHIN_GAP = "within_gap"
    TIME_LIMIT = "time_limit"


class Obstacle(StrEnum):
    """What stood in the way of meeting a demand."""

    NO_EFFECTIVE_OFFER = "no_effective_offer"
    TOO_LITTLE_OFFERED = "too_little_offered"
    RESTRICTIONS = "restrictions"
    MAX_PRICE = "max_price"
    MAX_COST_PER_STEP = "max_cost_per_step"
    PRICE = "price"
    OTHER_PROBLEMS = "other_problems"
    SEARCH_ENDED = "search_ended"
    GRID_HOLDS = "grid_holds"


@dataclass(frozen=True, slots=True)
class Award:
    """An offer's signed power at one step. A call's fixed price is part of its first step's cost."""

    offer: str
    step: int
    power_kw: float
    level_percent: float | None
    cost_eur: float


@dataclass(frozen=True, slots=True)
class AssetCall:
    """One member's part of a pool's award at one step.

    `power_kw` is the signed relief ordered; `limit_kw` is the most that the device may feed in or draw meanwhile.
    """

    asset: str
    gateway: str
    offer: str
    step: int
    power_kw: float
    level_percent: float
    limit_kw: float
    cost_eur: float

    @property
    def action(self) -> Action:
        """Upward relief limits consumption, and downward relief feed-in, whatever the kind of asset."""
        return Action.CAP_CONSUMPTION if self.power_kw > 0 else Action.CAP_FEED_IN


@dataclass(frozen=True, slots=True)
class Shortfall:
    """What a problem still lacks at one step. `demand` is signed and `missing` is not; both are in A or V.

    Where calls go beyond a problem's headroom, `demand` is 0.
    """

    component: Component
    step: int
    demand: float
    missing: float
    penalty_eur: float
    obstacles: tuple[Obstacle, ...] = ()


@dataclass(frozen=True)
class MarketPower:
    """How far one problem depends on few providers. `hhi` runs from 0 to 10,000."""

    component: Component
    hhi: float
    largest_provider: str
    largest_share: float
    pivotal_providers: tuple[str, ...]


@dataclass(frozen=True)
class Result:
    """`objective_eur` is the sum of `cost_eur` (paid), `penalty_eur` and `weighting_eur` (neither is paid)."""

    status: Status
    objective_eur: float
    cost_eur: float
    penalty_eur: float
    bound_eur: float
    gap: float
    awards: tuple[Award, ...]
    shortfalls: tuple[Shortfall, ...]
    calls: tuple[AssetCall, ...] = ()
    weighting_eur: float = 0.0
    market_power: tuple[MarketPower, ...] = ()
    method: Method = Method.MILP
    # A merit order chose the calls by AC power flows. The figures still follow from the demand and the effectivity.
    by_power_flow: bool = False


@dataclass(frozen=True)
class ForcedCall:
    """The offer was forced in at `step`, and that many `rivals` were cleared again around it."""

    step: int
    rivals: int
    change_eur: float


@dataclass(frozen=True)
class OfferExplanation:
    components: tuple[Component, ...]
    # The steps at which its power acts the right way on a demand; those at which it may also be called; of these,
    # those with a shortfall; and those at which its relief costs no more than the dearest that was accepted.
    helpful_steps: tuple[int, ...]
    open_steps: tuple[int, ...]
    unmet_steps: tuple[int, ...]
    competitive_steps: tuple[int, ...]
    equals_called: int
    # With all other awards held: how much the objective rises without it, and changes with its best day.
    saves_eur: float
    alone_change_eur: float | None
    trial: ForcedCall | None
