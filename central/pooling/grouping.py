"""Which assets share a pool."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from central.assets.asset import CAPS_PERCENT, Asset
from central.assets.units import Floats
from central.market.case import Case
from central.market.offer import in_todays_order
from central.pooling.relief import relief_kw
from central.pooling.similarity import group_nodes, group_restrictions

# Small pools fit a demand closely; large ones average out their members and clear faster.
_MEMBERS_PER_POOL = 10
_MOST_POOLS_BY_SIZE = 2000
_PRICE_BAND_FACTOR, _PRICE_BAND_EUR_MWH = 1.5, 15.0


def group_assets(case: Case, assets: Sequence[Asset], baseline_kw: Floats) -> list[list[int]]:
    """The positions of each pool's members."""
    settings = case.settings
    leader_of = group_nodes((one.node for one in assets), case.effectivity, settings.pooling.effectivity_tolerance)
    restrictions_group = group_restrictions(asset.restrictions for asset in assets)
    availability = _availability(case, assets, baseline_kw)
    alike = defaultdict(list)
    for row in in_todays_order([asset.name for asset in assets], case.day):
        asset = assets[row]
        too_dear = settings.max_price is not None and asset.price_eur_mwh > settings.max_price
        terms = (restrictions_group[asset.restrictions], asset.rebound, asset.provider, too_dear)
        alike[asset.kind, asset.caps_percent, leader_of[asset.node], availability[row], terms].append(row)
    most_members = max(_MEMBERS_PER_POOL, math.ceil(len(assets) / _MOST_POOLS_BY_SIZE))
    pools = []
    for rows in (band for group in alike.values() for band in _price_bands(group, assets)):
        if (most_kw := settings.pooling.max_pool_kw) is None:
            pools += [part.tolist() for part in np.array_split(rows, math.ceil(len(rows) / most_members))]
        else:
            pools += _filled_to(most_kw, rows, assets)
    return pools


def _price_bands(rows: list[int], assets: Sequence[Asset]) -> list[list[int]]:
    """Members are called together, so a dear one would price the cheap ones out."""
    bands: list[list[int]] = []
    most_eur_mwh = -1.0
    for row in sorted(rows, key=lambda row: assets[row].price_eur_mwh):
        if (price_eur_mwh := assets[row].price_eur_mwh) > most_eur_mwh:
            bands.append([])
            most_eur_mwh = _PRICE_BAND_FACTOR * price_eur_mwh + _PRICE_BAND_EUR_MWH
        bands[-1].append(row)
    return bands


def _filled_to(most_kw: float, rows: list[int], assets: Sequence[Asset]) -> list[list[int]]:
    pools: list[list[int]] = []
    filled_kw = math.inf
    for row in rows:
        filled_kw += assets[row].rated_kw
        if filled_kw > most_kw + 1e-9:
            pools.append([])
            filled_kw = assets[row].rated_kw
        pools[-1].append(row)
    return pools


def _availability(case: Case, assets: Sequence[Asset], baseline_kw: Floats) -> list[bytes]:
    """For each asset and level, the hours with demand in which it can be called throughout.

    A pool offers a level only where all its members can give it, so one that is out must not share a pool.
    """
    wanted = case.has_demand
    hours = []
    for cap_percent in CAPS_PERCENT:
        able = relief_kw(assets, baseline_kw, cap_percent) > 0
        hours.append((able | ~wanted).reshape(len(assets), -1, 4).all(axis=2))
        hours.append((able & wanted).any(axis=1, keepdims=True))
    return [row.tobytes() for row in np.packbits(np.hstack(hours), axis=1)]
