"""What is left of a day's case beside the orders that stand: the demand still open, and what sellers can still give."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from central.assets.asset import Asset
from central.assets.restrictions import Rebound, Restrictions, calls_of
from central.assets.units import DOWN, MWH_PER_KW_STEP, UP, Floats
from central.market.case import Case
from central.market.checks.accounts import Accounts, draw_up
from central.market.demand import Component, Problem
from central.market.offer import Mode, Offer
from central.market.order import LEAST_UNMET, Market, Order, Relief
from central.orders.round_files import RoundSpec
from central.pooling.pools import with_pools
from protocol.day import STEP_H

# A pool's rebound is a little different when it is summed up from its members' orders.
_NOISE_SHARE = 0.001
# A provider, a node and a sign.
_Place = tuple[str | None, str, int]


def remaining_case(
    case: Case, assets: Sequence[Asset], baseline_kw: Floats, standing: Sequence[Order], task: RoundSpec
) -> Case:
    """`case` is the day's, before pooling. Any result of the remainder keeps the restrictions with `standing`."""
    accounts = accounts_of(case, assets, standing)
    problems = tuple(rest_of_problem(each, accounts, task.first_step) for each in case.problems)
    return with_sellers_left(replace(case, problems=problems), assets, baseline_kw, standing, task)


def with_sellers_left(
    case: Case, assets: Sequence[Asset], baseline_kw: Floats, standing: Sequence[Order], task: RoundSpec
) -> Case:
    """The case with what its offers and the pooled `assets` may still do, whichever market `standing` came from."""
    orders, elsewhere_kw = _by_seller(standing), _sold_under_other_names_kw(case, standing)
    excluded = {seller for seller, step in task.first_steps.items() if step >= case.day.steps}

    def free_steps(name: str, limits: Restrictions, is_linked: bool) -> NDArray[np.bool_]:
        is_free = np.arange(case.day.steps) >= max(task.first_step, task.first_steps.get(name, 0))
        own = [order.step for order in orders.get(name, ())]
        # Calls that touch would be one call, of a length and a price that neither clearing has seen.
        for steps, pause in (
            (own, max(limits.pause_steps, 1)),
            (task.neighbouring_steps.get(name, ()), limits.pause_steps),
        ):
            for step in steps if is_linked else ():
                is_free[max(step - pause, 0) : max(step + pause + 1, 0)] = False
        return is_free

    offers = []
    for offer in (each for each in case.offers if each.name not in excluded):
        # A yellow call that continues another is not paid its lump sum again, so those may touch.
        is_priced = bool(offer.fixed_price_eur) and task.market is Market.DAY_AHEAD
        is_linked = offer.restrictions.link_steps or is_priced or offer.rebound is not None
        is_free = free_steps(offer.name, offer.restrictions, is_linked)
        offers.append(_less(_rest_of_offer(offer, orders.get(offer.name, ()), is_free), elsewhere_kw))

    rows = [row for row, asset in enumerate(assets) if asset.name not in excluded]
    left_kw, left = baseline_kw[rows], []
    for asset, own_kw in zip((assets[row] for row in rows), left_kw, strict=True):
        is_linked = asset.restrictions.link_steps or asset.rebound is not None
        for order in orders.get(asset.name, ()):
            # A capped plant can be capped further, from its present limit down.
            own_kw[order.step] = min(own_kw[order.step], order.limit_kw or 0.0) if order.power_kw < 0 else 0.0
        own_kw[~free_steps(asset.name, asset.restrictions, is_linked)] = 0.0
        left.append(replace(asset, restrictions=_rest_of(asset.restrictions, orders.get(asset.name, ()))))

    settings = case.settings
    if settings.max_cost_per_step is not None:
        spent_eur = _most_spent_eur(order for order in standing if order.step >= task.first_step)
        settings = settings.model_copy(update={"max_cost_per_step": max(settings.max_cost_per_step - spent_eur, 0.0)})
    return with_pools(replace(case, offers=tuple(offers), settings=settings), left, left_kw)


