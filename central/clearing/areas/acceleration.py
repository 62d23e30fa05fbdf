"""Anderson acceleration, in a form that bears penalties which change at every iteration."""

from collections import deque
from typing import NamedTuple

import numpy as np

from central.assets.units import Floats

_MEMORY = 6
# Keeps the mixture near the newest iteration when the others tell nothing new.
_CAUTION = 1e-3
_WORTHWHILE = 0.8


class Iterate(NamedTuple):
    """What the areas were told, and their answers with the marginal costs that these imply."""

    target_kw: Floats
    price_eur_mwh: Floats
    values_kw: Floats
    marginal_eur_mwh: Floats


class Mixer:
    """While the same bids are marginal, a mixture of iterations is one that the areas would have given too."""

    def __init__(self) -> None:
        self._kept = deque[Iterate](maxlen=_MEMORY)

    def best_with(self, newest: Iterate, penalty: Floats) -> Iterate:
        """The mixture of the last few in which the answers are nearest to what was asked."""
        self._kept.append(newest)
        kept, scale = np.array(self._kept), np.sqrt(penalty)
        gaps = np.hstack([(kept[:, 2] - kept[:, 0]) * scale, (kept[:, 3] - kept[:, 1]) / scale]).reshape(len(kept), -1)
        others = gaps[:-1] - gaps[-1]
        caution = (_CAUTION * gaps[-1] @ gaps[-1] + 1e-14) * np.eye(len(others))
        shares = np.linalg.lstsq(others @ others.T + caution, -others @ gaps[-1])[0]
        # While values or prices only drift, no mixture is nearer, and taking one would undo the drift.
        if np.linalg.norm(gaps[-1] + shares @ others) > _WORTHWHILE * np.linalg.norm(gaps[-1]):
            return newest
        return Iterate(*(kept[-1] + np.tensordot(shares, kept[:-1] - kept[-1], 1)))
