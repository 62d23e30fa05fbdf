"""A case as programs that share no offer and no cap, and so can be cleared side by side."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from central.assets.units import DOWN, MWH_PER_KW_STEP, Floats
from central.clearing.program import OfferRow, Program, Rows
from central.market.case import Case
from central.market.offer import Offer, in_todays_order
from protocol.day import STEP_H


def independent_parts(case: Case) -> list[Program]:
    """Offers that act on no problem are in none of them."""
    order = in_todays_order([offer.name for offer in case.offers], case.day)
    problems = case.problems
    problems_at: dict[str, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        for node, values in case.effectivity.get(problem.component, {}).items():
            if values.any() and (problem.demand or problem.headroom):
                problems_at[node].append(index)
    leader = list(range(len(problems)))

    def leader_of(index: int) -> int:
        while leader[index] != index:
            leader[index] = index = leader[leader[index]]
        return index

    touched: dict[frozenset[str], list[int]] = {}
    first_problem = {}
    for index in order:
        nodes = _nodes_of(case.offers[index])
        if nodes not in touched:
            touched[nodes] = sorted({problem for node in nodes for problem in problems_at.get(node, ())})
        if touched[nodes] and case.offers[index].modes:
            first_problem[index] = touched[nodes][0]
    joined = list(touched.values()) if case.settings.max_cost_per_step is None else [list(range(len(problems)))]
    for together in joined:
        for other in together[1:]:
            leader[leader_of(other)] = leader_of(together[0])
    parts: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for index in range(len(problems)):
        parts[leader_of(index)][0].append(index)
    for index, first in first_problem.items():
        parts[leader_of(first)][1].append(index)
    return [program_of(case, *part) for part in parts.values()]


def program_of(case: Case, problems: Iterable[int], offers: Iterable[int]) -> Program:
    """The program of the problems and offers at these positions in the case."""
    sites = _Sites(case, problems)
    bids = tuple(_bid_of(case, index, sites) for index in offers)
    cap_eur = case.settings.max_cost_per_step
    budget_eur = None if cap_eur is None else np.full(case.day.steps, cap_eur)
    return Program(case.day.steps, sites.rows(), bids, budget_eur)


def _nodes_of(offer: Offer) -> frozenset[str]:
    return frozenset([offer.node, *(node for mode in offer.modes for node in mode.node_shares or ())])


class _Sites:
    """Builds the rows, with a line of effects for each place at which power is called."""

    def __init__(self, case: Case, problems: Iterable[int]) -> None:
        entries: list[tuple[float, ...]] = []
        self._spans: dict[str, list[tuple[slice, Floats]]] = defaultdict(list)
        for index in problems:
            problem, first = case.problems[index], len(entries)
            under_eur, over_eur = problem.under_penalty * STEP_H, problem.over_penalty * STEP_H
            for step, demand in sorted(problem.demand.items()):
                whole = 0.0 if problem.partial_fulfillment else abs(demand)
                entries.append((index, step, 1 if demand > 0 else -1, abs(demand), under_eur, over_eur, whole))
            for (step, sign), room in sorted(problem.headroom.items()):
                entries.append((index, step, -sign, -room, under_eur, 0.0, 0.0))
            for node, values in case.effectivity.get(problem.component, {}).items():
                self._spans[node].append((slice(first, len(entries)), values))
        columns = np.array(entries, dtype=np.float64).reshape(-1, 7).T.copy()
        self._problem, self._step, self._sign = columns[:3].astype(np.intp)
        self._terms = columns[3:]
        self._effects: list[Floats] = []
        self._site_of_node: dict[str, int] = {}
        self._site_of_rebound: dict[object, int] = {}

    def at_node(self, node: str) -> int:
        if node not in self._site_of_node:
            effect = np.zeros(len(self._step))
            for span, values in self._spans.get(node, ()):
                effect[span] = values[self._step[span]] * self._sign[span]
            self._site_of_node[node] = self._added(effect)
        return self._site_of_node[node]

    def mixed(self, shares: Mapping[str, Floats]) -> int:
        effect = np.zeros(len(self._step))
        for node, share in shares.items():
            effect += self._effects[self.at_node(node)] * share[self._step]
        return self._added(effect)

    def of_rebound(self, parts: tuple[tuple[str, float], ...], called_sign: int) -> int:
        if (parts, called_sign) not in self._site_of_rebound:
            harms = [part * np.minimum(-called_sign * self._effects[self.at_node(node)], 0) for node, part in parts]
            self._site_of_rebound[parts, called_sign] = self._added(np.sum(harms, axis=0))
        return self._site_of_rebound[parts, called_sign]

    def rows(self) -> Rows:
        need, under_eur, over_eur, whole = self._terms
        effect = np.array(self._effects).reshape(len(self._effects), len(need))
        return Rows(self._problem, self._step, need, under_eur, over_eur, whole, effect)

    def _added(self, effect: Floats) -> int:
        self._effects.append(effect)
        return len(self._effects) - 1


def _bid_of(case: Case, index: int, sites: _Sites) -> OfferRow:
    offer, settings = case.offers[index], case.settings
    modes, rebound = offer.modes, offer.rebound
    sign = np.array([mode.sign for mode in modes], dtype=np.intp)
    site = [sites.mixed(mode.node_shares) if mode.node_shares else sites.at_node(offer.node) for mode in modes]
    prices_eur_mwh = np.array([mode.price_eur_mwh for mode in modes])
    pay_eur_kw = prices_eur_mwh * MWH_PER_KW_STEP
    is_weighted = offer.curtails and settings.curtailment_weight != 1
    rebound_site = site
    if rebound:
        rebound_site = [sites.of_rebound(rebound.node_shares or ((offer.node, 1.0),), mode.sign) for mode in modes]
    available = prices_eur_mwh <= (np.inf if settings.max_price is None else settings.max_price)
    available[:, : offer.restrictions.remaining_blocking_steps] = False
    return OfferRow(
        index,
        offer.restrictions,
        offer.fixed_price_eur,
        sign,
        np.array(site, dtype=np.intp),
        np.array([mode.low_kw for mode in modes]) * available,
        np.array([mode.high_kw for mode in modes]) * available,
        pay_eur_kw,
        pay_eur_kw * np.where(sign == DOWN, settings.curtailment_weight, 1)[:, None] if is_weighted else pay_eur_kw,
        # Energy only adds up, so a later limit holds for the earlier steps too.
        {side: np.minimum.accumulate(kwh[::-1])[::-1] / STEP_H for side, kwh in offer.energy_limits_kwh.items()},
        rebound.share / rebound.steps if rebound else 0.0,
        rebound.steps if rebound else 0,
        np.array(rebound_site, dtype=np.intp),
    )
