"""A pool's award, as calls to its members at their own prices."""

from collections import defaultdict
from collections.abc import Iterable

from central.assets.asset import Pool
from central.assets.units import MWH_PER_KW_STEP
from central.market.result import AssetCall, Award
from central.pooling.offers import members_cut_kw
from central.pooling.relief import award_level_percent


def split_awards(pools: Iterable[Pool], awards: Iterable[Award]) -> tuple[AssetCall, ...]:
    awarded_kw: dict[tuple[str, float | None], dict[int, float]] = defaultdict(dict)
    for award in awards:
        awarded_kw[award.offer, award.level_percent][award.step] = abs(award.power_kw)
    calls = []
    for pool in pools:
        kind = pool.members[0].kind
        for cap_percent in pool.members[0].caps_percent:
            if not (called := awarded_kw.get((pool.name, award_level_percent(kind, cap_percent)))):
                continue
            cut_kw = members_cut_kw(pool, cap_percent)[:, list(called)]
            ordered_kw = (cut_kw * (list(called.values()) / cut_kw.sum(axis=0))).tolist()
            for asset, powers_kw in zip(pool.members, ordered_kw, strict=True):
                limit_kw, eur_per_kw = asset.limit_kw(cap_percent), asset.price_eur_mwh * MWH_PER_KW_STEP
                calls += [
                    AssetCall(
                        asset.name,
                        asset.gateway,
                        pool.name,
                        step,
                        -kind.rules.power_sign * kw,
                        cap_percent,
                        limit_kw,
                        kw * eur_per_kw,
                    )
                    for step, kw in zip(called, powers_kw, strict=True)
                ]
    return tuple(sorted(calls, key=lambda call: (call.asset, call.step)))
