"""The best requests that the network allows for a block's legs in one period."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Ints
from central.clearing.trading.allocation import Allocation, AllocationColumn
from central.clearing.trading.flows import ONE, Fixed, Flows
from central.clearing.trading.queue import Queue, QueueEntry
from central.market.book import TICKS_PER_EUR_MWH, Leg

# A leg, a request and the watts between them.
Fill = tuple[QueueEntry, QueueEntry, int]
# By direction.
Requests = Mapping[int, Queue]
_DOUBT = ONE // 1000


@dataclass(frozen=True)
class Barrier:
    """Why a block does not fit: any way to fill it needs that much of these rows' weighted room.

    That stays true while requests only shrink, which saves solving again after every trade. `load` is that room's use
    per watt, by bus, and `margins` holds each leg with the greatest use per watt that it had to accept.
    """

    period: int
    rows: Ints
    weights: Floats
    needed: float
    load: Floats
    margins: tuple[tuple[Leg, float], ...]

    def stands(self, room: Fixed) -> bool:
        return bool(self.needed > self.weights @ (room[self.rows] + _DOUBT))

    def beside(self, request: Leg) -> "Barrier":
        """What still holds once that request stands too."""
        saved = sum(
            max(margin - leg.sign * (self.load[leg.bus] - self.load[request.bus]), 0)
            * min(leg.power_w, request.power_w)
            for leg, margin in self.margins
            if (leg.period, leg.sign) == (request.period, request.sign) and leg.price <= request.price
        )
        return replace(self, needed=self.needed - saved) if saved else self


def first_in_line(legs: Sequence[QueueEntry], requests: Requests) -> list[Fill] | None:
    """The fills by price and age alone; `None` if the requests do not cover the legs."""
    fills: list[Fill] = []
    taken_w = Counter[QueueEntry]()
    # Of two legs in one queue, the dearer has fewer requests to choose from.
    for leg in sorted(legs, key=lambda entry: -entry.leg.price):
        queue, needed_w = requests[leg.leg.sign], leg.leg.power_w
        for at in queue.counterparts(leg):
            if power_w := min(needed_w, queue.left_w[at] - taken_w[queue.entries[at]]):
                fills.append((leg, queue.entries[at], power_w))
                taken_w[queue.entries[at]] += power_w
                if not (needed_w := needed_w - power_w):
                    break
        else:
            return None
    return fills


def change_by(fills: Sequence[Fill], flows: Flows) -> Fixed:
    return np.asarray(sum(flows.transfer(offer.leg, request.leg.bus) * power_w for offer, request, power_w in fills))


def within_limits(
    fills: list[Fill], legs: Sequence[QueueEntry], requests: Requests, flows: Flows, earlier: Barrier | None
) -> list[Fill] | Barrier:
    """`fills` if they fit, or else the best that do. The `earlier` barrier is only a hint where to look for one."""
    period = legs[0].leg.period
    room = flows.room(period)
    beyond = change_by(fills, flows) - room
    if not len(passed := np.flatnonzero(beyond > 0)):
        return fills
    places = [np.fromiter(requests[leg.leg.sign].counterparts(leg), np.intp) for leg in legs]

    def barrier(rows: Ints, weights: Floats) -> Barrier:
        needed, load, margins = 0.0, flows.shift[:, rows] @ weights, []
        for leg, own in zip(legs, places, strict=True):
            queue = requests[leg.leg.sign]
            per_w = leg.leg.sign * (load[leg.leg.bus] - load[np.array(queue.buses)[own]])
            summed_w = np.minimum(np.array(queue.left_w)[own][order := np.argsort(per_w)].cumsum(), leg.leg.power_w)
            needed += per_w[order[0]] * summed_w[0] + per_w[order[1:]] @ (summed_w[1:] - summed_w[:-1])
            margins.append((leg.leg, per_w[order[summed_w.argmax()]]))
        return Barrier(period, rows, weights, needed, load, tuple(margins))

    hints = [(earlier.rows, earlier.weights)] if earlier and earlier.period == period else []
    for hint in (*hints, (beyond.argmax(axis=0, keepdims=True), np.ones(1)), (passed, np.ones(len(passed)))):
        if (found := barrier(*hint)).stands(room):
            return found
    pairs, allocation = _model(legs, places, requests, flows)
    if (values := allocation.solve()) is None:
        return barrier(*allocation.proof_of_no_solution() or (passed, np.ones(len(passed))))
    by_age = allocation.best_of_equals(np.argsort(np.argsort([request.age for _, request in pairs])).astype(np.float64))
    if (whole := allocation.in_whole_units(values if by_age is None else by_age)) is None:
        return found
    return [(*pair, power_w) for pair, power_w in zip(pairs, whole.tolist(), strict=True) if power_w]


def _model(
    legs: Sequence[QueueEntry], places: Sequence[Ints], requests: Requests, flows: Flows
) -> tuple[list[tuple[QueueEntry, QueueEntry]], Allocation]:
    """The paper's problem 1. At each bus, only the best requests that together cover the legs can matter."""
    period, total_w = legs[0].leg.period, sum(leg.leg.power_w for leg in legs)
    pairs: list[tuple[QueueEntry, QueueEntry]] = []
    columns: list[AllocationColumn] = []
    columns_of: dict[QueueEntry, list[int]] = defaultdict(list)
    for leg, own in zip(legs, places, strict=True):
        queue, sign, ahead_w = requests[leg.leg.sign], leg.leg.sign, Counter[int]()
        for at in own.tolist():
            if ahead_w[bus := queue.buses[at]] < total_w:
                ahead_w[bus] += queue.left_w[at]
                pairs.append((leg, request := queue.entries[at]))
                for entry in (leg, request):
                    columns_of[entry].append(len(columns))
                injections = (period, leg.leg.bus, sign), (period, bus, -sign)
                columns.append(AllocationColumn(-request.leg.price / TICKS_PER_EUR_MWH, queue.left_w[at], injections))
    allocation = Allocation(columns, flows, {period: flows.room(period)})
    for entry, indices in columns_of.items():
        if entry.leg.is_offer:
            allocation.require_sum(((index, 1) for index in indices), entry.leg.power_w, entry.leg.power_w)
        elif len(indices) > 1:
            allocation.require_sum(((index, 1) for index in indices), 0, columns[indices[0]].most)
    return pairs, allocation
