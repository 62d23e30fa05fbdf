"""A clearing's awards as orders."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from central.assets.asset import Asset
from central.assets.units import Floats
from central.market.case import Case
from central.market.checks.accounts import mode_of, plans_of
from central.market.offer import Offer
from central.market.order import Market, Order
from central.market.result import Result
from central.orders.round_files import RoundSpec, Seller
from central.pooling.called import baseline_intervals


def new_order(
    day: date,
    step: int,
    seller: Asset | Offer,
    party: Seller,
    market: Market,
    power_kw: float,
    price_eur_mwh: float,
    limit_kw: float | None = None,
    baseline_kw: float | None = None,
) -> Order:
    """Every order of every market is made here. It is still without its round, its buyers and a fixed price."""
    return Order(
        day=day,
        step=step,
        round=0,
        seller=seller.name,
        gateway=seller.gateway if isinstance(seller, Asset) else None,
        node=seller.node,
        payee=party.payee,
        owner=party.owner,
        power_kw=power_kw,
        limit_kw=limit_kw,
        price_eur_mwh=price_eur_mwh,
        fixed_eur=0.0,
        baseline_kw=baseline_kw,
        baseline_method=party.baseline_method,
        buyers={},
        market=market,
    )


def orders_of(
    case: Case,
    result: Result,
    assets: Mapping[str, tuple[Asset, Floats]],
    sellers: Mapping[str, Seller],
    buyers: Callable[[str, int, bool], dict[str, float]],
    task: RoundSpec,
) -> Iterator[Order]:
    """`assets` come with their baselines. `buyers` gives the shares for a node, a step and whether it is upward."""

    def order(seller: Asset | Offer, step: int, power_kw: float, price_eur_mwh: float, **terms: float | None) -> Order:
        made = new_order(
            case.day.date, step, seller, sellers[seller.name], task.market, power_kw, price_eur_mwh, **terms
        )
        return replace(made, round=task.round, buyers=buyers(seller.node, step, power_kw > 0))

    shares = baseline_intervals(case, plans_of(case, result.awards))
    for call in (call for call in result.calls if call.power_kw):
        asset, baseline_kw = assets[call.asset]
        # No inverter feeds in more than its rating.
        bounds_kw = np.minimum(shares[call.offer][:, call.step] * baseline_kw[call.step], asset.rated_kw)
        low_kw, high_kw = sorted(bounds_kw.tolist())
        terms = {"limit_kw": call.limit_kw, "baseline_kw": float(baseline_kw[call.step])}
        ordered = order(asset, call.step, call.power_kw, asset.price_eur_mwh, **terms)
        yield replace(ordered, baseline_low_kw=round(low_kw, 4), baseline_high_kw=round(high_kw, 4))
    pools, called = {pool.name for pool in case.pools}, {(award.offer, award.step) for award in result.awards}
    for award in result.awards:
        offer = case.offers_by_name[award.offer]
        if award.offer not in pools and (mode := mode_of(offer, award)):
            fixed_eur = 0.0 if (award.offer, award.step - 1) in called else offer.fixed_price_eur
            price_eur_mwh, known_kw = float(mode.price_eur_mwh[award.step]), sellers[offer.name].baselines_kw
            ordered = order(offer, award.step, award.power_kw, price_eur_mwh, baseline_kw=known_kw.get(award.step))
            yield replace(ordered, fixed_eur=fixed_eur)
