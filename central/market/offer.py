"""What a provider offers for one day."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from protocol.day import STEP_H

Floats = NDArray[np.float64]

UP, DOWN = 1, -1
MWH_PER_KW_STEP = STEP_H / 1000


def _steps_at_most(hours: float | None) -> int | None:
    return None if hours is None else math.floor(hours / STEP_H + 1e-6)


def steps_at_least(hours: float | None) -> int:
    return math.ceil((hours or 0.0) / STEP_H - 1e-6)


@dataclass(frozen=True)
class Restrictions:
    """Limits on when an offer may be called; `None` is no limit."""

    max_calls: int | None = None
    max_total_steps: int | None = None
    max_call_steps: int | None = None
    min_call_steps: int = 1
    blocking_steps: int = 0
    remaining_blocking_steps: int = 0

    @classmethod
    def of_hours(
        cls,
        calls: float | None,
        total_h: float | None,
        blocking_h: float | None,
        longest_h: float | None,
        shortest_h: float | None,
        remaining_h: float | None = None,
    ) -> Self:
        """Hours between two steps are rounded in the owner's favour."""
        return cls(
            max_calls=None if calls is None else int(calls),
            max_total_steps=_steps_at_most(total_h),
            max_call_steps=_steps_at_most(longest_h),
            min_call_steps=max(steps_at_least(shortest_h), 1),
            blocking_steps=steps_at_least(blocking_h),
            remaining_blocking_steps=steps_at_least(remaining_h),
        )

    @property
    def link_steps(self) -> bool:
        """Whether being called at one step limits another."""
        maxima = (self.max_calls, self.max_total_steps, self.max_call_steps)
        return any(limit is not None for limit in maxima) or self.min_call_steps > 1 or self.blocking_steps > 0

    @property
    def pause_steps(self) -> int:
        """Between calls that are cleared apart, as on two days. If they touched, they could be too long together."""
        return max(self.blocking_steps, int(self.max_call_steps is not None))


@dataclass(frozen=True)
class Rebound:
    """After each call, `share` of its energy comes back with the opposite sign, evenly over `steps`."""

    share: float
    steps: int
    # Only for a pool: the part of it that comes back at each node.
    node_shares: tuple[tuple[str, float], ...] | None = None


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to be called: a direction, at one level or within a continuous range. Arrays run over the steps.

    Powers are magnitudes. A mode is unavailable where `high_kw` is 0; at a level, `low_kw` equals `high_kw`.
    """

    sign: int
    level_percent: float | None
    low_kw: Floats
    high_kw: Floats
    price_eur_mwh: Floats
    # Only a pool acts at several nodes: the share of its power at each.
    node_shares: Mapping[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Offer:
    name: str
    node: str
    modes: tuple[Mode, ...]
    restrictions: Restrictions = Restrictions()
    provider: str | None = None
    fixed_price_eur: float = 0.0
    # By sign: the most kWh called from the day's start through each step; infinite where there is no limit.
    energy_limits_kwh: Mapping[int, Floats] = field(default_factory=dict)
    rebound: Rebound | None = None
    # Its downward calls curtail renewable generation.
    curtails: bool = False
    # A pool's power at a level is only a guess, until it is known with whom it shares its risk.
    is_pool: bool = False
