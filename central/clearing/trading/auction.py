"""The auction: the greatest welfare over all periods at once (the paper's problem 2)."""

import math
from collections import defaultdict

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.program import Ints
from central.clearing.trading.allocation import Allocation, AllocationColumn
from central.clearing.trading.matcher import flows_of
from central.market.book import TICKS_PER_EUR_MWH, Book, BookBid, Outcome
from central.market.result import Status

# Among equal welfares the volume decides, in which the oldest bid's watt counts this much more than the newest's.
_SENIORITY = 0.01
_TIE_NODES = 2000


def hold_auction(book: Book, deadline: Deadline) -> Outcome:
    if not book.bids:
        return Outcome(status=Status.OPTIMAL, bound=0)
    # A block's unit is all of it, and a single bid's is a watt.
    unit_w = [[leg.power_w if bid.block is not None else 1 for leg in bid.legs] for bid in book.bids]
    blocks = np.flatnonzero([bid.block is not None for bid in book.bids])
    tie_cost = -np.array(list(map(sum, unit_w))) * np.linspace(1 + _SENIORITY, 1, len(book.bids))
    allocation = _model(book, unit_w)
    relaxed = allocation.solve()
    bound, is_proven, accepted = -np.inf if relaxed is None else allocation.cost @ relaxed, True, np.zeros(len(blocks))
    if len(blocks):
        found = allocation.search(blocks, deadline.share(0.9))
        bound, is_proven = max(bound, allocation.bound), allocation.is_proven
        if found is not None:
            accepted = _blocks_by_tie(allocation, found, blocks, tie_cost, deadline.share(0.5))
    whole = _with_blocks(allocation, blocks, accepted, tie_cost)
    if whole is None:
        # The search was cut short at a choice of blocks that passes a line. Without blocks, there is always a solution.
        whole, is_proven = _with_blocks(_model(book, unit_w), blocks, 0 * accepted, tie_cost), False
    if whole is None or relaxed is None:
        raise RuntimeError("the solver found no outcome for the auction, although trading nothing is one")
    filled_w = {
        leg.id: units * watts
        for bid, own, units in zip(book.bids, unit_w, whole, strict=True)
        for leg, watts in zip(bid.legs, own, strict=True)
        if units
    }
    bound = max(math.ceil(-bound * TICKS_PER_EUR_MWH), Outcome(filled_w).welfare(book))
    return Outcome(filled_w, status=Status.OPTIMAL if is_proven else Status.TIME_LIMIT, bound=bound)


def _model(book: Book, unit_w: list[list[int]]) -> Allocation:
    flows = flows_of(book)
    room = {period: flows.room(period) for period in book.injection_kw}
    allocation = Allocation(list(map(_column, book.bids, unit_w)), flows, room)
    balances: dict[tuple[int, int], dict[int, int]] = defaultdict(lambda: defaultdict(int))
    for index, (bid, own) in enumerate(zip(book.bids, unit_w, strict=True)):
        for leg, watts in zip(bid.legs, own, strict=True):
            balances[leg.period, leg.sign][index] += watts if leg.is_offer else -watts
    for terms in balances.values():
        allocation.require_sum(terms.items(), 0, 0)
    return allocation


def _column(bid: BookBid, unit_w: list[int]) -> AllocationColumn:
    legs = list(zip(bid.legs, unit_w, strict=True))
    cost = -sum(leg.gain * watts for leg, watts in legs) / TICKS_PER_EUR_MWH
    injections = tuple((leg.period, leg.bus, leg.injection_sign * watts) for leg, watts in legs)
    return AllocationColumn(cost, bid.legs[0].power_w if bid.block is None else 1, injections)


def _blocks_by_tie(allocation: Allocation, found: Floats, blocks: Ints, tie_cost: Floats, deadline: Deadline) -> Floats:
    """Which blocks are accepted, of the choices that are as good as `found`."""
    if allocation.is_proven:
        cost = float(allocation.cost @ found)
        row = allocation.cap_cost(cost + 1e-3 + 1e-10 * abs(cost))
        allocation.aim_at(tie_cost)
        tied = allocation.search(blocks, deadline, _TIE_NODES)
        if tied is not None and allocation.is_proven:
            found = tied
        allocation.lift(row)
        allocation.aim_at(allocation.cost)
    return np.rint(found[blocks])


def _with_blocks(allocation: Allocation, blocks: Ints, accepted: Floats, tie_cost: Floats) -> list[int] | None:
    allocation.hold(blocks, accepted)
    if (values := allocation.solve()) is None:
        return None
    tied = allocation.best_of_equals(tie_cost)
    whole = allocation.in_whole_units(values if tied is None else tied, blocks, may_search=True)
    return None if whole is None else whole.tolist()
