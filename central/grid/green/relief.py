"""The effectivity that holds over the whole of a demand, and not only for its first kW."""

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Ints
from central.grid.green.state import GridState

_MOST_FLOWS = 20
_CLOSE_ENOUGH_SHARE = 0.01
# A current that is mostly reactive stops answering to active power. Its nodes must still be asked.
_LEAST_SLOPE_SHARE = 0.1


def lasting_effectivity(state: GridState, buses: Ints, demand: Floats) -> Floats:
    """By component and given bus. `demand` is the signed change that is wanted, by component.

    As a voltage recovers or a current falls, each further kW may do less. So AC power flows follow the relief, and a
    component gets its weakest slope on the way to where its demand is met.
    """
    grid, point, feed_in_kva = state.grid, state.point, state.mean_kva.copy()
    effects, rows = grid.effectivity(point, buses), np.flatnonzero(demand)
    first = slopes = effects[rows]
    share, gap = np.ones_like(first), demand[rows]
    aim = grid.gauges.values(point.voltage_pu[None])[0, rows] + gap
    is_open = np.asarray(first.any(axis=1))
    for _ in range(_MOST_FLOWS):
        if not is_open.any():
            break
        # Who will sell is not known yet, so each bus gives in proportion to its effect on the worst component.
        worst = np.argmax(np.abs(gap) / grid.reach[rows] * is_open)
        more_kw = gap[worst] * slopes[worst] / (slopes[worst] @ slopes[worst])
        trial_kva = feed_in_kva.copy()
        np.add.at(trial_kva, buses, more_kw)
        if (reached := state.point_at(trial_kva, point)) is None:
            is_open[worst] = False
            continue
        point, feed_in_kva = reached, trial_kva
        left, later = aim - grid.gauges.values(point.voltage_pu[None])[0, rows], grid.effectivity(point, buses)[rows]
        # A milder problem is solved part of the way along.
        way = np.divide(gap, gap - left, out=np.ones_like(gap), where=is_open & (gap * left < 0))
        there = np.divide(slopes + way[:, None] * (later - slopes), first, out=np.ones_like(first), where=first != 0)
        share[is_open] = np.minimum(share, there)[is_open]
        gap, slopes = left, later
        is_open &= (gap / demand[rows] > _CLOSE_ENOUGH_SHARE) & slopes.any(axis=1)
    effects[rows] = first * np.maximum(share, _LEAST_SLOPE_SHARE)
    return effects
