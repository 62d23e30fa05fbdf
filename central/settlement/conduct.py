"""How sellers behave: baselines that rise before calls, and how far an asset can be relied on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean

from central.market.order import BaselineMethod, Order
from central.settlement.baselines import SellerMeter, clock_slots, runs
from central.settlement.findings import DeliveryFinding
from protocol.day import DeliveryDay

FLAG_REACH_DAYS = 7
_LEAST_USUAL_DAYS = 3
_LEAST_RISE_W = 200
# From three hours before a call to one hour before it.
_CALM_STEPS = range(-12, -4)

RELIABILITY_REACH_DAYS = 60
# An asset starts with as much credit as this many quarter hours of full delivery.
_TRUSTED_STEPS = 16


@dataclass(frozen=True)
class Flag:
    """A call, from `step` on, whose baseline lay well beyond what the seller usually does. It changes no money."""

    day: date
    seller: str
    step: int
    baseline_kw: float
    usual_kw: float
    detail: str

    @property
    def key(self) -> tuple[str, str, int]:
        return self.day.isoformat(), self.seller, self.step


def flag_rises(
    day: DeliveryDay, order: Order, findings: Iterable[DeliveryFinding], meter: SellerMeter, share: float
) -> list[Flag]:
    """`order` is any of the seller's. The seller has no hand in an irradiance baseline, so that is not looked at."""
    known = {f.step: f for f in findings if f.baseline_w is not None and f.method is not BaselineMethod.IRRADIANCE}
    flags, called = [], meter.called(range(FLAG_REACH_DAYS + 1)) if known else set()
    for call in runs(known):
        sign = 1 if known[call[0]].ordered_w > 0 else -1
        baseline_w = fmean(known[step].baseline_w or 0 for step in call)
        # The day that comes nearest to the baseline, so that a cold or sunny spell raises no flag.
        if len(means_w := _same_times_w(day, call, meter, called)) >= _LEAST_USUAL_DAYS:
            usual_w = min(means_w, key=lambda mean_w: sign * mean_w)
            compared = f"the most at this time on {len(means_w)} earlier days"
        else:
            calm_w = meter.powers_w(step for offset in _CALM_STEPS if (step := call[0] + offset) not in called)
            # PV rises every morning.
            if (order.gateway and sign < 0) or 2 * len(calm_w) < len(_CALM_STEPS):
                continue
            usual_w, compared = fmean(calm_w.values()), "the mean from three hours to one hour before the call"
        if sign * (usual_w - baseline_w) > max(share * abs(usual_w), _LEAST_RISE_W):
            baseline_kw, usual_kw = round(baseline_w) / 1000, round(usual_w) / 1000
            detail = f"the {known[call[0]].method} baseline is {baseline_kw:g} kW, and {compared} was {usual_kw:g} kW"
            flags.append(Flag(day.date, order.seller, call[0], baseline_kw, usual_kw, detail))
    return flags


def _same_times_w(day: DeliveryDay, call: Sequence[int], meter: SellerMeter, called: set[int]) -> list[float]:
    """The mean at the call's times of day, on each earlier day that was measured and not called then."""
    wanted = {clock_slots(day)[step] for step in call}
    days = [[s for s, slot in clock_slots(day, back + 1).items() if slot in wanted] for back in range(FLAG_REACH_DAYS)]
    days = [steps for steps in days if steps and called.isdisjoint(steps)]
    powers_w = meter.powers_w(step for steps in days for step in steps)
    measured = ([powers_w[step] for step in steps if step in powers_w] for steps in days)
    return [fmean(each_w) for each_w in measured if 2 * len(each_w) >= len(call)]


def performance(findings: Sequence[DeliveryFinding], orders: Mapping[int, Sequence[Order]]) -> tuple[int, float]:
    """The number of verified steps, and the share of them in which the limit was kept."""
    if all(finding.limit_w is None for finding in findings):
        return _performance_by_baseline(findings, orders)
    kept = [finding.kept is True for finding in findings if finding.kept is not None or finding.lapsed]
    return len(kept), fmean(kept) if kept else 1.0


def _performance_by_baseline(
    findings: Iterable[DeliveryFinding], orders: Mapping[int, Sequence[Order]]
) -> tuple[int, float]:
    """For a day with `FirstTerms`: the share of the relief that came, of all that the limit should have cut."""
    steps, asked_w, given_w = 0, 0, 0
    for finding in findings:
        if (moved_w := finding.moved_w) is not None:
            limits_kw = [order.limit_kw for order in orders[finding.step] if order.limit_kw is not None]
            cut_w = abs(finding.baseline_w or 0) - round(1000 * min(limits_kw)) if limits_kw else 0
            due_w = max(cut_w, abs(finding.ordered_w))
            steps, asked_w, given_w = steps + 1, asked_w + due_w, given_w + min(max(moved_w, 0), due_w)
    return steps, given_w / asked_w if steps else 1.0


def reliabilities(
    days: Iterable[tuple[int, Iterable[tuple[str, int, float]]]], half_life_days: float
) -> dict[str, float]:
    """`days` gives each one's age, and its assets with their `performance`. Old failures fade, called or not."""
    seen: dict[str, tuple[float, float]] = {}
    for age_days, performances in days:
        weight = 0.5 ** (age_days / half_life_days)
        for asset, steps, share in performances:
            asked, given = seen.get(asset, (_TRUSTED_STEPS, _TRUSTED_STEPS))
            seen[asset] = (asked + weight * steps, given + weight * steps * share)
    return {asset: round(given / asked, 3) for asset, (asked, given) in seen.items()}
