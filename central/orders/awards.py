"""A clearing's awards as orders."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from central.assets.asset import Asset
from central.assets.units import Floats
from central.market.case import Case
from central.market.checks.accounts import mode_of, plans_of
from central.market.order import Order
from central.market.result import Result
from central.orders.round_files import Seller, Task
from central.pooling.called import baseline_intervals


def orders_of(
    case: Case,
    result: Result,
    assets: Mapping[str, tuple[Asset, Floats]],
    sellers: Mapping[str, Seller],
    buyers: Callable[[str, int, bool], dict[str, float]],
    task: Task,
) -> Iterator[Order]:
    """`assets` come with their baselines. `buyers` gives the shares for a node, a step and whether it is upward."""

    def order(
        seller: Asset | str, step: int, power_kw: float, price: float, fixed_eur: float, limit_kw: float | None
    ) -> Order:
        name, node = (
            (seller.name, seller.node) if isinstance(seller, Asset) else (seller, case.offers_by_name[seller].node)
        )
        party = sellers[name]
        return Order(
            day=case.day.date,
            step=step,
            round=task.round,
            seller=name,
            gateway=seller.gateway if isinstance(seller, Asset) else None,
            node=node,
            payee=party.payee,
            owner=party.owner,
            power_kw=power_kw,
            limit_kw=limit_kw,
            price_eur_mwh=price,
            fixed_eur=fixed_eur,
            baseline_kw=float(assets[name][1][step]) if isinstance(seller, Asset) else party.baselines_kw.get(step),
            baseline_method=party.baseline_method,
            buyers=buyers(node, step, power_kw > 0),
            market=task.market,
        )

    shares = baseline_intervals(case, plans_of(case, result.awards))
    for call in (call for call in result.calls if call.power_kw):
        asset, baseline_kw = assets[call.asset]
        # No inverter feeds in more than its rating.
        bounds_kw = np.minimum(shares[call.offer][:, call.step] * baseline_kw[call.step], asset.rated_kw)
        low_kw, high_kw = sorted(bounds_kw.tolist())
        ordered = order(asset, call.step, call.power_kw, asset.price_eur_mwh, 0.0, call.limit_kw)
        yield replace(ordered, baseline_low_kw=round(low_kw, 4), baseline_high_kw=round(high_kw, 4))
    pools, called = {pool.name for pool in case.pools}, {(award.offer, award.step) for award in result.awards}
    for award in result.awards:
        offer = case.offers_by_name[award.offer]
        if award.offer not in pools and (mode := mode_of(offer, award)):
            fixed_eur = 0.0 if (award.offer, award.step - 1) in called else offer.fixed_price_eur
            yield order(offer.name, award.step, award.power_kw, float(mode.price_eur_mwh[award.step]), fixed_eur, None)