def accounts_of(case: Case, assets: Sequence[Asset], orders: Iterable[Order]) -> Accounts:
    """What the orders do to the grid, as far as they are still counted on. Its money means nothing."""
    rebounds = {each.name: each.rebound for each in assets} | {each.name: each.rebound for each in case.offers}
    nothing = np.zeros(case.day.steps)
    modes = {sign: Mode(sign, None, nothing, nothing, nothing) for sign in (UP, DOWN)}
    offers, plans = [], {}
    for name, own in _by_seller(order for order in orders if order.counted_share).items():
        power_kw: dict[int, float] = defaultdict(float)
        for order in own:
            power_kw[order.step] += order.power_kw * order.counted_share
        plans[name] = {step: (modes[UP if kw > 0 else DOWN], abs(kw)) for step, kw in power_kw.items()}
        offers.append(Offer(name, own[0].node, (), rebound=_rebound(rebounds.get(name), own)))
    # What is open counts in amperes, also for a problem that is only of use when wholly met.
    problems = tuple(replace(each, partial_fulfillment=True) for each in case.problems)
    accounts = draw_up(replace(case, offers=tuple(offers), problems=problems, pools=()), plans)
    worth_telling = (
        each for each in accounts.shortfalls if each.missing > LEAST_UNMET + _NOISE_SHARE * abs(each.demand)
    )
    return replace(accounts, shortfalls=tuple(worth_telling))


def relief_of(case: Case, accounts: Accounts, component: Component, buyer: str) -> Relief:
    """With the effect of every node, since another market may yet buy at any."""
    demand, unmet = np.zeros((2, case.day.steps))
    rooms: dict[tuple[int, int], float] = {}
    # A component may be listed more than once, for different steps.
    for problem in (each for each in case.problems if each.component == component):
        demand[list(problem.demand)] = list(problem.demand.values())
        rooms |= {key: min(room, rooms.get(key, room)) for key, room in problem.headroom.items()}
    for shortfall in (each for each in accounts.shortfalls if each.component == component):
        unmet[shortfall.step] = max(unmet[shortfall.step], shortfall.missing)
    effects = {
        node: (effect if np.ptp(effect) else effect[:1]).tolist()
        for node, effect in case.effectivity.get(component, {}).items()
        if effect.any()
    }
    ordered = accounts.relief[component].round(6).tolist()
    headroom = tuple((step, sign, room) for (step, sign), room in rooms.items() if np.isfinite(room))
    return Relief(buyer, component, demand.tolist(), ordered, unmet.round(4).tolist(), effects, headroom)


def _rebound(rebound: Rebound | None, orders: Sequence[Order]) -> Rebound | None:
    """An asset makes up all that it was kept from, which is more than the firm part that was ordered."""
    if rebound is None or orders[0].gateway is None:
        return rebound
    held_kw = {order.step: abs(order.baseline_kw or 0.0) - (order.limit_kw or 0.0) for order in orders}
    return replace(rebound, share=rebound.share * sum(held_kw.values()) / sum(abs(order.power_kw) for order in orders))


def _rest_of(limits: Restrictions, orders: Iterable[Order]) -> Restrictions:
    steps = {order.step for order in orders}

    def less(most: int | None, used: int) -> int | None:
        return None if most is None else max(most - used, 0)

    return replace(
        limits,
        max_calls=less(limits.max_calls, len(calls_of(steps))),
        max_total_steps=less(limits.max_total_steps, len(steps)),
    )


