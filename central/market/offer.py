"""What a provider offers for one day."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from central.market.restrictions import Rebound, Restrictions
from central.market.units import Floats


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
