"""A pool as an offer. Members are called together, under restrictions that keep every member's own."""

import numpy as np

from central.assets.asset import Pool
from central.assets.restrictions import Rebound
from central.assets.units import Floats
from central.market.offer import Mode, Offer
from central.pooling.arrays import Flags, ratio
from central.pooling.relief import LEAST_RELIEF_KW, award_level_percent, relief_kw
from central.pooling.similarity import strictest


def members_cut_kw(pool: Pool, cap_percent: float) -> Floats:
    """By member and step: how far this cap is below the baseline."""
    kw = relief_kw(pool.members, pool.baseline_kw, cap_percent)
    # A member that gave nothing in the middle of the pool's call would have two calls of its own.
    return np.where((kw > 0).all(axis=0), kw, 0.0)


def members_expected_kw(pool: Pool, cap_percent: float) -> Floats:
    """By member and step: the relief if the baseline comes true."""
    cut_kw = members_cut_kw(pool, cap_percent)
    if not any(pool.standby_kw):
        return cut_kw
    above_limit_kw = [
        asset.reliability * max(standby_kw - asset.limit_kw(cap_percent), 0.0)
        for asset, standby_kw in zip(pool.members, pool.standby_kw, strict=True)
    ]
    expected_kw: Floats = np.maximum(cut_kw - np.array(above_limit_kw)[:, None], 0.0)
    return expected_kw


def members_relief_kw(pool: Pool, cap_percent: float) -> Floats:
    """By member and step: what each is ordered to give when the pool is called at this cap for all that it offers."""
    cut_kw = members_cut_kw(pool, cap_percent)
    # Whatever the members lack of their baseline is lacking above the cap.
    at_risk_kw = (1 - pool.firm_share) * ([asset.reliability for asset in pool.members] @ np.abs(pool.baseline_kw))
    expected_kw = members_expected_kw(pool, cap_percent).sum(axis=0)
    firm_kw = np.maximum(expected_kw - at_risk_kw, pool.least_share * expected_kw)
    firm_kw = np.where(firm_kw >= LEAST_RELIEF_KW, firm_kw, 0.0)
    return cut_kw * ratio(firm_kw, cut_kw.sum(axis=0))


def offer_of(pool: Pool, has_demand: Flags) -> Offer:
    first = pool.members[0]
    nodes, node_of_member = np.unique([asset.node for asset in pool.members], return_inverse=True)
    is_at = (node_of_member == np.arange(len(nodes))[:, None]).astype(np.float64)
    prices_eur_mwh = np.array([asset.price_eur_mwh for asset in pool.members])
    modes = []
    for cap_percent in first.caps_percent:
        # From the cuts, so that they hold for any part of the pool's power.
        cut_kw = members_cut_kw(pool, cap_percent)
        if cut_kw.any():
            shares, total_kw = ratio(cut_kw, cut_kw.sum(axis=0)), members_relief_kw(pool, cap_percent).sum(axis=0)
            mean_price = np.clip(prices_eur_mwh @ shares, prices_eur_mwh.min(), prices_eur_mwh.max())
            node_shares = dict(zip(nodes.tolist(), is_at @ shares, strict=True)) if len(nodes) > 1 else None
            level = award_level_percent(first.kind, cap_percent)
            modes.append(Mode(-first.kind.rules.power_sign, level, total_kw, total_kw, mean_price, node_shares))
    rebound = None
    if first.rebound and modes:
        daily_kw = np.abs(pool.baseline_kw).sum(axis=1)
        parts = tuple(zip(nodes.tolist(), (is_at @ daily_kw / daily_kw.sum()).tolist(), strict=True))
        share = first.rebound.share / _ordered_share(pool, has_demand)
        rebound = Rebound(share, first.rebound.steps, parts if len(nodes) > 1 else None)
    limits, curtails = strictest(asset.restrictions for asset in pool.members), first.kind.rules.is_renewable
    return Offer(
        pool.name, first.node, tuple(modes), limits, first.provider, rebound=rebound, curtails=curtails, is_pool=True
    )


def _ordered_share(pool: Pool, has_demand: Flags) -> float:
    """What comes back follows the energy really held back, which is more than the firm part that is ordered."""
    cap_percent = min(pool.members[0].caps_percent)
    ordered_kw, held_kw = (of(pool, cap_percent).sum(axis=0) for of in (members_relief_kw, members_expected_kw))
    for steps in ((ordered_kw > 0) & has_demand, ordered_kw > 0):
        if steps.any():
            return float(ordered_kw[steps].sum() / held_kw[steps].sum())
    return 1.0
