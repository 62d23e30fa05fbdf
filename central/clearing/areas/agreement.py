"""The values that all areas together can have: the ties' physics, and enough capacity."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space, orth

from central.assets.units import Floats
from central.clearing.areas.exchange import EXPORT, Layout, Opening
from central.market.areas import Terms


class SlackError(Exception):
    """The areas do not have exactly one slack between them."""


class Agreement:
    """All areas' values are stacked, and `rows` says whose are which. Raises `SlackError`."""

    def __init__(self, terms: Terms, openings: Mapping[str, Opening]) -> None:
        if len(feeding := [name for name in terms.areas if openings[name].slack_shares is not None]) != 1:
            raise SlackError(
                f"exactly one area must have a slack bus, but {' and '.join(feeding) or 'none'} marked one"
            )
        layouts = [Layout.of(terms, name) for name in terms.areas]
        starts = np.cumsum([0, *(layout.size for layout in layouts)])
        self.size = int(starts[-1])
        self.rows = {name: slice(*starts[at : at + 2]) for at, name in enumerate(terms.areas)}
        self._reserves, self._exports = np.array([starts[:-1], starts[:-1] + 1]), starts[:-1] + EXPORT
        every = np.arange(self.size)
        own = [(every[rows], layout) for rows, layout in zip(self.rows.values(), layouts, strict=True)]
        # An end is one area's half of a tie. These two run over the ends.
        self._flows = np.concatenate([rows[layout.flows] for rows, layout in own])
        self._held = np.concatenate([rows[layout.held] for rows, layout in own])
        ends = [(name, terms.ties.index(tie)) for name in terms.areas for tie in terms.ties_of(name)]
        self._of_area = np.array([[name == area for area, _ in ends] for name in terms.areas], dtype=np.float64)
        of_tie = np.eye(len(terms.ties))[[tie for _, tie in ends]]
        by_angle, slack_shares = np.zeros_like(of_tie), np.zeros(len(ends))
        for name, is_own in zip(terms.areas, self._of_area > 0, strict=True):
            by_angle[is_own] = openings[name].susceptance_pu @ of_tie[is_own]
            if (shares := openings[name].slack_shares) is not None:
                slack_shares[is_own] = shares
        # The midpoints take the angles at which the two ends of each tie cancel, and the slack takes what is left.
        moved = by_angle @ np.linalg.pinv(of_tie.T @ by_angle, rcond=1e-11, hermitian=True) @ of_tie.T
        self._flow_by_held = (np.eye(len(ends)) - moved) @ (np.eye(len(ends)) - slack_shares[:, None])
        scheduled_kw = self._flow_by_held @ np.vstack([openings[name].held_kw for name in terms.areas])
        self.scheduled_kw = {
            name: scheduled_kw[is_own > 0] for name, is_own in zip(terms.areas, self._of_area, strict=True)
        }
        held_kw = null_space(np.ones((1, len(ends))))
        basis = np.zeros((self.size, held_kw.shape[1]))
        basis[self._held], basis[self._exports] = held_kw, self._of_area @ held_kw
        basis[self._flows] = self._flow_by_held @ held_kw
        self._basis = orth(basis, rcond=1e-9)

    def nearest(self, values_kw: Floats, weights: Floats) -> Floats:
        """By the weighted sum of squares."""
        basis = self._basis
        square = np.einsum("ri,rt,rj->tij", basis, weights, basis, optimize=True)
        nearest_kw = basis @ np.linalg.solve(square, (basis.T @ (weights * values_kw)).T[..., None])[..., 0].T
        for rows in self._reserves:
            lacking_kw, give = np.maximum(-values_kw[rows].sum(axis=0), 0), 1 / weights[rows]
            nearest_kw[rows] = values_kw[rows] + lacking_kw * give / give.sum(axis=0)
        return np.asarray(nearest_kw)

    def breach_kw(self, values_kw: Floats, target_kw: Floats) -> float:
        """The most by which these values can miss the balance, any line's flow, or the target's reserves."""
        flow_errors_kw = np.abs(self._flow_by_held @ values_kw[self._held] - values_kw[self._flows])
        return float(
            max(
                np.abs(values_kw[self._exports].sum(axis=0)).max(),
                np.abs((values_kw - target_kw)[self._reserves].sum(axis=1)).max(),
                (self._of_area @ flow_errors_kw).max(),
            )
        )
