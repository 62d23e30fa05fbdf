"""How each problem of a day stands beside the orders of all markets."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from central.assets.units import Floats
from central.market.case import Case
from central.market.checks.accounts import Accounts
from central.market.demand import Component, Problem
from central.market.marketplace import Marketplace, Phase, Status
from central.market.order import Market, Relief
from central.orders.residual_case import relief_of
from central.platform.platform import Platform
from central.procurement.traffic_light import needs
from central.procurement.traffic_light.phases import rebounds_of
from protocol.day import DeliveryDay


def of_day(platform: Platform, day: DeliveryDay, buyer: str | None) -> list[Relief]:
    """The day-ahead problems, then each marketplace's. `None` is every grid operator."""
    store = platform.store
    reliefs = store.orders.reliefs(day.date, buyer)
    # They were stored by the last day-ahead round, which has not seen what was bought since.
    if reliefs and set(store.orders.rounds(day.date).values()) - {Market.DAY_AHEAD}:
        case = _case_of(platform, day, reliefs)
        accounts = _accounts(platform, case)
        reliefs = [relief_of(case, accounts, each.component, each.buyer) for each in reliefs]
    for marketplace in store.marketplaces.page(buyer):
        reliefs += _of_marketplace(platform, day, marketplace)
    return reliefs


def _of_marketplace(platform: Platform, day: DeliveryDay, marketplace: Marketplace) -> Iterator[Relief]:
    """An award is firm, so a component stays listed where its problem has gone since."""
    name, lights = marketplace.name, platform.store.phases.between(marketplace.name, day.start, day.end)
    trusted = {light.start for light in lights if light.status is not Status.TOO_FEW_FORECASTS}
    traded = [day.step_of(light.start) for light in lights if light.phase is not Phase.GREEN]
    quarters = (each for each in platform.store.phases.quarters(name, day.start, day.end) if each.start in trusted)
    case = needs.case_of(day, quarters, platform.settings.market)
    accounts = _accounts(platform, case)
    short = {each.component for each in accounts.shortfalls}
    for problem in case.problems:
        if problem.demand or problem.component in short or accounts.relief[problem.component][traded].any():
            yield replace(relief_of(case, accounts, problem.component, marketplace.grid_operator), marketplace=name)


def _accounts(platform: Platform, case: Case) -> Accounts:
    nodes = {node for by_node in case.effectivity.values() for node in by_node}
    orders = platform.store.orders.at_nodes(case.day.date, nodes) if nodes else []
    return needs.accounts_beside(case, orders, rebounds_of(platform, case.day, orders))


def _case_of(platform: Platform, day: DeliveryDay, reliefs: Iterable[Relief]) -> Case:
    settings, problems = platform.settings.market, []
    effectivity: dict[Component, Mapping[str, Floats]] = {}
    for each in reliefs:
        demand = {step: amount for step, amount in enumerate(each.demand) if amount}
        rooms = {(step, sign): room for step, sign, room in each.headroom}
        problems.append(Problem(each.component, demand, settings.under_penalty, settings.over_penalty, headroom=rooms))
        effectivity[each.component] = {node: np.broadcast_to(own, day.steps) for node, own in each.effects.items()}
    return Case(day, (), tuple(problems), effectivity, settings)
