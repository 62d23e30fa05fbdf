"""The promise of the pools that a clearing has really called, which makes a call of a few as sure as one of many."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from central.assets.asset import Pool
from central.assets.kinds import AssetKind
from central.assets.restrictions import broken_restrictions, calls_of
from central.assets.risk import INTERVAL_CONFIDENCE, Risk
from central.assets.units import Floats
from central.market.case import Case
from central.market.checks.accounts import Plan
from central.market.result import Shortfall
from central.pooling.arrays import Flags, ratio
from central.pooling.offers import members_cut_kw, members_expected_kw, offer_of
from central.pooling.relief import award_level_percent
from central.pooling.sharing import ROOM, RelievingPools, relieving_pools, uncertain_kinds, with_firm_shares

# A step that the call restrictions keep from being dropped orders this for each member.
_LEAST_ORDER_KW = 0.001
# A set that is too small to promise anything calls for more members, not for no offers.
_MOST_LOWERING = 0.6


@dataclass(frozen=True, eq=False)
class _Called:
    """One pool's plan, by member and step."""

    ordered_kw: Floats
    expected_kw: Floats

    @cached_property
    def steps(self) -> Flags:
        return np.asarray(self.ordered_kw.any(axis=0))


def sure_plans(case: Case, plans: Mapping[str, Plan]) -> dict[str, Plan]:
    """The plans with each pool's power cut to what the called set can promise. A step with nothing is dropped."""
    sure = dict(plans)
    if case.risk is None:
        return sure
    kept_parts: dict[str, Floats] = {}
    for helpers, _, kept_part in _judged_sets(case, case.risk, plans):
        for position, pool in enumerate(helpers.pools):
            if pool.name in plans:
                own = np.where(helpers.helps(position), kept_part, 1.0)
                kept_parts[pool.name] = np.minimum(kept_parts.get(pool.name, 1.0), own)
    useful = dict(plans)
    for pool in (pool for pool in case.pools if pool.name in kept_parts):
        least_kw, parts = _LEAST_ORDER_KW * len(pool.members), kept_parts[pool.name].tolist()
        plan, limits = plans[pool.name], case.offers_by_name[pool.name].restrictions
        sure[pool.name] = {step: (mode, max(kw * parts[step], least_kw)) for step, (mode, kw) in plan.items()}
        steps = [step for step, (_, kw) in sure[pool.name].items() if kw > least_kw]
        if len(steps) < len(plan) and not any(broken_restrictions(limits, calls_of(steps))):
            useful[pool.name] = {step: plan[step] for step in steps}
    return sure if useful == plans else sure_plans(case, {name: plan for name, plan in useful.items() if plan})


def with_lowered_shares(case: Case, plans: Mapping[str, Plan], *, all_day: bool) -> Case:
    """Wherever the called set was less sure than its offers assumed, all pools that could help there offer less.

    With `all_day` they do so at every step, which leaves a new clearing no step to evade to.
    If every set was sure, this is `case` itself.
    """
    if case.risk is None:
        return case
    most_shares: dict[str, Floats] = {}
    for helpers, share, kept_part in _judged_sets(case, case.risk, plans):
        for position, pool in enumerate(helpers.pools):
            if (is_short := (kept_part < 1) & helpers.helps(position)).any():
                lowered = np.clip(share * ROOM, pool.firm_share * _MOST_LOWERING, pool.firm_share)
                lowered = np.where(is_short, lowered, pool.firm_share)
                if all_day:
                    lowered = pool.firm_share * ratio(lowered, pool.firm_share, 1.0).min()
                most_shares[pool.name] = np.minimum(most_shares.get(pool.name, 1.0), lowered)
    if not most_shares:
        return case
    lowered_pools = (pool for pool in case.pools if pool.name in most_shares)
    return _with_pools(
        case, [replace(one, firm_share=np.minimum(one.firm_share, most_shares[one.name])) for one in lowered_pools]
    )


def sized_for_all(case: Case, shortfalls: Sequence[Shortfall]) -> Case:
    """The case as if the steps with these shortfalls needed all that there is."""
    short = {(one.component, one.step) for one in shortfalls}
    problems = (
        replace(
            one, demand={at: amount * (100 if (one.component, at) in short else 1) for at, amount in one.demand.items()}
        )
        for one in case.problems
    )
    eager = replace(case, problems=tuple(problems))
    return _with_pools(eager, with_firm_shares(eager, case.pools, case.risk)) if case.risk else eager


