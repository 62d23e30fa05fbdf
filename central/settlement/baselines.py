"""What a seller would have done without a call. Steps count from the delivery day's start, so the past is negative."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Protocol

import numpy as np

from central.assets.units import Floats
from central.market.order import BaselineMethod
from central.settlement.terms import XOfYTerms
from protocol.day import DeliveryDay

METER_BEFORE_REACH_STEPS = 92
_SLOTS = 96
_LEAST_MEASURED_SHARE = 0.9
# In less light an inverter's own use and the sensor's error swamp the ratio.
_LEAST_IRRADIANCE_W_M2 = 20.0
# The day before is still running at the gate.
_LAST_WHOLE_DAY_BACK = 2


class SellerMeter(Protocol):
    """One seller's past."""

    def powers_w(self, steps: Iterable[int]) -> dict[int, int]:
        """Signed. Steps without a usable measurement are left out."""

    def called(self, days_back: Iterable[int]) -> set[int]:
        """The steps with a standing order on those days; 0 is the delivery day."""


@dataclass(frozen=True, eq=False)
class Frozen:
    """By step, NaN where unknown: watts for X-of-Y, and watts per W/m² for irradiance scaling."""

    method: BaselineMethod
    values: Floats
    rated_w: int | None = None


@lru_cache(maxsize=512)
def clock_slots(day: DeliveryDay, days_back: int = 0) -> dict[int, int]:
    """By step of an earlier day: its quarter hour on the wall clock, 0 to 95. A clock change skips or repeats four."""
    earlier = day.shifted(-days_back)
    first = day.step_of(earlier.start)
    times = map(earlier.local_time_of, range(earlier.steps))
    return {first + step: time.hour * 4 + time.minute // 15 for step, time in enumerate(times)}


def x_of_y(day: DeliveryDay, meter: SellerMeter, terms: XOfYTerms) -> Frozen | None:
    """The mean of X of the last Y measured days of the same type without a call; `None` with fewer than X."""
    is_weekend = day.date.weekday() >= 5
    x, y = (terms.weekend_x, terms.weekend_y) if is_weekend else (terms.x, terms.y)
    profiles_w = []
    for back in range(_LAST_WHOLE_DAY_BACK, terms.look_back_days + 1):
        if ((day.date.weekday() - back) % 7 >= 5) != is_weekend or meter.called([back]):
            continue
        slots = clock_slots(day, back)
        if len(powers_w := meter.powers_w(slots)) >= _LEAST_MEASURED_SHARE * len(slots):
            at = [slots[step] for step in powers_w]
            profiles_w.append(_ratio(np.bincount(at, list(powers_w.values()), _SLOTS), np.bincount(at, None, _SLOTS)))
            if len(profiles_w) == y:
                break
    if len(profiles_w) < x:
        return None
    profiles_w.sort(key=lambda profile_w: float(np.nanmean(np.abs(profile_w))))
    first = {"lowest": 0, "middle": (len(profiles_w) - x) // 2, "highest": len(profiles_w) - x}[terms.pick]
    chosen_w = np.array(profiles_w[first : first + x])
    means_w = _ratio(np.nansum(chosen_w, axis=0), np.isfinite(chosen_w).sum(axis=0))
    return Frozen(BaselineMethod.X_OF_Y, means_w[list(clock_slots(day).values())])


def irradiance_yield(
    day: DeliveryDay, meter: SellerMeter, irradiance_w_m2: Mapping[int, float], days: int, rated_w: int
) -> Frozen | None:
    """Output over irradiance in the uncalled steps of the last days. Each time of day has its own, as a roof does."""
    days_back = range(_LAST_WHOLE_DAY_BACK, _LAST_WHOLE_DAY_BACK + days)
    called = meter.called(days_back)
    powers_w = meter.powers_w(
        step
        for back in days_back
        for step in clock_slots(day, back)
        if step not in called and irradiance_w_m2.get(step, 0) >= _LEAST_IRRADIANCE_W_M2
    )
    if not powers_w:
        return None
    # The sun ignores clock changes, so like times are whole multiples of 96 steps apart.
    at = [step % _SLOTS for step in powers_w]
    output_w = np.bincount(at, list(powers_w.values()), _SLOTS)
    yields = _ratio(output_w, np.bincount(at, [irradiance_w_m2[step] for step in powers_w], _SLOTS))
    return Frozen(BaselineMethod.IRRADIANCE, np.maximum(yields, 0)[np.arange(day.steps) % _SLOTS], rated_w)


def meter_before_w(first_step: int, meter: SellerMeter, steps: int, needs_all: bool = False) -> int | None:
    """The mean of the last uncalled steps before a call, if half of them were measured, or if need be all."""
    called = meter.called([0, 1])
    earlier = range(first_step - 1, first_step - 1 - METER_BEFORE_REACH_STEPS, -1)
    powers_w = meter.powers_w(islice((step for step in earlier if step not in called), steps))
    return (
        round(sum(powers_w.values()) / len(powers_w)) if len(powers_w) >= (steps if needs_all else steps / 2) else None
    )


def runs(steps: Iterable[int]) -> list[list[int]]:
    """Rising steps, parted at each gap."""
    found: list[list[int]] = []
    for step in steps:
        if found and found[-1][-1] == step - 1:
            found[-1].append(step)
        else:
            found.append([step])
    return found


def _ratio(above: Sequence[float] | np.ndarray, below: np.ndarray) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.full(_SLOTS, np.nan), where=below > 0)
    return ratio
