"""Equal offers take turns."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from central.clearing.program import CallPlan, OfferRow, Program
from central.market.case import Case
from central.market.offer import in_todays_order


def with_ties_rotated(case: Case, program: Program, schedule: CallPlan) -> CallPlan:
    """Among bids that are equal wherever it matters, the largest awards go to those whose turn it is."""
    equals: dict[Hashable, list[int]] = defaultdict(list)
    for index, bid in enumerate(program.bids):
        equals[what_matters(program, bid)].append(index)
    source = np.arange(len(program.bids))
    for group in equals.values():
        if len(group) > 1:
            turns = in_todays_order([case.offers[program.bids[index].offer].name for index in group], case.day)
            source[np.array(group)[turns]] = sorted(group, key=lambda index: -schedule.kw[index].sum())
    return schedule.take(source)


def what_matters(program: Program, bid: OfferRow) -> Hashable:
    """Equal for two bids of a reduced program if either can take the other's day with the same outcome."""
    available, effect = bid.high_kw > 0, program.rows.effect
    arrays = [bid.sign, bid.low_kw, bid.high_kw, bid.cost_eur_kw * available, bid.pay_eur_kw * available]
    arrays += [
        effect[bid.site],
        *bid.most_summed_kw.values(),
        effect[bid.rebound_site],
    ]
    # What is left of yesterday's blocking time is already in the availability.
    limits = replace(bid.limits, remaining_blocking_steps=0)
    terms = (limits, bid.fixed_eur, tuple(bid.most_summed_kw), bid.rebound_rate, bid.rebound_steps)
    return terms, blake2b(b"".join((values + 0.0).tobytes() for values in arrays)).digest()
