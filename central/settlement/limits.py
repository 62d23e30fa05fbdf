"""Whether an asset kept its limits, and what it is paid for. That takes a measurement and no baseline."""

from collections.abc import Mapping
from typing import NamedTuple

from central.settlement.baselines import runs
from central.settlement.terms import SettlementSettings

_STEP_MIN = 15
# A call of up to so many steps has none in which the device is not being switched.
SHORT_CALL_STEPS = 2


class Limit(NamedTuple):
    """A positive `ordered_w` limits consumption to `limit_w`, and a negative one feed-in."""

    ordered_w: int
    limit_w: int

    def flow_w(self, metered_w: int) -> int:
        """A signed power, in the direction that is limited."""
        return -metered_w if self.ordered_w > 0 else metered_w


class LimitOutcome(NamedTuple):
    """`kept` is `None` without a measurement. `paid_w` earns the price, and `breach_w` costs the penalty."""

    kept: bool | None
    paid_w: int
    breach_w: int


def judge_limits(
    limits: Mapping[int, Limit],
    metered_w: Mapping[int, int],
    rated_w: int,
    terms: SettlementSettings,
    *,
    is_final: bool = False,
) -> dict[int, LimitOutcome]:
    """One asset's day, by step. `metered_w` is signed, and should hold the uncalled steps too.

    A call with a broken limit earns nothing, or a pump that ignores it would be paid whenever it happens to pause.
    Once the day `is_final`, a step without a measurement is a total failure.
    """
    outcomes: dict[int, LimitOutcome] = {}
    for call in runs(sorted(limits)):
        judged = {}
        for step in call:
            running_w = rated_w
            # The rating may include a backup heater, and a compressor could then run through a short call unnoticed.
            if len(call) <= SHORT_CALL_STEPS and step == call[-1]:
                running_w = min(max(map(limits[step].flow_w, metered_w.values()), default=0), rated_w)
            allowed_w = tolerance_w(step, limits, rated_w, running_w, terms)
            judged[step] = judge_step(limits[step], metered_w.get(step), allowed_w, is_final=is_final)
        is_broken = any(outcome.breach_w for outcome in judged.values())
        outcomes |= {step: outcome._replace(paid_w=0) for step, outcome in judged.items()} if is_broken else judged
    return outcomes


def judge_step(limit: Limit, metered_w: int | None, allowed_w: float, *, is_final: bool = False) -> LimitOutcome:
    """By itself, whatever happened in the rest of its call."""
    ordered_w = abs(limit.ordered_w)
    if metered_w is None:
        return LimitOutcome(None, 0, ordered_w if is_final else 0)
    excess_w = limit.flow_w(metered_w) - limit.limit_w
    return (
        LimitOutcome(True, ordered_w, 0) if excess_w <= allowed_w else LimitOutcome(False, 0, min(excess_w, ordered_w))
    )


def tolerance_w(
    step: int, limits: Mapping[int, Limit], rated_w: int, running_w: int, terms: SettlementSettings
) -> float:
    """Beside a step with a higher limit or none, the device may run at that, or at `running_w`, for some minutes."""
    steady_w = max(terms.limit_tolerance_w, terms.limit_tolerance_share * rated_w)

    def switching_w(neighbour: int, minutes: float) -> float:
        beside_w = limits[neighbour].limit_w if neighbour in limits else running_w
        return max(beside_w - limits[step].limit_w, 0) * minutes / _STEP_MIN

    return steady_w + switching_w(step - 1, terms.stop_min) + switching_w(step + 1, terms.release_min)
