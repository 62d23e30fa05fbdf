"""What a check has understood. The totals are in the file's own units, so that a slip of 1000 shows."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from central.assets.asset import Asset
from central.assets.units import DOWN, UP
from central.market.areas import Area, Terms
from central.market.book import TICKS_PER_EUR_MWH, Book
from central.market.demand import Problem
from central.market.network import DcNetwork
from central.market.offer import Offer
from protocol.day import STEP_H, DeliveryDay

Facts = dict[str, str]
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class Summary:
    """`unchecked` is what only other files could show."""

    kind: str
    facts: Facts = field(default_factory=dict)
    unchecked: Sequence[str] = ()
    warnings: Sequence[str] = ()


def amount(value: float) -> str:
    """Without a thousands mark or an exponent, which are what the reader came to be sure about."""
    return np.format_float_positional(value + 0.0, precision=6, fractional=False, trim="-")


def span(values: Iterable[float], unit: str) -> str:
    if not (known := [value for value in values if np.isfinite(value)]):
        return "none"
    return f"{' to '.join(dict.fromkeys(map(amount, (min(known), max(known)))))} {unit}"


def named(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(distinct[:_NAMES_SHOWN]) + ", ..." * (len(distinct) > _NAMES_SHOWN)
    return f"{len(distinct)} ({shown})" if distinct else "none"


def period(starts: Collection[datetime], timezone: str) -> str:
    if not starts:
        return "none"
    first, last = (each.astimezone(ZoneInfo(timezone)).isoformat(" ", "minutes") for each in (min(starts), max(starts)))
    return f"{len(set(starts))}, starting from {first} to {last}"


def day_facts(day: DeliveryDay) -> Facts:
    return {"Day": f"{day.date} in {day.timezone}, {day.steps} quarter hours"}


def offer_facts(offers: Sequence[Offer]) -> Facts:
    facts = {"Offers": named(offer.name for offer in offers), "Nodes": named(offer.node for offer in offers)}
    for sign, label in ((UP, "Power+"), (DOWN, "Power-")):
        by_offer = [modes for offer in offers if (modes := [mode for mode in offer.modes if mode.sign == sign])]
        if by_offer:
            total_kw = np.sum([np.max([mode.high_kw for mode in modes], axis=0) for modes in by_offer], axis=0)
            prices = np.concatenate([mode.price_eur_mwh[mode.high_kw > 0] for modes in by_offer for mode in modes])
            facts[label] = (
                f"{amount(total_kw.sum() * STEP_H)} kWh in {np.count_nonzero(total_kw)} quarter hour(s), "
                f"at most {amount(total_kw.max())} kW, for {span(np.unique(prices), 'EUR/MWh')}"
            )
    return facts


def demand_facts(problems: Sequence[Problem]) -> Facts:
    facts = {"Problems": named(str(problem.component) for problem in problems)}
    for kind in ("current", "voltage"):
        if own := [problem for problem in problems if problem.component.kind == kind and problem.demand]:
            wanted = span((value for problem in own for value in problem.demand.values()), own[0].component.unit)
            steps = len({step for problem in own for step in problem.demand})
            facts[kind.capitalize()] = f"changes of {wanted} wanted, in {steps} quarter hour(s)"
    return facts


def asset_facts(assets: Sequence[Asset]) -> Facts:
    if not assets:
        return {"Assets": "none"}
    kinds = ", ".join(f"{count} {kind.value}" for kind, count in Counter(asset.kind for asset in assets).items())
    ratings_kw = [asset.rated_kw for asset in assets]
    return {
        "Assets": f"{kinds}, at {len({asset.gateway for asset in assets})} gateway(s)",
        "Ratings": f"{span(ratings_kw, 'kW')}, {amount(sum(ratings_kw))} kW in all",
        "Their prices": span((asset.price_eur_mwh for asset in assets), "EUR/MWh"),
    }


def network_facts(network: DcNetwork) -> Facts:
    limits = span((line.limit_kw for line in network.lines), "kW")
    return {"Network": f"{network.size} buses, {len(network.lines)} lines; limits: {limits}"}


def bid_facts(book: Book) -> Facts:
    periods = len({leg.period for leg in book.legs.values()})
    facts = {"Periods": f"{periods} with bids, each of {book.period_min} min"}
    for label, is_offer in (("Offers", True), ("Requests", False)):
        legs = [leg for leg in book.legs.values() if leg.is_offer == is_offer]
        mwh = amount(float(book.mwh(sum(leg.power_w for leg in legs))))
        prices = span((leg.price / TICKS_PER_EUR_MWH for leg in legs), "EUR/MWh")
        facts[label] = f"{len(legs)}, of {mwh} MWh in all, for {prices}" if legs else "none"
    return facts


def terms_facts(terms: Terms) -> Facts:
    return day_facts(terms.day) | {
        "Steps": f"{terms.steps[0]} to {terms.steps[-1]}",
        "Wholesale": span(terms.wholesale_eur_mwh, "EUR/MWh"),
        "Imbalance": span(terms.imbalance_kw, "kW"),
        "Areas": named(terms.areas),
        "Ties": f"{len(terms.ties)}; limits: {span((tie.limit_kw for tie in terms.ties), 'kW')}",
    }


def area_facts(area: Area) -> Facts:
    up, down = (amount(sum(agent.room_kw[side].sum() for agent in area.agents) * STEP_H) for side in (0, 1))
    return {
        f"Area {area.name}": f"{area.network.size} buses, {len(area.agents)} agents; bids of {up} kWh up, {down} down"
    }
