"""How far a set of assets will stray from its forecast, judged by how far the same set strayed in like steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from central.assets.history import Singles
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.pooling.arrays import Flags, ratio
from central.pooling.record.calendar import SLOTS, Indices, slots_apart
from central.pooling.record.hindcast import Record

CALIBRATED_AFTER_DAYS = 14


@dataclass(frozen=True)
class _Tuning:
    window_days: int
    # By which a day's weight shrinks with each day of age.
    decay: float
    # The error that all members share, as a part of their forecast. It only scales the errors for comparison.
    common_spread: float
    # A whole day tends to err in one direction, so a few weeks show fewer bad days than there are.
    unseen_days: float


# By whether the kind follows the sun.
_TUNING = {False: _Tuning(42, 0.96, 0.1, 0.05), True: _Tuning(56, 0.985, 0.1, 0.3)}
# Steps with a smaller forecast, as a part of the set's largest, are noise.
_LEAST_SHARE_OF_PEAK = 0.02
# One or two pumps are either on or off, and their record changes abruptly with the season.
_FEW_PUMPS_CAUTION = 0.55


def window_of(kind: AssetKind, day: int) -> slice:
    """The days whose errors count, and the day itself."""
    return slice(max(day - _TUNING[kind.rules.follows_sun].window_days, 0), day + 1)


def days_of_errors(record: Record, day: int) -> Indices:
    """By asset: on how many of the recent whole days it had both a forecast and readings."""
    days = slice(window_of(record.kind, day).start, max(day - 1, 0))
    is_there = ~np.isnan(record.real_kw[days] + record.expected_kw[days])
    counts: Indices = (is_there.sum(axis=2) >= SLOTS // 4).sum(axis=0)
    return counts


def quantile_shares(
    record: Record, day: int, rows: Indices, weights: Floats, slots: Indices, chances: Sequence[float]
) -> Floats:
    """By chance and slot: the part of its forecast that the assets' weighted sum stays below with that chance.

    It is NaN where the record has nothing to compare with. Every asset must have a forecast for the day.
    """
    tuning = _TUNING[record.kind.rules.follows_sun]
    first = window_of(record.kind, day).start
    expected, scale, real, is_sample = _sums(record, slice(first, day + 1), rows, weights)
    is_sample &= expected > _LEAST_SHARE_OF_PEAK * expected[-1].max()
    if not is_sample.any():
        return np.full((len(chances), len(slots)), np.nan)
    errors = ratio(real - expected, scale)[is_sample]
    order = np.argsort(errors, kind="stable")
    sample_days, sample_slots = (each[order] for each in np.nonzero(is_sample))

    def alike(feature: Floats, half_width: float) -> Singles:
        return _likeness(feature[-1, slots], feature[sample_days, sample_slots], half_width)

    if not record.kind.rules.follows_sun:
        same_time = 1 + 3 * np.exp(-0.5 * (slots_apart(slots) / 3) ** 2)
        likeness = alike(ratio(scale, expected, 1e9), 0.16)
        likeness *= same_time.astype(np.float32).take(sample_slots, axis=1)
    else:
        likeness = alike(expected, 0.4) + 0.02
        if record.clearness is not None:
            likeness *= alike(record.clearness[first : day + 1], 0.3)
    likeness += 1e-6
    likeness *= (tuning.decay ** (day - first - sample_days)).astype(np.float32)
    cumulative = np.cumsum(likeness, axis=1)
    by_day = likeness @ (sample_days[:, None] == np.arange(day - first)).astype(np.float32)
    effective_days = by_day.sum(axis=1) ** 2 / (by_day**2).sum(axis=1)
    daily = record.expected_kw[day, rows].sum(axis=1) * weights
    effective_members = max(float(daily.sum() ** 2 / max((daily**2).sum(), 1e-12)), 1.0)
    shares = []
    for chance in chances:
        tail = min(chance, 1 - chance)
        tail = tail / (1 + tuning.unseen_days / (tail * effective_days))
        if not record.kind.rules.follows_sun:
            tail *= 1 - _FEW_PUMPS_CAUTION / effective_members**2
        wanted = np.minimum((tail if chance <= 0.5 else 1 - tail) * cumulative[:, -1], cumulative[:, -1])
        error = errors[order[[row.searchsorted(part) for row, part in zip(cumulative, wanted, strict=True)]]]
        shares.append(np.maximum(1 + error * ratio(scale[-1, slots], expected[-1, slots]), 0.0))
    return np.array(shares)


def _sums(record: Record, days: slice, rows: Indices, weights: Floats) -> tuple[Floats, Floats, Floats, Flags]:
    """By day and slot, over the members that have a reading: the forecast, its scale and the reading.

    The last day is the one to come, on which all count. Of the day before it, only the morning is known.
    """
    expected_kw, real_kw = record.expected_kw[days, rows], record.real_kw[days, rows]
    counts = ~np.isnan(expected_kw + real_kw)
    counts[-2:-1] &= record.is_early[days][-2:-1, rows]
    counts[-1] = True
    expected, real = (weights @ np.where(counts, each, 0) for each in (expected_kw, real_kw))
    variance = weights**2 @ np.where(counts, record.variance_kw2[days, rows], 0)
    is_sample = weights @ counts >= weights.sum() / 2
    is_sample[-1] = False
    return (
        expected,
        np.sqrt(variance + (_TUNING[record.kind.rules.follows_sun].common_spread * expected) ** 2),
        real,
        is_sample,
    )


def _likeness(wanted: Floats, samples: Floats, half_width: float) -> Singles:
    """By wanted value and sample. It goes by rank, so that it needs no unit and never runs out of samples."""
    ordered = np.sort(samples)
    wanted_ranks, ranks = (
        (np.searchsorted(ordered, each) + np.searchsorted(ordered, each, "right")) / (2 * len(ordered) * half_width)
        for each in (wanted, samples)
    )
    # In place and in single precision, since a backtest spends most of its time on these arrays.
    likeness: Singles = np.subtract.outer(wanted_ranks.astype(np.float32), ranks.astype(np.float32))
    np.subtract(1, np.square(likeness, out=likeness), out=likeness)
    return likeness.clip(min=0, out=likeness)
