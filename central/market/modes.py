"""The ways of calling an offer that follow from its terms."""

from collections.abc import Sequence

import numpy as np

from central.market.offer import Mode
from central.market.units import DOWN, Floats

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
