"""Rows that each give a mean over their own stretch of time, as means over quarter hours."""

import numpy as np

from central.assets.units import Floats
from protocol.day import STEP

STEP_S = int(STEP.total_seconds())


def step_means(times_s: Floats, lasts_s: Floats, values: Floats, starts_s: Floats, least_covered: float) -> Floats:
    """By step; NaN where rows with a value cover too small a part. The rows are in order and do not overlap."""
    lasts_s = lasts_s * ~np.isnan(values)
    edges_s = np.append(starts_s, starts_s[-1] + STEP_S)
    rows = np.maximum(np.searchsorted(times_s, edges_s, "right") - 1, 0)

    def by_step(rates: Floats) -> Floats:
        before = np.append(0.0, np.cumsum(rates * lasts_s))[rows]
        integral: Floats = before + rates[rows] * np.clip(edges_s - times_s[rows], 0, lasts_s[rows])
        return np.diff(integral) / STEP_S

    covered = by_step(np.ones(len(values)))
    return by_step(np.nan_to_num(values)) / np.where(covered >= least_covered, covered, np.nan)