def _rest_of_offer(offer: Offer, orders: Sequence[Order], is_free: NDArray[np.bool_]) -> Offer:
    called_kw = np.zeros(len(is_free))
    for order in orders:
        called_kw[order.step] += order.power_kw
    modes = []
    for mode in offer.modes:
        # Only a continuous call can be topped up, and only in its own direction.
        is_open = is_free & ((called_kw == 0) | ((mode.sign * called_kw > 0) & (mode.level_percent is None)))
        high_kw = np.where(is_open, np.maximum(mode.high_kw - np.abs(called_kw), 0.0), 0.0)
        modes.append(
            replace(mode, high_kw=high_kw, low_kw=np.where(called_kw == 0, np.minimum(mode.low_kw, high_kw), 0))
        )
    energy_kwh = {
        sign: np.maximum(limit_kwh - np.cumsum(np.maximum(sign * called_kw, 0.0)) * STEP_H, 0.0)
        for sign, limit_kwh in offer.energy_limits_kwh.items()
    }
    modes = [mode for mode in modes if mode.high_kw.any()]
    return replace(
        offer, modes=tuple(modes), restrictions=_rest_of(offer.restrictions, orders), energy_limits_kwh=energy_kwh
    )


def _sold_under_other_names_kw(case: Case, standing: Iterable[Order]) -> dict[_Place, Floats]:
    """A provider's orders for a unit that is not on offer here. It may be one of those that are, renamed."""
    offered = {offer.name for offer in case.offers if offer.modes}
    sold_kw: dict[_Place, Floats] = defaultdict(lambda: np.zeros(case.day.steps))
    for order in standing:
        if order.gateway is None and order.seller not in offered:
            sold_kw[order.payee, order.node, UP if order.power_kw > 0 else DOWN][order.step] += abs(order.power_kw)
    return dict(sold_kw)


def _less(offer: Offer, sold_kw: dict[_Place, Floats]) -> Offer:
    """Takes what it can off the offer, and that off `sold_kw`, so that each kW is taken off once."""
    modes, taken_kw = [], dict[_Place, Floats]()
    for mode in offer.modes:
        if (place := (offer.provider, offer.node, mode.sign)) not in sold_kw:
            modes.append(mode)
            continue
        taken_kw[place] = np.maximum(taken_kw.get(place, 0.0), np.minimum(mode.high_kw, sold_kw[place]))
        high_kw = np.where(mode.high_kw - sold_kw[place] >= mode.low_kw, mode.high_kw - sold_kw[place], 0.0)
        if high_kw.any():
            modes.append(replace(mode, high_kw=high_kw, low_kw=np.minimum(mode.low_kw, high_kw)))
    for place, kw in taken_kw.items():
        sold_kw[place] -= kw
    return replace(offer, modes=tuple(modes))


def rest_of_problem(problem: Problem, accounts: Accounts, first_step: int) -> Problem:
    relief = accounts.relief[problem.component].tolist()
    missing = {
        each.step: each.missing for each in accounts.shortfalls if each.component == problem.component and each.demand
    }
    demand, headroom = {}, {key: max(room - key[1] * relief[key[0]], 0.0) for key, room in problem.headroom.items()}
    for step, wanted in problem.demand.items():
        sign = UP if wanted > 0 else DOWN
        if step in missing:
            demand[step] = sign * missing[step]
        else:
            # A replacement's rebound must not undo what is met.
            headroom[step, -sign] = max(sign * relief[step] - abs(wanted), 0.0)
    return replace(
        problem,
        demand={step: wanted for step, wanted in demand.items() if step >= first_step},
        headroom={key: room for key, room in headroom.items() if key[0] >= first_step},
    )


def _most_spent_eur(orders: Iterable[Order]) -> float:
    spent_eur: dict[int, float] = defaultdict(float)
    for order in orders:
        spent_eur[order.step] += abs(order.power_kw) * MWH_PER_KW_STEP * order.price_eur_mwh + order.fixed_eur
    return max(spent_eur.values(), default=0.0)


def _by_seller(orders: Iterable[Order]) -> Mapping[str, list[Order]]:
    by_seller = defaultdict(list)
    for order in orders:
        by_seller[order.seller].append(order)
    return by_seller
