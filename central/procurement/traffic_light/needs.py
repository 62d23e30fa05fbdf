"""What an outlook still asks for, once the standing orders of all markets are taken off."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from central.assets.restrictions import Rebound
from central.assets.units import DOWN, UP, Floats
from central.market.case import Case
from central.market.checks.accounts import Accounts
from central.market.demand import Component, Problem
from central.market.marketplace import Direction, Lack
from central.market.offer import Offer
from central.market.order import Order
from central.market.outlook import Quarter
from central.market.settings import MarketSettings
from central.orders.residual_case import accounts_of
from protocol.day import DeliveryDay


def case_of(day: DeliveryDay, quarters: Iterable[Quarter], settings: MarketSettings) -> Case:
    """Without offers. The quarter hours must be the day's."""
    demands: dict[Component, dict[int, float]] = defaultdict(dict)
    rooms: dict[Component, dict[tuple[int, int], float]] = defaultdict(dict)
    effectivity: dict[Component, dict[str, Floats]] = {}
    for quarter in quarters:
        step = day.step_of(quarter.start)
        for each in quarter.conditions:
            if each.demand:
                demands[each.component][step] = each.demand
            for sign, room in ((UP, each.rise), (DOWN, each.fall)):
                # Where the value has to move the other way, the demand already says so.
                if room is not None and each.demand * sign >= 0:
                    rooms[each.component][step, sign] = room
            by_node = effectivity.setdefault(each.component, defaultdict(lambda: np.zeros(day.steps)))
            for node, value in each.effectivity.items():
                by_node[node][step] = value
    penalties = (settings.under_penalty, settings.over_penalty)
    problems = tuple(Problem(each, demands[each], *penalties, headroom=rooms[each]) for each in effectivity)
    return Case(day, (), problems, {each: dict(by_node) for each, by_node in effectivity.items()}, settings)


def nodes_of(quarters: Iterable[Quarter]) -> set[str]:
    return {node for quarter in quarters for condition in quarter.conditions for node in condition.effectivity}


def accounts_beside(case: Case, orders: Iterable[Order], rebounds: Mapping[str, Rebound]) -> Accounts:
    sellers = tuple(Offer(name, "", (), rebound=rebound) for name, rebound in rebounds.items())
    return accounts_of(replace(case, offers=sellers), (), orders)


def lacks_of(case: Case, accounts: Accounts) -> dict[int, list[Lack]]:
    """By step. Where orders or their rebound go past the headroom, that is a lack too."""
    rooms = {problem.component: problem.headroom for problem in case.problems}
    lacks = defaultdict(list)
    for each in accounts.shortfalls:
        moved, room = accounts.relief[each.component][each.step], rooms[each.component]
        tighter = min((room.get((each.step, sign), np.inf) - sign * moved, sign) for sign in (UP, DOWN))[1]
        amount = np.copysign(each.missing, each.demand or -tighter)
        lacks[each.step].append(Lack(*each.component, round(float(amount), 6)))
    return lacks


def helpers(quarter: Quarter, lacks: Iterable[Lack], least_share: float) -> Iterator[tuple[str, Direction]]:
    """The nodes that can do something about a lack, and which way."""
    effects = {condition.component: condition.effectivity for condition in quarter.conditions}
    for lack in lacks:
        by_node = effects[lack.component]
        least = least_share * max(map(abs, by_node.values()), default=0.0)
        for node, value in by_node.items():
            if value and abs(value) >= least:
                yield node, Direction.UP if value * lack.amount > 0 else Direction.DOWN
