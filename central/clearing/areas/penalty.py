"""The adaptive penalty: one for each area, value and step.

A value either rests at a kink of its area's cost, where only its marginal cost moves, or slides along one bid, where
only the value moves. The first wants a high penalty and the second a low one, and no single penalty serves both.
"""

import numpy as np

from central.assets.units import Floats

# In EUR/MWh per kW.
START = 0.3
_LEAST, _IDLE, _MOST = 1e-3, 50.0, 4e3
# A penalty moves by the first factor, and by a smaller one each time that it turns round.
_FIRST_STRIDE, _LEAST_STRIDE, _DAMPING = np.log(2.5), np.log(1.6), 0.6
_IMBALANCE = 2.0
_STILL_KW, _STILL_EUR_MWH = 1e-4, 2e-3
# Steps without any trade by then are made stiff. Otherwise a battery tries to place its surplus in one after another.
_IDLE_AFTER, _IDLE_KW = 16, 1e-3


class AdaptivePenalty:
    def __init__(self, shape: tuple[int, int]) -> None:
        self._stride, self._heading = np.full(shape, _FIRST_STRIDE), np.zeros(shape)
        self._last: tuple[Floats, Floats] | None = None
        self._iterations = 0

    def after(self, penalty: Floats, values_kw: Floats, marginal_eur_mwh: Floats) -> Floats:
        last, self._last = self._last, (values_kw, marginal_eur_mwh)
        self._iterations += 1
        if last is None:
            return penalty
        slid_kw, rested_kw = np.abs(values_kw - last[0]), np.abs(marginal_eur_mwh - last[1]) / penalty
        still_kw = np.minimum(_STILL_KW, _STILL_EUR_MWH / penalty)
        heading = (rested_kw > _IMBALANCE * slid_kw + still_kw) * 1.0 - (slid_kw > _IMBALANCE * rested_kw + still_kw)
        self._stride = np.where(heading * self._heading < 0, self._stride * _DAMPING, self._stride).clip(_LEAST_STRIDE)
        self._heading = np.where(heading, heading, self._heading)
        if self._iterations == _IDLE_AFTER:
            penalty = np.where(np.abs(values_kw).max(axis=0) < _IDLE_KW, _IDLE, penalty)
        return np.asarray((penalty * np.exp(heading * self._stride)).clip(_LEAST, _MOST))
