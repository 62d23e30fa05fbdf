"""One marketplace's clearing, in a process of its own. Its argument is the folder with its files."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from central.assets.asset import Asset
from central.assets.restrictions import calls_of, steps_at_least
from central.assets.units import DOWN, UP, Floats
from central.assets.weather import Weather
from central.cases import day_ahead
from central.formats.day_ahead.assets import read_baselines
from central.formats.day_ahead.offers import read_offers
from central.formats.weather import read_weather
from central.market.case import Case
from central.market.demand import Problem
from central.market.marketplace import Direction, Lack, YellowOffer
from central.market.offer import DEFAULT_MIN_KW, Mode, Offer
from central.market.order import BaselineMethod, Market, Order
from central.orders import round_files as files
from central.orders.awards import orders_of
from central.orders.residual_case import rest_of_problem, with_sellers_left
from central.orders.round_files import ORDER, TASK, TENDER_ROUND, Seller
from central.pooling.forecast import expected_with_risk
from central.procurement.record_files import read_records
from central.procurement.traffic_light import needs
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError


def clear_closing(folder: Path) -> None:
    orders = _Clearing(folder).orders()
    (folder / files.BOUGHT_FILE).write_bytes(b"".join(ORDER.dump_json(order) + b"\n" for order in orders))


class _Clearing:
    def __init__(self, folder: Path) -> None:
        self._task = TASK.validate_json((folder / files.TASK_FILE).read_bytes())
        self._closing = closing = TENDER_ROUND.validate_json((folder / files.CLOSING_FILE).read_bytes())
        self._standing = [ORDER.validate_json(one) for one in (folder / files.STANDING_FILE).read_bytes().splitlines()]
        day = DeliveryDay(closing.day, closing.settings.timezone)
        self._assets = [contract.asset for contract in closing.contracts]
        bids, weather, reported_kw = _read(folder / "case", day, self._assets)
        records, settings = read_records(folder / files.RECORDS_FOLDER, day), closing.settings.pooling
        self._baseline_kw, risk = expected_with_risk(self._assets, day, weather, reported_kw, records, settings)
        by_seller = defaultdict(list)
        for offer in closing.offers:
            by_seller[offer.seller].append(offer)
        offers = tuple(_as_offer(day, own, bids.get(seller)) for seller, own in sorted(by_seller.items()))
        self._case = replace(needs.case_of(day, closing.quarters, closing.settings), offers=offers, risk=risk)
        sellers: list[Asset | Offer] = [*self._assets, *offers]
        self._rebounds = closing.rebounds | {each.name: each.rebound for each in sellers if each.rebound}

    def orders(self) -> list[Order]:
        has_renewables = any(each.curtails for each in self._case.offers)
        has_renewables |= any(asset.kind.rules.is_renewable for asset in self._assets)
        spares = self._closing.marketplace.spare_renewables and has_renewables
        return list(self._on_their_terms(self._buy_sparingly() if spares else self._buy([], None, 1)))

    def _buy_sparingly(self) -> list[Order]:
        """Renewables give only what the others cannot. A weight on their price would not spare one that asks 0."""
        others = self._buy([], False, 1 / 3)
        if not (curtailed := self._buy(others, True, 1 / 3)):
            return others
        # A plant is capped in steps, which may make some of the others needless.
        fewer = self._buy(curtailed, False, 1 / 3)
        return curtailed + min(fewer, others, key=lambda orders: self._missing(curtailed + orders))

    def _missing(self, bought: list[Order]) -> float:
        accounts = needs.accounts_beside(self._case, self._standing + bought, self._rebounds)
        return sum(each.missing for each in accounts.shortfalls)

    def _buy(self, bought: list[Order], curtails: bool | None, time_share: float) -> list[Order]:
        closing, task, standing = self._closing, self._task, self._standing + bought
        accounts = needs.accounts_beside(self._case, standing, self._rebounds)
        lacks = needs.lacks_of(self._case, accounts)
        wanted = {step: lacks[step] for step in closing.steps if step in lacks and step >= task.first_step}
        if not wanted:
            return []
        problems = (_only(wanted, rest_of_problem(each, accounts, task.first_step)) for each in self._case.problems)
        case = replace(self._case, problems=tuple(problems))
        case = _narrowed(with_sellers_left(case, self._assets, self._baseline_kw, standing, task), curtails)
        method, time_limit_s = closing.marketplace.method, task.time_limit_s * time_share
        result = day_ahead.clear(case, method=method, gap=task.gap, time_limit_s=time_limit_s)
        assets = {asset.name: (asset, kw) for asset, kw in zip(self._assets, self._baseline_kw, strict=True)}
        sellers = {each.asset.name: Seller(each.payee, each.owner, each.baseline_method) for each in closing.contracts}
        sellers |= {each.seller: Seller(each.provider, None, BaselineMethod.NOMINATED) for each in closing.offers}
        return list(orders_of(case, result, assets, sellers, lambda *_: {closing.marketplace.grid_operator: 1.0}, task))

    def _on_their_terms(self, orders: list[Order]) -> Iterator[Order]:
        """With its offer's baseline, and as much of its lump sum as the call has not been awarded yet."""
        yield from (order for order in orders if order.gateway)
        earlier, bought = defaultdict(list), defaultdict(list)
        for order in self._standing:
            if order.market is Market.YELLOW:
                earlier[order.seller].append(order)
        for order in sorted(orders, key=lambda order: order.step):
            if not order.gateway:
                bought[order.seller].append(order)
        for seller, own in bought.items():
            for call in calls_of({order.step for order in earlier[seller] + own}):
                paid_eur = sum(order.fixed_eur for order in earlier[seller] if order.step in call)
                paid_eur += self._closing.continuing_eur.get(seller, 0.0) if 0 in call else 0.0
                for order in (each for each in own if each.step in call):
                    terms = self._closing.offer_behind(order).terms
                    due_eur = max(round(terms.lump_sum_eur - paid_eur, 9), 0.0)
                    paid_eur += due_eur
                    method = BaselineMethod.METER_BEFORE if terms.baseline_kw is None else BaselineMethod.NOMINATED
                    yield replace(order, fixed_eur=due_eur, baseline_kw=terms.baseline_kw, baseline_method=method)


