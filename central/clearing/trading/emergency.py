"""Requests from an overloaded set point, by a DC optimal power flow."""

import math
from dataclasses import replace

import numpy as np

from central.assets.units import DOWN, UP
from central.clearing.trading.allocation import Allocation, AllocationColumn
from central.clearing.trading.flows import Flows
from central.market.book import DERIVED_PREFIX, TICKS_PER_EUR_MWH, Book, BookBid, Leg


def with_derived_requests(book: Book, shedding_price: int, curtailment_price: int) -> Book:
    """The cheapest shedding and curtailment that keep every line's limit become part of the set point.

    Each is also a request at its bus, older than all bids: to trade it replaces the measure by an offer. As the line is
    then at its limit, only offers that relieve it can do so. Raises `ValueError` if no measures suffice.
    """
    network, prices = book.network, {UP: shedding_price, DOWN: curtailment_price}
    flows, injection_kw, requests = Flows(network, book.injection_kw), dict(book.injection_kw), []
    for period, kw in book.injection_kw.items():
        if (flows.spare(period) >= 0).all():
            continue
        means = [(bus, UP if kw[bus] < 0 else DOWN) for bus in network.names if kw[bus] and bus != network.slack]
        columns = [
            AllocationColumn(
                prices[sign] / TICKS_PER_EUR_MWH, math.ceil(abs(kw[bus]) * 1000 - 1e-6), ((period, bus, sign),)
            )
            for bus, sign in means
        ]
        allocation = Allocation(columns, flows, {period: flows.spare(period)})
        values = allocation.solve() if columns else None
        if values is None or (whole := allocation.in_whole_units(values, may_search=True)) is None:
            line = network.lines[int(np.argmax(np.abs(network.flows_kw(kw)) - network.limit_kw))]
            raise ValueError(
                f"in period {period}, no shedding or curtailment brings every line within its limit; "
                f"check that of {line.name}, which is overloaded most"
            )
        injection_kw[period] = kw.copy()
        for (bus, sign), power_w in zip(means, whole.tolist(), strict=True):
            if power_w:
                injection_kw[period][bus] += sign * power_w / 1000
                name = f"{DERIVED_PREFIX}{period}-{network.names[bus]}"
                requests.append(Leg(name, False, bus, period, sign, power_w, prices[sign]))
    bids = (*(BookBid((leg,)) for leg in requests), *book.bids)
    return replace(book, injection_kw=injection_kw, bids=bids, derived=tuple(requests))
