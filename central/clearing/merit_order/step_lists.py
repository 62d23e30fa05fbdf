"""One step's list of sub-bids, and the walk down it: the paper's hill climbing and its redundancy check."""

from typing import NamedTuple

import numpy as np

from central.assets.units import Floats
from central.clearing.merit_order.accepted_calls import NOTHING_EUR, AcceptedCalls
from central.clearing.merit_order.sub_bids import SubBids
from central.clearing.program import Bools, Ints

_BATCH = 48
_LEAST_CUT_KW = 1e-3
_CUTS = np.linspace(0, 1, 17)


class _Trial(NamedTuple):
    """An entry of the list against what its bid would hold by then."""

    entry: int
    mode: int
    kw: float
    held_mode: int
    held_kw: float
    is_expected: bool


class StepList:
    """Entries are tried strictly in order, each on top of those accepted before it.

    To do so in batches, it guesses each verdict from the last one at that site, and keeps a batch up to the first
    wrong guess. So the guesses change the speed, but not the outcome.
    """

    def __init__(self, board: AcceptedCalls, step: int, mode: Ints, kw: Floats, rank: Floats, *, adds: bool) -> None:
        """Takes the entries by rising `rank`. Unless it `adds`, they are powers to fall back to, which may be 0."""
        order = np.argsort(rank, kind="stable")
        self._board, self._step, self._adds = board, step, adds
        self._mode, self._kw, self._rank = mode[order], kw[order], rank[order]
        self._next = 0
        self._verdicts: dict[tuple[int, int], bool] = {}

    @property
    def next_rank(self) -> float:
        return float(self._rank[self._next]) if self._next < len(self._rank) else np.inf

    def walk(self, through_rank: float) -> None:
        board, step, table = self._board, self._step, self._board.program.modes
        stop = int(np.searchsorted(self._rank, through_rank, side="right"))
        while self._next < stop and (board.measure_eur[step] > 0 or not self._adds):
            end = min(self._next + _BATCH, stop)
            trials, self._next = self._trials(self._next, end), end
            if not trials:
                continue
            _, mode, kw, held_mode, held_kw, is_expected = map(np.array, zip(*trials, strict=True))
            steps = np.full(len(trials), step)
            changes = board.change(mode, steps, kw) - board.change(held_mode, steps, held_kw)
            expected = changes * is_expected[:, None]
            states = board.state[step] + (np.cumsum(expected, axis=0) - expected) + changes
            after_eur = board.measured(steps, states)
            last_expected = np.maximum.accumulate(np.where(is_expected, np.arange(1, len(trials) + 1), 0))
            before_eur = np.append(board.measure_eur[step], after_eur)[np.append(0, last_expected[:-1])]
            more_eur = table.cost_eur_kw[mode, step] * kw - table.cost_eur_kw[held_mode, step] * held_kw
            is_accepted = self._accepts(before_eur - after_eur, more_eur)
            wrong = np.flatnonzero(is_accepted != is_expected)
            valid = int(wrong[0]) + 1 if len(wrong) else len(trials)
            if len(wrong):
                self._next = trials[valid - 1].entry + 1
            sites = list(zip(table.site[mode].tolist(), table.sign[mode].tolist(), strict=True))
            self._verdicts |= zip(sites, is_accepted.tolist(), strict=True)
            for at in np.flatnonzero(is_accepted[:valid]).tolist():
                board.put(step, trials[at].mode, trials[at].kw)
                board.state[step], board.measure_eur[step] = states[at], after_eur[at]
        self._next = max(self._next, stop)

    def _accepts(self, saved_eur: Floats, more_eur: Floats) -> Bools:
        if self._adds:
            return saved_eur > np.maximum(more_eur, 0) + NOTHING_EUR
        return saved_eur >= more_eur - NOTHING_EUR

    def _trials(self, start: int, end: int) -> list[_Trial]:
        """Leaves out entries that their bid is already past, and those that the step's budget cannot pay."""
        board, step, table = self._board, self._step, self._board.program.modes
        modes, sign, pay_eur_kw = self._mode[start:end], table.sign, table.pay_eur_kw[:, step]
        bids = table.bid[modes]
        held = dict(
            zip(bids.tolist(), zip(*(one.tolist() for one in board.held(bids, step)), strict=True), strict=True)
        )
        left_eur, trials = board.left_eur[step], []
        columns = (bids, modes, self._kw[start:end], table.site[modes], sign[modes])
        for entry, (bid, mode, kw, site, side) in enumerate(
            zip(*(one.tolist() for one in columns), strict=True), start
        ):
            held_mode, held_kw = held[bid]
            if (kw <= held_kw and side == sign[held_mode]) if self._adds else kw >= held_kw:
                continue
            more_eur = pay_eur_kw[mode] * kw - pay_eur_kw[held_mode] * held_kw
            if more_eur > max(left_eur, 0) + NOTHING_EUR:
                continue
            trials.append(_Trial(entry, mode, kw, held_mode, held_kw, self._verdicts.get((site, side), self._adds)))
            if trials[-1].is_expected:
                held[bid], left_eur = (mode, kw), left_eur - more_eur
        return trials


