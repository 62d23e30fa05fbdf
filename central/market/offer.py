"""What a provider offers for one day, the ways of calling it, and whose turn it is among equal offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from central.assets.restrictions import Rebound, Restrictions
from central.assets.units import DOWN, Floats
from protocol.day import DeliveryDay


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


class OfferStep(NamedTuple):
    """The baseline is signed, and the rest are magnitudes. An energy limit counts from the day's start."""

    baseline_kw: float | None = None
    down_kw: float | None = None
    up_kw: float | None = None
    down_limit_kwh: float | None = None
    up_limit_kwh: float | None = None
    down_price_eur_mwh: float | None = None
    up_price_eur_mwh: float | None = None


@dataclass(frozen=True)
class ScheduleOffer:
    """As its provider states it; the clearing gets it as an `Offer`. With `rated_kw`, its levels cap the feed-in."""

    name: str
    node: str
    steps: Mapping[int, OfferStep]
    partial_call: bool = False
    levels_percent: tuple[float, ...] = ()
    rated_kw: float | None = None
    min_kw: float | None = None
    fixed_price_eur: float | None = None
    restrictions: Restrictions = Restrictions()
    rebound: Rebound | None = None


def in_todays_order(names: Sequence[str], day: DeliveryDay) -> list[int]:
    """The names' positions, in alphabetical order from a first one that moves on by one each day."""
    order = sorted(range(len(names)), key=names.__getitem__)
    first = day.date.toordinal() % len(names) if names else 0
    return order[first:] + order[:first]


DEFAULT_MIN_KW = 0.1
_NOISE_KW = 1e-6


def continuous_mode(sign: int, offered_kw: Floats, price_eur_mwh: Floats, min_kw: float | None, linked: bool) -> Mode:
    """Any power up to the offered one.

    `linked` says that it matters whether a step is called. Then a call needs a least power, or a trickle could
    bridge two calls.
    """
    if min_kw:
        high_kw = np.where(offered_kw >= min_kw, offered_kw, 0.0)
        return Mode(sign, None, np.minimum(min_kw, high_kw), high_kw, price_eur_mwh)
    return Mode(sign, None, np.minimum(DEFAULT_MIN_KW if linked else 0.0, offered_kw), offered_kw, price_eur_mwh)


def share_modes(sign: int, offered_kw: Floats, price_eur_mwh: Floats, levels_percent: Sequence[float]) -> list[Mode]:
    """Fixed shares of the offered power."""
    powers_kw = {level: offered_kw * (level / 100) for level in levels_percent if level > 0}
    return [Mode(sign, level, kw, kw, price_eur_mwh) for level, kw in powers_kw.items()]


def cap_modes(
    offered_kw: Floats, price_eur_mwh: Floats, levels_percent: Sequence[float], baseline_kw: Floats, rated_kw: float
) -> list[Mode]:
    """Caps on feed-in, as shares of the rated power. One that cuts nothing, or more than is offered, is unavailable."""
    modes = []
    for level in levels_percent:
        cut_kw = baseline_kw - rated_kw * (level / 100)
        cut_kw = np.where((cut_kw > _NOISE_KW) & (cut_kw <= offered_kw + _NOISE_KW), cut_kw, 0.0)
        if cut_kw.any():
            modes.append(Mode(DOWN, level, cut_kw, cut_kw, price_eur_mwh))
    return modes
