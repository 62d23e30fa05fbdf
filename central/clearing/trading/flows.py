"""Line flows in fixed point, so that they do not depend on the order of the trades and need no tolerance."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats
from central.clearing.program import Bools, Ints
from central.market.book import LEAST_TRADE_W, MAX_FLOW_KW, Leg
from central.market.network import DcNetwork

Fixed = NDArray[np.int64]

# One watt. The largest flow then fits, with its room to the opposite limit.
ONE = 2**28
_DECIMALS_OF_SET_POINT = 4
_CELLS_AT_ONCE = 20_000


class Flows:
    """A row is one direction of one limited line. Its room is 0 at or beyond the limit, so no trade worsens that.

    Two single bids trade only where there is room for `least_w`.
    """

    def __init__(
        self,
        network: DcNetwork,
        injection_kw: Mapping[int, Floats],
        *,
        is_limited: bool = True,
        least_w: int = LEAST_TRADE_W,
    ) -> None:
        self._network, self.least_w = network, least_w
        self._lines = np.flatnonzero(np.isfinite(network.limit_kw) & is_limited)
        shares = np.rint(network.ptdf[self._lines].T * ONE).astype(np.int64)
        # By bus and row: the flow per watt that goes from there to the slack.
        self.shift: Fixed = np.hstack([shares, -shares])
        self._limit = np.tile(_fixed(network.limit_kw[self._lines]), 2)
        self._least_room = least_w * np.ptp(self.shift, axis=0)
        self._flow: dict[int, Fixed] = {}
        for period, kw in injection_kw.items():
            self.set_point(period, kw)

    def copy(self) -> Self:
        twin = copy(self)
        twin._flow = dict(self._flow)
        return twin

    def set_point(self, period: int, injection_kw: Floats) -> None:
        flow = _fixed(self._network.flows_kw(injection_kw)[self._lines])
        self._flow[period] = np.concatenate([flow, -flow])

    def spare(self, period: int) -> Fixed:
        """By row; negative beyond the limit."""
        return self._limit - self._flow[period]

    def room(self, period: int) -> Fixed:
        return np.maximum(self.spare(period), 0)

    def move(self, period: int, change: Fixed) -> bool:
        """Says whether a row that barred some transfer has gained room."""
        was_full = self.room(period) < self._least_room
        self._flow[period] = self._flow[period] + change
        return bool((was_full & (change < 0) & (self._flow[period] < self._limit)).any())

    def transfer(self, offer: Leg, request_bus: int) -> Fixed:
        """By row: the flow per watt traded."""
        return np.asarray(offer.sign * (self.shift[offer.bus] - self.shift[request_bus]))

    def most_w(self, offer: Leg, request: Leg, wanted_w: int) -> int:
        per_w = self.transfer(offer, request.bus)
        return int((self.room(offer.period)[per_w > 0] // per_w[per_w > 0]).min(initial=wanted_w))

    def open_buses(self, leg: Leg) -> Bools:
        """By bus: whether the least trade with a counterpart there fits."""
        shift, room = self._full_rows(leg.period)
        return np.asarray((leg.injection_sign * (shift[leg.bus] - shift) <= room).all(axis=1))

    def open_pairs(self, period: int, sources: Ints, sinks: Ints, is_wanted: Bools) -> Ints:
        """Of the pairs wanted, by source and sink bus, the places of those between which the least trade fits."""
        shift, room = self._full_rows(period)
        pairs, start = np.array(np.nonzero(is_wanted)), 0
        pushed, taken = shift[sources] - room, shift[sinks]
        if pairs.shape[1] * len(room) > _CELLS_AT_ONCE:
            # The rows that bar the most come first, so that few pairs are left for the others.
            order = np.argsort(taken.mean(axis=0) - pushed.mean(axis=0))
            pushed, taken = pushed[:, order], taken[:, order]
        while start < len(room) and pairs.size:
            rows = slice(start, start := start + max(_CELLS_AT_ONCE // pairs.shape[1], 1))
            pairs = pairs[:, (pushed[pairs[0], rows] <= taken[pairs[1], rows]).all(axis=1)]
        return pairs

    def _full_rows(self, period: int) -> tuple[Fixed, Fixed]:
        room = self.room(period)
        (rows,) = (room < self._least_room).nonzero()
        return self.shift[:, rows], room[rows] // self.least_w


def _fixed(kw: Floats) -> Fixed:
    # Rounded first, so that 0.1 + 0.2 MW leaves a line of 0.4 MW exactly 0.1 MW.
    watts = np.round(kw.clip(-2 * MAX_FLOW_KW, 2 * MAX_FLOW_KW) * 1000, _DECIMALS_OF_SET_POINT)
    return np.asarray(np.rint(watts * ONE), dtype=np.int64)