def merit_list(board: AcceptedCalls, step: int, subs: SubBids, is_weighted: bool) -> StepList:
    """By price, or by equation 1: the cost over the fall in the measure that the sub-bid brings by itself."""
    table = board.program.modes
    own = np.flatnonzero((subs.kw[:, step] > 0) & ~board.is_by_day[subs.bid])
    own = own[np.lexsort((subs.kw[own, step], subs.bid[own]))]
    mode, kw = subs.mode[own], subs.kw[own, step]
    if board.program.budget_eur is not None:
        # A continuous offer can take just what is left of the budget, however small a share of it that is.
        held_mode, held_kw = board.held(subs.bid[own], step)
        left_eur = board.left_eur[step] + table.pay_eur_kw[held_mode, step] * held_kw
        most_kw = (left_eur + NOTHING_EUR / 2) / np.maximum(table.pay_eur_kw[mode, step], 1e-30)
        kw = np.where(most_kw > _LEAST_CUT_KW, np.clip(most_kw, table.low_kw[mode, step], kw), kw)
    rank = table.cost_eur_kw[mode, step]
    if is_weighted and len(own):
        steps, (held_mode, held_kw) = np.full(len(own), step), board.held(subs.bid[own], step)
        states = board.state[step] + board.change(mode, steps, kw) - board.change(held_mode, steps, held_kw)
        saved_eur = board.measure_eur[step] - board.measured(steps, states)
        helps = saved_eur > NOTHING_EUR
        mode, kw, rank = mode[helps], kw[helps], tied((rank * kw)[helps] / saved_eur[helps])
    return StepList(board, step, mode, kw, rank, adds=True)


def tied(rank: Floats) -> Floats:
    """Rounded to about six digits, so that whose turn it is decides between equals, and not arithmetic's residue."""
    return rank.astype(np.float32).astype(np.float64)


def redundancy_list(board: AcceptedCalls, step: int) -> StepList:
    """Each accepted bid against doing without it, from the dearest down. Of equals, the last in turn goes first."""
    bids = np.flatnonzero((board.schedule.kw[:, step] > 0) & ~board.is_by_day)[::-1]
    mode, kw = board.held(bids, step)
    return StepList(board, step, mode, 0 * kw, -board.program.modes.cost_eur_kw[mode, step], adds=False)


def lower_powers(board: AcceptedCalls, step: int, subs: SubBids) -> None:
    """From the dearest bid down, a smaller sub-bid or power takes the place of one that gives more than is needed."""
    table = board.program.modes
    held_mode, held_kw = board.held(subs.bid, step)
    kw = subs.kw[:, step]
    own = np.flatnonzero((kw > 0) & (kw < held_kw) & (table.sign[subs.mode] == table.sign[held_mode]))
    own = own[table.low_kw[subs.mode[own], step] == table.high_kw[subs.mode[own], step]]
    own = own[np.lexsort((kw[own], -subs.bid[own]))]
    StepList(board, step, subs.mode[own], kw[own], -table.cost_eur_kw[held_mode[own], step], adds=False).walk(np.inf)
    bids = np.flatnonzero(board.schedule.kw[:, step])[::-1]
    mode, kw = board.held(bids, step)
    order = np.argsort(-table.cost_eur_kw[mode, step], kind="stable")
    order = order[(kw - table.low_kw[mode, step])[order] > _LEAST_CUT_KW]
    while len(order):
        can_give = _savings_eur(board, step, mode[order], np.full(len(order), _LEAST_CUT_KW))[0] >= -NOTHING_EUR
        if not len(order := order[can_give]):
            break
        _cut(board, step, int(mode[order[0]]), float(kw[order[0]]))
        order = order[1:]


def _cut(board: AcceptedCalls, step: int, mode: int, kw: float) -> None:
    """Narrows down the continuous power at which cost and measure are least together."""
    low_kw = float(board.program.modes.low_kw[mode, step])

    def best_of(cuts_kw: Floats) -> tuple[int, Floats, Floats]:
        savings_eur, states, after_eur = _savings_eur(board, step, np.full(len(cuts_kw), mode), cuts_kw)
        return int(np.flatnonzero(savings_eur >= savings_eur.max() - NOTHING_EUR)[-1]), states, after_eur

    cuts_kw = (kw - low_kw) * _CUTS
    while True:
        best, states, after_eur = best_of(cuts_kw)
        if cuts_kw[-1] - cuts_kw[0] < _LEAST_CUT_KW:
            break
        least_kw, most_kw = cuts_kw[max(best - 1, 0)], cuts_kw[min(best + 1, len(cuts_kw) - 1)]
        cuts_kw = least_kw + (most_kw - least_kw) * _CUTS
    if best + 2 < len(cuts_kw) and (rise_eur := after_eur[best + 2] - after_eur[best + 1]) > 0:
        # Beyond the best cut the measure rises in a straight line, whose foot just meets the demand.
        beyond = np.clip((after_eur[best + 1] - after_eur[best]) / rise_eur, 0, 2)
        cuts_kw = np.array([max(cuts_kw[best + 1] - beyond * (cuts_kw[1] - cuts_kw[0]), 0.0)])
        best, states, after_eur = best_of(cuts_kw)
    left_kw = max(kw - cuts_kw[best], low_kw)
    board.put(step, mode, left_kw if left_kw > 1e-6 or low_kw else 0.0)
    board.state[step], board.measure_eur[step] = states[best], after_eur[best]


def _savings_eur(board: AcceptedCalls, step: int, modes: Ints, cuts_kw: Floats) -> tuple[Floats, Floats, Floats]:
    """By trial: what less power saves in all, and the state and the measure that it leaves."""
    steps = np.full(len(modes), step)
    states = board.state[step] - board.change(modes, steps, cuts_kw)
    after_eur = board.measured(steps, states)
    return (
        board.program.modes.cost_eur_kw[modes, step] * cuts_kw + board.measure_eur[step] - after_eur,
        states,
        after_eur,
    )
