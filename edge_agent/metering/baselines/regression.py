"""Power as a straight line in the weather's drive, with one line for each time of day.

Each line goes through its slot's mean. Its slope starts from "power is proportional to the drive", which one day of
history is enough for, times one gain that is fitted to how the days differ *within* each slot. So a night setback or
the morning's hot water is not mistaken for weather, and a forecast that has proved poor is followed less.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from edge_agent.kinds.baseline_model import Drive, Influence, StepWeather
from edge_agent.metering.baselines.samples import SLOTS, Sample

# Per usable day; the sun's path and the owner's settings drift.
_FADING = 0.85
# Proportionality counts as much as a day whose drive is off the mean by this share.
_PRIOR_SPREAD = 0.2
_MAX_GAIN = 2.0
_CLEARLY_BETTER = 0.95
# Less than this, and the weather's history is too thin to learn from.
_MIN_SLOTS = SLOTS // 4
_MAX_BRIDGED_SLOTS = 32
# This many steps within this share of the peak are a cap or the inverter's size, not chance.
_PLATEAU_STEPS = 8
_PLATEAU_SHARE = 0.995


class _Line(NamedTuple):
    offset_w: float
    slope_w: float


@dataclass(frozen=True)
class _Moments:
    """Of one slot: the weight, the means, and the weighted sums of products about the means."""

    weight: float
    drive: float
    power_w: float
    drive_drive: float
    drive_power: float
    power_power: float


@dataclass(frozen=True)
class _Fit:
    drive: Drive
    lines: dict[int, _Line]
    squared_error: float


def predict(
    samples: Mapping[int, Sequence[Sample]],
    weather: Mapping[datetime, StepWeather],
    slots: Mapping[datetime, int],
    influence: Influence,
) -> dict[datetime, float]:
    """The power in W at those starts in `slots` for which the weather says something."""
    best = None
    for drive in influence.drives(weather):
        fit = _fit(samples, drive, influence)
        if fit and (best is None or fit.squared_error < _CLEARLY_BETTER * best.squared_error):
            best = fit
    if best is None:
        return {}
    lines = best.lines | _bridges(best.lines)
    seen_w = [influence.sign * sample.power_w for slot in samples.values() for sample in slot]
    least_w, most_w = min(0, *seen_w), _plateau_w(seen_w) if influence.sign > 0 else float("inf")
    return {
        start: influence.sign * max(least_w, min(line.offset_w + line.slope_w * best.drive[start], most_w))
        for start, slot in slots.items()
        if start in best.drive and (line := lines.get(slot))
    }


def _fit(samples: Mapping[int, Sequence[Sample]], drive: Drive, influence: Influence) -> _Fit | None:
    moments = {slot: found for slot in samples if (found := _moments(samples[slot], drive, influence.sign))}
    if len(moments) < _MIN_SLOTS:
        return None
    slopes_w = _proportional_slopes_w(moments, influence)
    explained = sum(slopes_w[slot] ** 2 * own.drive_drive for slot, own in moments.items())
    agreed = sum(slopes_w[slot] * own.drive_power for slot, own in moments.items())
    prior = sum((_PRIOR_SPREAD * slopes_w[slot] * own.drive) ** 2 for slot, own in moments.items())
    gain = min(max((agreed + prior) / (explained + prior), 0.0), _MAX_GAIN) if prior else 0.0
    return _Fit(
        drive,
        {
            slot: _Line(own.power_w - gain * slopes_w[slot] * own.drive, gain * slopes_w[slot])
            for slot, own in moments.items()
        },
        sum(own.power_power for own in moments.values()) - 2 * gain * agreed + gain**2 * explained,
    )


def _moments(samples: Sequence[Sample], drive: Drive, sign: int) -> _Moments | None:
    usable = [sample for sample in reversed(samples) if sample.start in drive]
    if not usable:
        return None
    points = [(one.trust * _FADING**age, drive[one.start], sign * one.power_w) for age, one in enumerate(usable)]
    weight = sum(w for w, _, _ in points)
    mean_x, mean_y = sum(w * x for w, x, _ in points) / weight, sum(w * y for w, _, y in points) / weight
    return _Moments(
        weight,
        mean_x,
        mean_y,
        sum(w * (x - mean_x) ** 2 for w, x, _ in points),
        sum(w * (x - mean_x) * (y - mean_y) for w, x, y in points),
        sum(w * (y - mean_y) ** 2 for w, _, y in points),
    )


def _proportional_slopes_w(moments: Mapping[int, _Moments], influence: Influence) -> dict[int, float]:
    def slope_w(among: Sequence[_Moments]) -> float:
        power_w = sum(own.weight * own.power_w for own in among)
        return max(power_w, 0.0) / sum(own.weight * max(own.drive, influence.faint) for own in among)

    if not influence.varies_with_time_of_day:
        return dict.fromkeys(moments, slope_w(list(moments.values())))
    return {
        slot: slope_w([moments[near % SLOTS] for near in (slot - 1, slot, slot + 1) if near % SLOTS in moments])
        for slot in moments
    }


def _bridges(lines: Mapping[int, _Line]) -> dict[int, _Line]:
    """Lines for the slots in between. An asset that is called every evening has no undisturbed evening to show."""
    known, bridges = sorted(lines), {}
    for first, last in zip(known, [*known[1:], known[0] + SLOTS], strict=True):
        if last - first - 1 <= _MAX_BRIDGED_SLOTS:
            for slot in range(first + 1, last):
                share = (slot - first) / (last - first)
                ends = zip(lines[first], lines[last % SLOTS], strict=True)
                bridges[slot % SLOTS] = _Line(*(left + share * (right - left) for left, right in ends))
    return bridges


def _plateau_w(seen_w: Sequence[int]) -> float:
    peak_w = max(seen_w)
    return peak_w if sum(value_w >= _PLATEAU_SHARE * peak_w for value_w in seen_w) >= _PLATEAU_STEPS else float("inf")
