"""The problem measure by AC power flows."""

from collections.abc import Iterator

import numpy as np

from central.assets.units import Floats
from central.clearing.merit_order.measure import ReliefMeasure
from central.clearing.program import Ints, Program
from central.market.case import Case
from central.market.demand import Component, PowerFlow
from central.market.offer import Offer
from protocol.day import STEP_H
from protocol.faults import did_you_mean

# A trial without a solution counts as if every component were this far out, so it is never taken.
_UNSOLVED = 1e9
_ROUNDING = 1e-9


def unknown_nodes(case: Case, flow: PowerFlow) -> Iterator[str]:
    """A sentence for each offer or asset at a node that the grid does not have."""
    known, pools = set(flow.nodes), {pool.name for pool in case.pools}
    places = [(f"offer {offer.name!r}", offer.node) for offer in case.offers if offer.name not in pools]
    places += [(f"asset {asset.name!r}", asset.node) for pool in case.pools for asset in pool.members]
    for who, node in places:
        if node not in known:
            yield f"{who} is at node {node!r}, which the grid does not have{did_you_mean(node, flow.nodes)}"


def positions_in(flow: PowerFlow, case: Case) -> dict[Component, int]:
    """Of those of the case's components that the grid has, whichever grid part the case files them under."""
    known = {one._replace(grid_part_name=""): index for index, one in enumerate(flow.components)}
    names = {problem.component: problem.component._replace(grid_part_name="") for problem in case.problems}
    return {component: known[name] for component, name in names.items() if name in known}


class FlowMeasure(ReliefMeasure):
    """How far each of the grid's components is outside its allowed range, at the case's `under_penalty` for it.

    The state is the feed-in that is called at each node and then, if any offer has one, the rebound at each.
    """

    def __init__(self, case: Case, program: Program, flow: PowerFlow) -> None:
        self._flow, self._nodes = flow, {node: index for index, node in enumerate(flow.nodes)}
        self._low, self._high = flow.allowed
        self.width = len(self._nodes) * (1 + program.has_rebound)
        self._per_kw = np.zeros((len(program.rows.effect), self.width))
        # For a pool's site: its nodes, and their shares by step.
        self._mixes: dict[int, tuple[list[int], Floats]] = {}
        for bid in program.bids:
            self._place(case.offers[bid.offer], bid.site, bid.rebound_site)
        shape = (program.steps, len(flow.components))
        self._under_eur = np.full(shape, case.settings.under_penalty * STEP_H)
        self._over_eur, self._whole, self._rounding = np.zeros(shape), np.zeros(shape), np.full(shape, _ROUNDING)
        at_first = np.maximum(self._lack(np.arange(program.steps), np.zeros((program.steps, self.width))), 0)
        position = positions_in(flow, case)
        for problem in case.problems:
            if (index := position.get(problem.component)) is not None:
                self._under_eur[:, index] = problem.under_penalty * STEP_H
                self._whole[:, index] = 0.0 if problem.partial_fulfillment else at_first[:, index]

    def change(self, sites: Ints, steps: Ints, feed_in_kw: Floats) -> Floats:
        per_kw = self._per_kw[sites]
        for site in self._mixes.keys() & set(sites.tolist()) if self._mixes else ():
            (nodes, shares), own = self._mixes[site], np.flatnonzero(sites == site)
            per_kw[own[:, None], nodes] = shares[steps[own]]
        return per_kw * feed_in_kw[:, None]

    def _place(self, offer: Offer, sites: Ints, rebound_sites: Ints) -> None:
        for mode, site, rebound_site in zip(offer.modes, sites.tolist(), rebound_sites.tolist(), strict=True):
            if shares := mode.node_shares:
                self._mixes[site] = [self._nodes[node] for node in shares], np.array(list(shares.values())).T
            else:
                self._per_kw[site, self._nodes[offer.node]] = 1
            if offer.rebound:
                for node, part in offer.rebound.node_shares or ((offer.node, 1.0),):
                    self._per_kw[rebound_site, len(self._nodes) + self._nodes[node]] = -mode.sign * part

    def _lack(self, steps: Ints, states: Floats) -> Floats:
        lack = np.empty((len(steps), len(self._low)))
        for step in np.unique(steps).tolist():
            own = np.flatnonzero(steps == step)
            called_kw, back_kw = np.hsplit(states[own], [len(self._nodes)])
            if back_kw.any():
                # A rebound counts where it does harm, and never as relief.
                both = self._outside(step, np.vstack([called_kw, called_kw + back_kw]))
                lack[own] = np.maximum(both[: len(own)], both[len(own) :])
            else:
                lack[own] = self._outside(step, called_kw)
        return lack

    def _outside(self, step: int, feed_in_kw: Floats) -> Floats:
        values = self._flow.values_with(step, feed_in_kw)
        return np.where(np.isnan(values), _UNSOLVED, np.maximum(self._low - values, values - self._high))
