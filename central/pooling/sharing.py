"""All the assets of a kind that are called for a problem share their risk.

Who is called is known only after clearing. So offers are sized for the set that the merit order would call.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from central.assets.asset import Asset, Pool
from central.assets.kinds import AssetKind
from central.assets.risk import Risk
from central.assets.units import Floats
from central.market.case import Case
from central.market.demand import Problem
from central.pooling.arrays import Flags, ratio
from central.pooling.offers import members_cut_kw, members_expected_kw

# The clearing will not pick exactly the expected set. A little room mostly saves a second clearing.
ROOM = 0.96
_GROWTH = 1.4


@dataclass(frozen=True, eq=False)
class RelievingPools:
    """The pools of one kind that can relieve a problem. Arrays run over the steps."""

    pools: list[Pool]
    # For each pool, by member and step: the relief in A or V per kW, and 0 where it does harm.
    effects: list[Floats]
    # In A or V; 0 where there is none.
    demand: Floats

    @cached_property
    def members(self) -> list[Asset]:
        return [asset for pool in self.pools for asset in pool.members]

    def helps(self, position: int) -> Flags:
        return np.asarray(self.effects[position].any(axis=0))

    def stacked(self, is_called: Sequence[Flags]) -> tuple[list[Asset], Floats, Floats]:
        """The members of the first pools, their baselines, and their effects at the steps at which they are called."""
        effects = np.vstack([own * steps for own, steps in zip(self.effects, is_called, strict=False)])
        baseline_kw = np.vstack([pool.baseline_kw for pool in self.pools[: len(is_called)]])
        return self.members[: len(effects)], baseline_kw, effects

    def sure(self, risk: Risk, expected_kw: Sequence[Floats], is_called: Sequence[Flags]) -> tuple[Floats, Floats]:
        """The sure share, and the sure relief in A or V, if the first pools are called at these steps."""
        count, (members, baseline_kw, effects) = len(is_called), self.stacked(is_called)
        weights = effects * np.array([asset.reliability for asset in members])[:, None]
        share = risk.sure_share(members, baseline_kw, weights)
        at_risk = (1 - share) * (weights * np.abs(baseline_kw)).sum(axis=0)
        expected = effects * np.vstack(expected_kw[:count])
        least = [pool.least_share for pool in self.pools[:count] for _ in pool.members] @ expected
        return share, np.maximum(expected.sum(axis=0) - at_risk, least)


def uncertain_kinds(risk: Risk) -> list[AssetKind]:
    return [kind for kind in AssetKind if not risk.is_certain(kind)]


def relieving_pools(case: Case, pools: Sequence[Pool], kinds: Sequence[AssetKind]) -> Iterator[RelievingPools]:
    """For each problem and kind, with the pools in merit order."""
    for kind in kinds:
        of_kind = [pool for pool in pools if pool.members[0].kind is kind]
        positions_at: dict[str, set[int]] = {}
        for position, pool in enumerate(of_kind):
            for asset in pool.members:
                positions_at.setdefault(asset.node, set()).add(position)
        for problem in (problem for problem in case.problems if problem.demand):
            near = {at for node in case.effectivity.get(problem.component, ()) for at in positions_at.get(node, ())}
            if (helpers := _helpers(case, problem, [of_kind[at] for at in sorted(near)], kind)).pools:
                yield helpers


def _helpers(case: Case, problem: Problem, pools: list[Pool], kind: AssetKind) -> RelievingPools:
    demand, nothing = np.zeros((2, case.day.steps))
    demand[list(problem.demand)] = list(problem.demand.values())
    by_node, most_eur_mwh = case.effectivity.get(problem.component, {}), case.settings.max_price
    pools = [pool for pool in pools if most_eur_mwh is None or pool.members[0].price_eur_mwh <= most_eur_mwh]
    changes = [
        -kind.rules.power_sign * np.array([by_node.get(asset.node, nothing) for asset in pool.members])
        for pool in pools
    ]
    demand *= np.any([nothing, *((change * demand > 0).any(axis=0) for change in changes)], axis=0)
    toward, ranked = np.sign(np.where(demand != 0, demand, demand[np.abs(demand).argmax()])), []
    for pool, change in zip(pools, changes, strict=True):
        effects = np.maximum(change * toward, 0.0)
        if effect := effects[:, demand != 0].sum():
            ranked.append(((sum(asset.price_eur_mwh for asset in pool.members) + 1e-6) / effect, pool, effects))
    ranked.sort(key=lambda entry: entry[0])
    return RelievingPools([entry[1] for entry in ranked], [entry[2] for entry in ranked], np.abs(demand))


def with_firm_shares(case: Case, pools: Sequence[Pool], risk: Risk) -> list[Pool]:
    """A pool that helps with several problems at a step takes the lowest of their shares."""
    for_demand: dict[str, Floats] = {}
    otherwise: dict[str, Floats] = {}
    for helpers in relieving_pools(case, pools, uncertain_kinds(risk)):
        share = _expected_share(helpers, risk)
        for position, pool in enumerate(helpers.pools):
            own = np.where(helpers.helps(position), share, np.nan)
            wanted = np.where(helpers.demand > 0, own, np.nan)
            for_demand[pool.name] = np.fmin(for_demand.get(pool.name, np.nan), wanted)
            otherwise[pool.name] = np.fmax(otherwise.get(pool.name, np.nan), own)
    sized, unknown = [], np.full(case.day.steps, np.nan)
    for pool in pools:
        share = for_demand.get(pool.name, unknown)
        share = np.where(np.isnan(share), otherwise.get(pool.name, unknown), share)
        if np.isnan(share).any() and not risk.is_certain(pool.members[0].kind):
            alone = risk.sure_share(pool.members, pool.baseline_kw, np.ones(pool.baseline_kw.shape) * np.isnan(share))
            share = np.where(np.isnan(share), alone, share)
        sized.append(replace(pool, firm_share=np.nan_to_num(share, nan=1.0)))
    return sized


def _expected_share(helpers: RelievingPools, risk: Risk) -> Floats:
    """The share of as many of the cheapest pools as it takes to meet the demand."""
    demand = np.where(helpers.demand > 0, helpers.demand, helpers.demand.max())
    expected_kw, is_able = list[Floats](), list[Flags]()
    result = np.full(len(demand), np.nan)
    share, relief = np.zeros((2, len(demand)))
    while len(is_able) < len(helpers.pools) and np.isnan(result).any():
        is_first = not is_able
        for pool in helpers.pools[len(is_able) : max(round(len(is_able) * _GROWTH), len(is_able) + 1)]:
            cap_percent = min(pool.members[0].caps_percent)
            expected_kw.append(members_expected_kw(pool, cap_percent))
            is_able.append(np.asarray(members_cut_kw(pool, cap_percent).any(axis=0)))
        fewer_share, fewer_relief = share, relief
        share, relief = helpers.sure(risk, expected_kw, is_able)
        part = 1.0 if is_first else ratio(demand - fewer_relief, relief - fewer_relief)
        between = fewer_share + part * (share - fewer_share)
        room = 1.0 if len(helpers.pools) == 1 else ROOM
        result = np.where(np.isnan(result) & (relief * room >= demand), between * room, result)
    return np.where(np.isnan(result), share, result)
