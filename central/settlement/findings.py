"""One seller's day against its meter. Powers are whole watts and prices millionths of a euro, so that all is exact."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from math import isnan
from typing import NamedTuple

from central.market.order import BaselineMethod, Order
from central.settlement.baselines import Frozen, SellerMeter, meter_before_w, runs
from central.settlement.limits import SHORT_CALL_STEPS, Limit, LimitOutcome, judge_limits
from central.settlement.terms import SettlementSettings


class DeliveryFinding(NamedTuple):
    """One quarter hour. `ordered_w`, `baseline_w` and `metered_w` are signed; `fixed_ueur` is what was earned."""

    step: int
    method: BaselineMethod
    ordered_w: int
    baseline_w: int | None
    metered_w: int | None
    price_ueur_mwh: int
    penalty_ueur_mwh: int
    fixed_ueur: int
    # With a limit, the next three are its `LimitOutcome`, and the baseline moves no money.
    limit_w: int | None = None
    kept: bool | None = None
    paid_w: int | None = None
    breach_w: int | None = None
    # The seller's data was still missing when the correction window ended.
    lapsed: bool = False

    @property
    def is_verified(self) -> bool:
        return (self.moved_w if self.limit_w is None else self.kept) is not None

    @property
    def moved_w(self) -> int | None:
        """The change from the baseline in the ordered direction, if both are known."""
        if self.metered_w is None or self.baseline_w is None:
            return None
        return self.metered_w - self.baseline_w if self.ordered_w > 0 else self.baseline_w - self.metered_w

    @property
    def split_w(self) -> tuple[int, int]:
        """What was delivered, and the deficiency, which without a limit can exceed the order."""
        if self.limit_w is not None:
            return self.paid_w or 0, self.breach_w or 0
        ordered_w = abs(self.ordered_w)
        if (moved_w := self.moved_w) is None:
            return 0, ordered_w if self.lapsed else 0
        return min(max(moved_w, 0), ordered_w), max(ordered_w - moved_w, 0)


@dataclass(frozen=True)
class Evidence:
    """All that is known of a seller besides its orders. The irradiance is by step."""

    meter: SellerMeter
    frozen: Frozen | None
    irradiance_w_m2: Mapping[int, float]
    day_steps: int
    # An asset's, when it was first ordered for the day.
    rated_w: int
    # The steps whose readings say that the limit was lifted for the owner's sake. Few sellers need them.
    protected: Callable[[], set[int]]


def by_step(orders: Iterable[Order]) -> dict[int, list[Order]]:
    """One seller's standing orders, which must come by step and round. Those of a step are one quantity."""
    standing: dict[int, list[Order]] = {}
    for order in orders:
        if not order.withdrawn:
            standing.setdefault(order.step, []).append(order)
    return {step: together for step, together in standing.items() if _ordered_w(together)}


def examine(
    orders: Mapping[int, Sequence[Order]], evidence: Evidence, terms: SettlementSettings, *, is_final: bool = False
) -> list[DeliveryFinding]:
    """`orders` come from `by_step`. A day `is_final` when its correction window has ended."""
    metered_w, findings = evidence.meter.powers_w(orders), []
    is_final = is_final and terms.demands_all_data
    limits = limits_of(orders) if terms.pays_for_limits else {}
    outcomes = _outcomes(limits, metered_w, evidence, terms, is_final)
    for call in runs(orders):
        # Markets add to each other's calls, so each step keeps the method that it was sold with.
        held = [step for step in call if orders[step][0].baseline_method is BaselineMethod.METER_BEFORE]
        # Where the baseline sets the pay, a seller could raise it by leaving out the low steps.
        needs_all = terms.demands_all_data and call[0] not in limits
        held_w = meter_before_w(call[0], evidence.meter, terms.meter_before_steps, needs_all) if held else None
        of_call = []
        for step in call:
            together = orders[step]
            method, baseline_w = (
                (BaselineMethod.METER_BEFORE, held_w) if step in held else _baseline(together[0], evidence)
            )
            price = _price_ueur_mwh(together)
            factor = terms.breach_factor if step in limits else terms.penalty_factor
            penalty = _penalty_ueur_mwh(price, terms.penalty_eur_mwh, factor)
            measured = (step, method, _ordered_w(together), baseline_w, metered_w.get(step), price, penalty, 0)
            if outcome := outcomes.get(step):
                lapsed = outcome.kept is None and outcome.breach_w > 0
                of_call.append(DeliveryFinding(*measured, limits[step].limit_w, *outcome, lapsed))
            else:
                # Only meter-before is made of the seller's own data. Any other baseline is the platform's to have.
                is_owed = step in held if baseline_w is None else step not in metered_w
                of_call.append(DeliveryFinding(*measured, lapsed=is_final and is_owed))
        findings += _with_fixed_prices(of_call, orders)
    return findings


