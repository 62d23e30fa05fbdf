"""Each bid as a set of fixed powers, of which at most one is taken at a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.clearing.program import CallPlan, Ints, Program

QUARTERS = (0.25, 0.5, 0.75, 1.0)
# For a remainder so small that a quarter of an offer would cost more than it saves, and for filling a call.
FINE = (0.0, 4**-6, 4**-5, 4**-4, 4**-3, 4**-2, 0.125, *QUARTERS)


@dataclass(frozen=True)
class SubBids:
    """In the order of the bids. `mode` is a position in the program's table; `kw` is by sub-bid and step."""

    bid: Ints
    mode: Ints
    kw: Floats


def sub_bids_of(program: Program, shares: Sequence[float], held: CallPlan | None = None) -> SubBids:
    """A level is one sub-bid; a continuous range gives one for each share. The power is 0 where there is none.

    With `held`, the shares are of what a bid has left, on top of what it holds.
    """
    modes = program.modes
    counts = np.where((modes.low_kw < modes.high_kw).any(axis=1), len(shares), 1) * modes.high_kw.any(axis=1)
    mode = np.repeat(np.arange(len(counts)), counts)
    # Counted from the end, so that a level gets the last share, which is the whole.
    share = np.array(shares)[np.arange(len(mode)) - np.cumsum(counts)[mode]]
    bid, high_kw = modes.bid[mode], modes.high_kw[mode]
    held_kw = 0.0 if held is None else held.kw[bid] * (held.mode[bid] == (mode - modes.first[bid])[:, None])
    kw = np.maximum(high_kw - (high_kw - held_kw) * (1 - share[:, None]), modes.low_kw[mode])
    kw[1:][(mode[1:] == mode[:-1])[:, None] & (kw[1:] == kw[:-1])] = 0
    return SubBids(bid, mode, kw)
