"""The check that pools' awards were split within every member's own contract."""

import math
from collections import defaultdict
from collections.abc import Iterator

from central.assets.asset import Asset
from central.assets.restrictions import broken_restrictions, calls_of
from central.assets.units import MWH_PER_KW_STEP
from central.market.case import Case
from central.market.checks.accounts import TOLERANCE_KW
from central.market.result import AssetCall, Result


def broken_split(case: Case, result: Result) -> Iterator[str]:
    members = {asset.name: (pool, row) for pool in case.pools for row, asset in enumerate(pool.members)}
    by_asset: dict[str, list[AssetCall]] = defaultdict(list)
    for call in result.calls:
        by_asset[call.asset].append(call)
    for name, calls in by_asset.items():
        if name not in members:
            yield f"{name}: there is no such asset in any pool"
            continue
        pool, row = members[name]
        asset, baseline_kw = pool.members[row], pool.baseline_kw[row].tolist()
        steps = {call.step for call in calls}
        if len(steps) < len(calls) or min(steps) < 0 or max(steps) >= case.day.steps:
            yield f"{name}: a step is called twice, or is not within the day"
            continue
        if any((call.offer, call.gateway) != (pool.name, asset.gateway) for call in calls):
            yield f"{name}: it belongs to {pool.name} and is reached through {asset.gateway}"
        yield from (f"{name}: {fault}" for fault in broken_restrictions(asset.restrictions, calls_of(steps)))
        for call in calls:
            if fault := _broken_contract(asset, call, baseline_kw[call.step], case.settings.max_price):
                yield f"{name}: step {call.step}: {fault}"
    yield from _unbalanced_pools(case, result)


def _broken_contract(asset: Asset, call: AssetCall, baseline_kw: float, max_price: float | None) -> str | None:
    if call.level_percent not in asset.caps_percent:
        return f"it cannot do level {call.level_percent:g}"
    if abs(call.limit_kw - asset.limit_kw(call.level_percent)) > TOLERANCE_KW:
        return f"a limit of {call.limit_kw:g} kW is not level {call.level_percent:g}"
    relief_kw = -asset.kind.rules.power_sign * call.power_kw
    if not 0 <= relief_kw <= abs(baseline_kw) - call.limit_kw + TOLERANCE_KW:
        return f"it cannot give {call.power_kw:g} kW from a baseline of {baseline_kw:g} kW"
    due_eur = relief_kw * MWH_PER_KW_STEP * asset.price_eur_mwh
    if not math.isclose(call.cost_eur, due_eur, rel_tol=1e-5, abs_tol=1e-5):
        return f"paid {call.cost_eur:g} EUR, but its own price comes to {due_eur:g} EUR"
    if max_price is not None and asset.price_eur_mwh > max_price:
        return "its price is above max_price"
    return None


def _unbalanced_pools(case: Case, result: Result) -> Iterator[str]:
    sizes = {pool.name: len(pool.members) for pool in case.pools}
    power_kw: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for award in result.awards:
        power_kw[award.offer, award.step][0] += award.power_kw
    for call in result.calls:
        power_kw[call.offer, call.step][1] += call.power_kw
    for (name, step), (awarded_kw, called_kw) in power_kw.items():
        if name in sizes and not abs(awarded_kw - called_kw) <= TOLERANCE_KW + 1e-6 * sizes[name]:
            yield f"{name}: step {step}: {awarded_kw:g} kW awarded, but its members are called for {called_kw:g} kW"
