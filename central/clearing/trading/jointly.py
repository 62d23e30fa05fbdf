"""Pairs of single bids that take turns, traded at once.

In a ring, one pair may fill a line and free another, and a second pair do the reverse. One after the other, they would
creep toward their total in thousands of tiny trades.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from central.clearing.trading.allocation import Allocation, AllocationColumn
from central.clearing.trading.blocks import Fill
from central.clearing.trading.flows import Flows
from central.clearing.trading.queue import QueueEntry
from central.market.book import TICKS_PER_EUR_MWH

# So that equal prices trade too.
_BONUS_EUR_MWH = 1e-3


def joint_fills(
    pairs: Sequence[tuple[QueueEntry, QueueEntry]], left_w: Mapping[QueueEntry, int], flows: Flows
) -> list[Fill]:
    """The most welfare that these offers and requests of one period can give together; empty if there is none."""
    period = pairs[0][0].leg.period
    columns, columns_of, room = list[AllocationColumn](), defaultdict[QueueEntry, list[int]](list), flows.room(period)
    for offer, request in pairs:
        for entry in (offer, request):
            columns_of[entry].append(len(columns))
        gain_eur_mwh = (request.leg.price - offer.leg.price) / TICKS_PER_EUR_MWH + _BONUS_EUR_MWH
        injections = tuple((period, entry.leg.bus, entry.leg.injection_sign) for entry in (offer, request))
        columns.append(AllocationColumn(-gain_eur_mwh, min(left_w[offer], left_w[request]), injections))
    allocation = Allocation(columns, flows, {period: room})
    for entry, indices in columns_of.items():
        if len(indices) > 1:
            allocation.require_sum(((index, 1) for index in indices), 0, left_w[entry])
    while (values := allocation.solve()) is not None:
        if not len(dust := np.flatnonzero((values > 1e-3) & (values < flows.least_w))):
            break
        allocation.hold(dust, np.zeros(len(dust)))
    if values is None or (whole := allocation.in_whole_units(values)) is None:
        return []
    fills = [(*pair, power_w) for pair, power_w in zip(pairs, whole.tolist(), strict=True) if power_w]
    return fills if whole.max() >= flows.least_w else []