def _read(
    folder: Path, day: DeliveryDay, assets: Sequence[Asset]
) -> tuple[dict[str, Offer], Weather | None, dict[str, Floats]]:
    """The day-ahead offers of the same units, the weather, and the assets' baselines."""
    faults: list[Fault] = []
    bids = read_offers(folder / "offers.csv", day, None, {}, faults)
    reported_kw = read_baselines(folder / "baselines.csv", day, assets, faults) if assets else {}
    weather = None
    if (folder / "weather.csv").exists():
        weather = read_weather(folder / "weather.csv", day, any(one.kind.rules.follows_sun for one in assets), faults)
    if faults:
        raise InputError(faults)
    return {bid.name: bid for bid in bids}, weather, reported_kw


def _as_offer(day: DeliveryDay, offers: Sequence[YellowOffer], bid: Offer | None) -> Offer:
    """One unit's offers. The limits and the rebound of its day-ahead offer hold here too."""
    series = {sign: np.zeros((3, day.steps)) for sign in (UP, DOWN)}
    for terms in (offer.terms for offer in offers):
        steps = slice(max(day.step_of(terms.start), 0), day.step_of(terms.end))
        least_kw = min(terms.min_kw or DEFAULT_MIN_KW, terms.max_kw)
        series[terms.direction.sign][:, steps] = [[least_kw], [terms.max_kw], [terms.price_eur_mwh]]
    first, all_terms = offers[0], [offer.terms for offer in offers]
    unit = bid or Offer(first.seller, first.terms.node, ())
    shortest = max(unit.restrictions.min_call_steps, *(steps_at_least(terms.min_call_h) for terms in all_terms))
    return replace(
        unit,
        node=first.terms.node,
        provider=first.provider,
        modes=tuple(Mode(sign, None, *own) for sign, own in series.items() if own[1].any()),
        restrictions=replace(unit.restrictions, min_call_steps=shortest),
        fixed_price_eur=max(terms.lump_sum_eur for terms in all_terms),
        curtails=any(each.direction is Direction.DOWN and (each.renewable or unit.curtails) for each in all_terms),
    )


def _only(wanted: dict[int, list[Lack]], problem: Problem) -> Problem:
    """Only these steps are bought for. What another lacks must not grow."""
    demand = {
        step: lack.amount for step, lacks in wanted.items() for lack in lacks if lack.component == problem.component
    }
    rooms = {**problem.headroom, **{(step, DOWN if left > 0 else UP): 0.0 for step, left in problem.demand.items()}}
    rooms = {(step, sign): room for (step, sign), room in rooms.items() if demand.get(step, 0.0) * sign >= 0}
    return replace(problem, demand=demand, headroom=rooms)


def _narrowed(case: Case, curtails: bool | None) -> Case:
    offers = {offer.name: offer for offer in case.offers if curtails in (None, offer.curtails)}
    return replace(case, offers=tuple(offers.values()), pools=tuple(one for one in case.pools if one.name in offers))


if __name__ == "__main__":
    clear_closing(Path(sys.argv[1]))