def _with_pools(case: Case, changed: Sequence[Pool]) -> Case:
    pools, offers = {pool.name: pool for pool in changed}, {one.name: offer_of(one, case.has_demand) for one in changed}
    return replace(
        case,
        pools=tuple(pools.get(pool.name, pool) for pool in case.pools),
        offers=tuple(offers.get(offer.name, offer) for offer in case.offers),
    )


def baseline_intervals(case: Case, plans: Mapping[str, Plan]) -> dict[str, Floats]:
    """For each called pool, by step: the shares of its baseline between which the called set's real power lies.

    Summed over the set they give its interval, in which the members' errors have cancelled as far as they do.
    """
    called, bounds = _called_pools(case, plans), dict[str, Floats]()
    tail = (1 - INTERVAL_CONFIDENCE) / 2
    for helpers in _sets(case, list(AssetKind), called):
        if case.risk and (among := _among(helpers, called)).pools:
            is_called = [called[pool.name].steps & (among.demand > 0) for pool in among.pools]
            members, baseline_kw, effects = among.stacked(is_called)
            low, high = case.risk.shares(members, baseline_kw, effects, [tail, 1 - tail])
            for position, pool in enumerate(among.pools):
                takes_part = among.helps(position) & is_called[position]
                widest = bounds.setdefault(pool.name, np.ones((2, case.day.steps)))
                widest[:, takes_part] = np.array([np.minimum(widest[0], low), np.maximum(widest[1], high)])[
                    :, takes_part
                ]
    return bounds


def _judged_sets(case: Case, risk: Risk, plans: Mapping[str, Plan]) -> Iterator[tuple[RelievingPools, Floats, Floats]]:
    """With each set, by step: the sure share of those in it that are called, and the sure part of their order."""
    called = _called_pools(case, plans)
    for helpers in _sets(case, uncertain_kinds(risk), called):
        if (among := _among(helpers, called)).pools:
            yield helpers, *_judged(among, risk, called)


def _sets(case: Case, kinds: Sequence[AssetKind], called: Mapping[str, _Called]) -> Iterator[RelievingPools]:
    is_spare = {pool.name: np.ones(case.day.steps, dtype=bool) for pool in case.pools}
    for helpers in relieving_pools(case, case.pools, kinds):
        yield helpers
        for position, pool in enumerate(helpers.pools):
            is_spare[pool.name] &= ~(helpers.helps(position) & (helpers.demand > 0))
    # A call may outlast the demand, to be long enough or to offset a rebound. What it orders then is a promise too.
    for kind in kinds:
        pools = [pool for pool in case.pools if pool.members[0].kind is kind]
        if any((is_spare[pool.name] & called[pool.name].steps).any() for pool in pools if pool.name in called):
            effects = [np.broadcast_to(is_spare[pool.name] * 1.0, pool.baseline_kw.shape) for pool in pools]
            yield RelievingPools(pools, effects, np.ones(case.day.steps))


def _among(helpers: RelievingPools, called: Mapping[str, _Called]) -> RelievingPools:
    positions = [position for position, pool in enumerate(helpers.pools) if pool.name in called]
    return RelievingPools(
        [helpers.pools[at] for at in positions], [helpers.effects[at] for at in positions], helpers.demand
    )


def _judged(helpers: RelievingPools, risk: Risk, called: Mapping[str, _Called]) -> tuple[Floats, Floats]:
    own = [called[pool.name] for pool in helpers.pools]
    share, sure = helpers.sure(
        risk, [one.expected_kw for one in own], [one.steps & (helpers.demand > 0) for one in own]
    )
    ordered = (np.vstack(helpers.effects) * np.vstack([one.ordered_kw for one in own])).sum(axis=0)
    return share, np.where((helpers.demand > 0) & (sure < ordered * (1 - 1e-6)), ratio(sure, ordered), 1.0)


def _called_pools(case: Case, plans: Mapping[str, Plan]) -> dict[str, _Called]:
    return {pool.name: _called(pool, plans[pool.name]) for pool in case.pools if plans.get(pool.name)}


def _called(pool: Pool, plan: Plan) -> _Called:
    ordered_kw, expected_kw = np.zeros((2, *pool.baseline_kw.shape))
    for cap_percent in pool.members[0].caps_percent:
        level = award_level_percent(pool.members[0].kind, cap_percent)
        if steps := [step for step, (mode, _) in plan.items() if mode.level_percent == level]:
            cut_kw = members_cut_kw(pool, cap_percent)[:, steps]
            ordered_kw[:, steps] = ratio(cut_kw, cut_kw.sum(axis=0)) * [plan[step][1] for step in steps]
            expected_kw[:, steps] = members_expected_kw(pool, cap_percent)[:, steps]
    return _Called(ordered_kw, expected_kw)
