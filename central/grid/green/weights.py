"""The paper's equations 1 to 3, and what keeps one forecast from deciding. Values run over forecasts and components."""

from collections.abc import Sequence

import numpy as np

from central.assets.units import Floats

# A forecast is an outlier if it is further from all the others than both of these.
_OUTLYING_SPREADS = 2.0
_OUTLYING_SHARE_OF_REACH = 0.2


def weights_of(hours: Sequence[int]) -> Floats:
    """By forecast, given the hour of each one's issue, counted from any start.

    k is 1 for the newest and grows by one with each hour back, and n is the oldest one's k. A missing hour leaves the
    others' proportions as they are, and their sum at 1.
    """
    rising = np.array(hours, dtype=np.float64) - min(hours) + 1  # n + 1 - k
    return np.asarray(rising / rising.sum())


def weighted(values: Floats, weights: Floats) -> Floats:
    """Sizes are weighted, since those are limited: currents in opposite directions must not cancel out."""
    return np.asarray(np.copysign(weights @ np.abs(values), weights @ values))


def weighted_without_each(values: Floats, weights: Floats) -> Floats:
    """By the forecast that is left out, of two or more."""
    others = np.where(np.eye(len(weights)), 0.0, weights)
    return weighted(values, others / others.sum(axis=1, keepdims=True))


def outlier(values: Floats, reach: Floats) -> int | None:
    """The one forecast, of three or more, that stands furthest apart; `None` if none is an outlier."""
    sizes = np.abs(values)
    order = np.sort(sizes, axis=0)
    gaps = np.array([order[1] - order[0], order[-1] - order[-2]])
    spreads = order[-1] - order[0] - gaps
    apart = gaps / np.maximum(_OUTLYING_SPREADS * spreads, _OUTLYING_SHARE_OF_REACH * reach)
    side, component = np.unravel_index(apart.argmax(), apart.shape)
    if apart[side, component] <= 1:
        return None
    return int(sizes[:, component].argmax() if side else sizes[:, component].argmin())
