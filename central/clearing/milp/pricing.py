"""What the bids would do on their own if relief were paid at given prices."""

from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.clearing.milp.points import Points, Surcharges
from central.clearing.milp.reduction import relief_range
from central.clearing.program import Bools, CallPlan, Ints, Program

# Beyond this many, continuous offers get no points between their ends, and so no limit in covers.
_MOST_INNER_POINTS = 600


@dataclass(frozen=True)
class Prices:
    relief_eur: Floats  # by line, per A or V
    surcharges: Surcharges


class Pricing:
    """A line is a row as it stands, or its cover, which counts no harm and no offer for more than the whole demand.

    Every schedule lacks at least as much in a row as in its cover. Covers stop a mix from meeting a small demand with
    a sliver of a large offer, which is what makes the bound tight.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        modes, rows = program.modes, program.rows
        has_cover = rows.need > 0
        stands = ~has_cover | (rows.over_eur > 0) | (relief_range(program)[0] < 0)
        self.row = np.concatenate([np.flatnonzero(stands), np.flatnonzero(has_cover)])
        self.is_cover = np.arange(len(self.row)) >= stands.sum()
        self.need, self._step, self._effect = rows.need[self.row], rows.step[self.row], rows.effect[:, self.row]
        mode, kw, is_limited = _points(program)
        self.points = Points(program, mode, kw)
        self._relief = self._effect[modes.site[mode]] * (modes.sign[mode, None] * kw)[:, self._step]
        covers = self._relief[:, stands.sum() :]
        np.maximum(covers, 0, out=covers)
        np.minimum(covers, self.need[self.is_cover], out=covers, where=is_limited[:, None])
        self._at_step = (self._step[:, None] == np.arange(program.steps)).astype(np.float64)

    def cheapest(self, prices: Prices) -> tuple[Floats, Ints]:
        """As `Points.cheapest`."""
        at_step_eur = self._at_step * prices.relief_eur[:, None]
        rebound_eur_kw = (self._effect * ~self.is_cover) @ at_step_eur if self.program.has_rebound else None
        return self.points.cheapest(self._relief @ at_step_eur, prices.surcharges, rebound_eur_kw)

    def relief_of(self, bids: Ints, chosen: Ints, days: CallPlan) -> Floats:
        """By day and line."""
        taken = chosen[:, self._step]
        relief: Floats = self._relief[taken, np.arange(len(self.row))] * (taken >= 0)
        if self.program.has_rebound:
            relief += self.program.rebound_harm(days, bids)[:, self.row] * ~self.is_cover
        return relief

    def worth_eur(self, prices: Prices) -> Floats:
        """By row: the price of its relief."""
        return np.bincount(self.row, np.maximum(prices.relief_eur, 0), len(self.program.rows)).astype(np.float64)


def _points(program: Program) -> tuple[Ints, Floats, Bools]:
    """Each point's mode, its power by step, and whether covers may limit it, which takes all its range's corners.

    A continuous range has corners at its ends and wherever it just meets a demand by itself.
    """
    modes, rows = program.modes, program.rows
    mode_of, powers_kw, is_limited, inner_points = [], [], [], 0
    for mode, (low_kw, high_kw) in enumerate(zip(modes.low_kw, modes.high_kw, strict=True)):
        corners_kw, limited = [high_kw], True
        if (low_kw < high_kw).any():
            corners_kw.append(low_kw)
            limited = bool(low_kw.any()) and inner_points < _MOST_INNER_POINTS
            if limited:
                per_kw = rows.effect[modes.site[mode]] * modes.sign[mode]
                enough_kw = rows.need / np.where(per_kw > 0, per_kw, np.inf)
                inner = np.flatnonzero((enough_kw > low_kw[rows.step]) & (enough_kw < high_kw[rows.step]))
                inner = inner[np.argsort(rows.step[inner], kind="stable")]
                rank = np.arange(len(inner)) - np.searchsorted(rows.step[inner], rows.step[inner])
                inner_kw = np.zeros((rank.max(initial=-1) + 1, program.steps))
                inner_kw[rank, rows.step[inner]] = enough_kw[inner]
                corners_kw += list(inner_kw)
                inner_points += len(inner_kw)
        mode_of += [mode] * len(corners_kw)
        powers_kw += corners_kw
        is_limited += [limited] * len(corners_kw)
    return np.array(mode_of), np.array(powers_kw), np.array(is_limited)
