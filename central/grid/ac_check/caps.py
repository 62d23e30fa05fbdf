"""What contracted devices do under their limits. An award is only what the market dared to count on."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from central.assets.asset import Asset, Pool
from central.assets.units import Floats
from central.grid.day import GridDay
from central.grid.profiles import saved_elements
from central.market.result import AssetCall

# By element of the grid model: the sign of the assets that it can hold.
_ELEMENTS = {"sgen": 1, "gen": 1, "load": -1}


def beyond_awards_kw(grid_day: GridDay, pools: Sequence[Pool], calls: Iterable[AssetCall]) -> dict[str, Floats]:
    """By node and step: the feed-in that the limits add to what was awarded, or take from it."""
    assets = {asset.name: asset for pool in pools for asset in pool.members}
    free_kw = _free_kw(grid_day, pools) if pools else {}
    beyond_kw: dict[str, Floats] = defaultdict(lambda: np.zeros(grid_day.day.steps))
    for call in calls:
        asset = assets[call.asset]
        cut_kw = max(free_kw[asset.name][call.step] - call.limit_kw, 0.0)
        beyond_kw[asset.node][call.step] += -asset.kind.rules.power_sign * cut_kw - call.power_kw
    return dict(beyond_kw)


def _free_kw(grid_day: GridDay, pools: Sequence[Pool]) -> dict[str, Floats]:
    """By asset and step, as a magnitude: its power in this grid without a call."""
    free_kw: dict[str, Floats] = {}
    neighbours: dict[tuple[str, int], list[Asset]] = defaultdict(list)
    for pool in pools:
        for asset, baseline_kw in zip(pool.members, pool.baseline_kw, strict=True):
            free_kw[asset.name] = np.abs(baseline_kw)
            neighbours[asset.node, asset.kind.rules.power_sign].append(asset)
    for (node, sign), elements_kw in _elements_kw(grid_day).items():
        if not (assets := neighbours.get((node, sign))):
            continue
        there_kw, rated_kw = np.sum(elements_kw, axis=0), sum(asset.rated_kw for asset in assets)
        # A load holds the household too, but generators that can only be these plants say what they feed in.
        if sign > 0 and len(elements_kw) <= len(assets) and there_kw.max() <= rated_kw:
            free_kw |= {asset.name: there_kw * asset.rated_kw / rated_kw for asset in assets}
        else:
            expected_kw = np.sum([free_kw[asset.name] for asset in assets], axis=0)
            share = np.divide(there_kw, expected_kw, out=np.ones_like(there_kw), where=expected_kw > there_kw)
            free_kw |= {asset.name: free_kw[asset.name] * share for asset in assets}
    return free_kw


def _elements_kw(grid_day: GridDay) -> Mapping[tuple[str, int], list[Floats]]:
    """By node: each generator's feed-in, and each load's draw. A node is left out where the two come as one sum."""
    grid, given_kva = grid_day.grid, grid_day.profiles.feed_in_kva
    summed = {grid.options.prefix + name for name in given_kva if name.startswith("bus-")}
    found: dict[tuple[str, int], list[Floats]] = defaultdict(list)
    for name, saved in saved_elements(grid).items():
        if sign := _ELEMENTS.get(name.partition("-")[0]):
            feed_in_kw = (
                given_kva[name].real if name in given_kva else np.full(grid_day.day.steps, saved.feed_in_kva.real)
            )
            if sign < 0 and feed_in_kw.max() > 0:
                summed.add(saved.node)
            found[saved.node, sign].append(np.maximum(sign * feed_in_kw, 0.0))
    return {(node, sign): each_kw for (node, sign), each_kw in found.items() if node not in summed}
