"""From assets to the pools that a case offers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from central.assets.asset import Asset, Pool
from central.assets.kinds import AssetKind
from central.assets.risk import Risk
from central.assets.units import Floats
from central.market.case import Case
from central.pooling.grouping import group_assets
from central.pooling.offers import offer_of
from central.pooling.record.errors import CALIBRATED_AFTER_DAYS
from central.pooling.risk import DayRisk
from central.pooling.sharing import with_firm_shares
from central.pooling.spreads import LEAST_SHARE
from protocol.day import DeliveryDay
from protocol.faults import some
from protocol.quiet_hours import quiet_steps


def with_pools(case: Case, assets: Sequence[Asset], baseline_kw: Floats) -> Case:
    """The case with an offer for each pool of the assets, given their expected power by step."""
    if not assets:
        return case
    risk = case.risk or DayRisk(case.settings.pooling)
    baseline_kw = _outside_quiet_hours(assets, baseline_kw, case.day)
    pools, numbers = [], Counter[AssetKind]()
    for rows in group_assets(case, assets, baseline_kw):
        kind, name = assets[rows[0]].kind, ""
        while not name or name in case.offers_by_name:
            numbers[kind] += 1
            name = f"{kind.replace('_', '-')}-pool-{numbers[kind]}"
        members = tuple(assets[row] for row in rows)
        standby_kw = tuple(map(risk.standby_kw, members))
        least_share = 0.0 if any(map(risk.is_calibrated, members)) else LEAST_SHARE
        pools.append(Pool(name, members, baseline_kw[rows], np.ones(case.day.steps), standby_kw, least_share))
    pools = with_firm_shares(case, pools, risk)
    return replace(
        case,
        offers=(*case.offers, *(offer_of(pool, case.has_demand) for pool in pools)),
        pools=(*case.pools, *pools),
        warnings=(*case.warnings, *_not_calibrated(case, assets, risk)),
        risk=risk,
    )


def _not_calibrated(case: Case, assets: Sequence[Asset], risk: Risk) -> Iterator[str]:
    settings = case.settings.pooling
    is_assumed = {
        kind: settings.pv_confidence > 0.5 if kind.rules.is_renewable else not settings.sets_spreads
        for kind in AssetKind
    }
    if names := [asset.name for asset in assets if is_assumed[asset.kind] and not risk.is_calibrated(asset)]:
        yield (
            f"the promise for {some(names)} is not calibrated yet, and so it is cautious; "
            f"that takes {CALIBRATED_AFTER_DAYS + 3} days of recent readings"
        )


def _outside_quiet_hours(assets: Sequence[Asset], baseline_kw: Floats, day: DeliveryDay) -> Floats:
    """A baseline of 0 offers nothing."""
    steps_of = cache(lambda hours: [day.step_of(step) for step in quiet_steps(hours, day.start, day.end, day.timezone)])
    offered_kw = baseline_kw.copy()
    for row, asset in enumerate(assets):
        if asset.quiet_hours:
            offered_kw[row, steps_of(asset.quiet_hours)] = 0.0
    return offered_kw