def limits_of(orders: Mapping[int, Sequence[Order]]) -> dict[int, Limit]:
    """Of several orders in a step, the device gets the lowest limit. A schedule offer has none."""
    return {
        step: Limit(_ordered_w(together), round(1000 * min(limits_kw)))
        for step, together in orders.items()
        if (limits_kw := [order.limit_kw for order in together if order.limit_kw is not None])
    }


def _outcomes(
    limits: Mapping[int, Limit],
    metered_w: Mapping[int, int],
    evidence: Evidence,
    terms: SettlementSettings,
    is_final: bool,
) -> dict[int, LimitOutcome]:
    def judged(standing: Mapping[int, Limit]) -> dict[int, LimitOutcome]:
        # Reading the whole day is slow for a large fleet, and can only matter where a device drew above its limit.
        needs_day = any(
            standing[step].flow_w(metered_w[step]) > standing[step].limit_w + terms.limit_tolerance_w
            for call in runs(standing)
            if len(call) <= SHORT_CALL_STEPS
            for step in metered_w.keys() & call
        )
        known_w = evidence.meter.powers_w(range(evidence.day_steps)) if needs_day else metered_w
        return judge_limits(standing, known_w, evidence.rated_w, terms, is_final=is_final)

    outcomes = judged(limits)
    # Nobody is fined for a cold room, or for an opt-out that a gateway which was cut off could tell of only late.
    if any(outcome.breach_w for outcome in outcomes.values()) and (excused := evidence.protected() & limits.keys()):
        standing = {step: limit for step, limit in limits.items() if step not in excused}
        return judged(standing) | dict.fromkeys(excused, LimitOutcome(None, 0, 0))
    return outcomes


@lru_cache(maxsize=4096)
def millionths(amount: float) -> int:
    """Of the decimal that was written, not of the binary fraction that stands for it."""
    return round(Decimal(str(amount)).scaleb(6))


def _ordered_w(together: Sequence[Order]) -> int:
    return round(1000 * sum([order.power_kw for order in together]))


def _baseline(order: Order, evidence: Evidence) -> tuple[BaselineMethod, int | None]:
    """The nominated one stands in where there was too little history at the gate."""
    frozen = evidence.frozen
    if frozen is None or frozen.method is not order.baseline_method or isnan(frozen.values[order.step]):
        return BaselineMethod.NOMINATED, None if order.baseline_kw is None else round(1000 * order.baseline_kw)
    value = float(frozen.values[order.step])
    if frozen.rated_w is None:
        return frozen.method, round(value)
    sun_w_m2 = evidence.irradiance_w_m2.get(order.step)
    return frozen.method, None if sun_w_m2 is None else min(round(value * sun_w_m2), frozen.rated_w)


def _price_ueur_mwh(together: Sequence[Order]) -> int:
    if len(together) == 1:
        return millionths(together[0].price_eur_mwh)
    sizes = [millionths(abs(order.power_kw)) for order in together]
    cost = sum(size * millionths(order.price_eur_mwh) for size, order in zip(sizes, together, strict=True))
    return round(Decimal(cost) / sum(sizes))


@lru_cache(maxsize=4096)
def _penalty_ueur_mwh(price_ueur_mwh: int, fixed_eur_mwh: float | None, factor: float) -> int:
    return round(price_ueur_mwh * Decimal(str(factor))) if fixed_eur_mwh is None else millionths(fixed_eur_mwh)


def _with_fixed_prices(call: list[DeliveryFinding], orders: Mapping[int, Sequence[Order]]) -> list[DeliveryFinding]:
    """A fixed price is earned in the share in which the call is delivered, from its step to the call's end."""
    for index, finding in enumerate(call):
        if fixed_ueur := sum([millionths(order.fixed_eur) for order in orders[finding.step]]):
            delivered_w = sum(each.split_w[0] for each in call[index:])
            ordered_w = sum(abs(each.ordered_w) for each in call[index:])
            call[index] = finding._replace(fixed_ueur=round(Decimal(fixed_ueur * delivered_w) / ordered_w))
    return call
