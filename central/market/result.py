"""What a clearing decides."""

from dataclasses import dataclass
from enum import StrEnum

from central.market.demand import Component


class Status(StrEnum):
    OPTIMAL = "optimal"
    WITHIN_GAP = "within_gap"
    TIME_LIMIT = "time_limit"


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


@dataclass(frozen=True, slots=True)
class Shortfall:
    """What a problem still lacks at one step. `demand` is signed and `missing` is not; both are in A or V."""

    component: Component
    step: int
    demand: float
    missing: float
    penalty_eur: float


@dataclass(frozen=True)
class Result:
    status: Status
    objective_eur: float
    cost_eur: float
    penalty_eur: float
    bound_eur: float
    gap: float
    awards: tuple[Award, ...]
    shortfalls: tuple[Shortfall, ...]
    calls: tuple[AssetCall, ...] = ()
