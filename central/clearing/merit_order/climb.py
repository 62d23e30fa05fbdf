"""The merit order of one program: climb down the list, drop what is redundant, and go again while that helps."""

from collections.abc import Callable

import numpy as np

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.merit_order.accepted_calls import NOTHING_EUR, AcceptedCalls
from central.clearing.merit_order.day_bids import best_days, take_if_better
from central.clearing.merit_order.measure import ReliefMeasure
from central.clearing.merit_order.step_lists import StepList, lower_powers, merit_list, redundancy_list, tied
from central.clearing.merit_order.sub_bids import FINE, QUARTERS, SubBids, sub_bids_of
from central.clearing.program import CallPlan, Ints, Program

_MOST_ROUNDS = 8
# The rounds end after so many in a row that save less than this share of the objective.
_PATIENCE, _LEAST_PROGRESS = 2, 1e-3
# What a round leaves unmet counts this much more in the next, which draws restricted offers away from easier problems.
_URGENCY_FACTOR = 4
# Day bids are planned in about this many batches, each against the board as the batch finds it.
_BATCHES = 150
_MOST_RANKED_AT_ONCE = 64
_LEAST_SAVING_EUR = 1e-6


def climb(program: Program, measure: ReliefMeasure, is_weighted: bool, deadline: Deadline) -> tuple[CallPlan, bool]:
    """A schedule, and whether the time sufficed. Its cost and measure together are at most those of calling nobody."""
    board, fine = AcceptedCalls(program, measure, program.idle()), sub_bids_of(program, FINE)
    best, best_eur = program.idle(), board.objective_eur()
    urgency, can_move = np.ones(measure.is_unmet(board.state).shape), board.is_by_day.any()
    had_time, stalled = True, 0
    for round_ in range(_MOST_ROUNDS if len(fine.bid) and board.measure_eur.any() else 0):
        # Part of the time is kept for taking back what the climb overshoots.
        adding = deadline.share(0.7)
        board.recount(urgency)
        _add(board, sub_bids_of(program, FINE if round_ else QUARTERS, board.schedule), fine, is_weighted, adding)
        if (urgency > 1).any():
            # Offers that have moved to an urgent problem leave gaps for others.
            _add(board, sub_bids_of(program, FINE, board.schedule), fine, is_weighted, adding)
        had_time &= not adding.has_passed()
        is_unmet = measure.is_unmet(board.state)
        board.recount()
        _drop_redundant(board, fine, deadline)
        board.recount()
        saved_eur = best_eur - board.objective_eur()
        if saved_eur > NOTHING_EUR:
            best, best_eur = board.schedule.copy(), best_eur - saved_eur
        stalled = 0 if saved_eur > _LEAST_PROGRESS * best_eur or not round_ else stalled + 1
        # What only the redundancy pass leaves unmet is not worth its cost, and another round would not change that.
        # But a rebound that it has planned anew moves a gap to other steps, so the two need not be at the same place.
        is_left = measure.is_unmet(board.state)
        if not (is_unmet.any() and is_left.any()) or deadline.has_passed() or stalled >= (_PATIENCE if can_move else 1):
            break
        if can_move:
            urgency[is_unmet & is_left] *= _URGENCY_FACTOR
    if len(fine.bid):
        _close_gaps(AcceptedCalls(program, measure, best), fine, is_weighted, deadline)
    return best, had_time and not deadline.has_passed()


def _close_gaps(board: AcceptedCalls, fine: SubBids, is_weighted: bool, deadline: Deadline) -> None:
    """Gives the unrestricted bids the last word, since a rebound can open a gap after their turn.

    The day bids are held, so no gap moves, and each step keeps its new calls only if they are better.
    """
    program, schedule = board.program, board.schedule
    steps = np.flatnonzero(board.measure.is_unmet(board.state).any(axis=1))
    while len(steps) and not board.is_by_day.all() and not deadline.has_passed():
        before, before_eur = schedule.copy(), program.money_eur(schedule).sum(axis=0) + board.measure_eur
        subs = sub_bids_of(program, FINE, schedule)
        board.recount(np.ones(board.measure.is_unmet(board.state).shape))
        for step in steps.tolist():
            if not deadline.has_passed():
                merit_list(board, step, subs, is_weighted).walk(np.inf)
        board.recount()
        for step in np.flatnonzero((schedule.kw != before.kw).any(axis=0)).tolist():
            if not deadline.has_passed():
                redundancy_list(board, step).walk(np.inf)
                lower_powers(board, step, fine)
        saved_eur = before_eur - program.money_eur(schedule).sum(axis=0) - board.measure_eur
        is_better = saved_eur > _LEAST_SAVING_EUR
        schedule.mode[:, ~is_better], schedule.kw[:, ~is_better] = before.mode[:, ~is_better], before.kw[:, ~is_better]
        board.recount()
        steps = np.flatnonzero(is_better & board.measure.is_unmet(board.state).any(axis=1))


def _add(board: AcceptedCalls, subs: SubBids, fine: SubBids, is_weighted: bool, deadline: Deadline) -> None:
    steps = np.flatnonzero(board.measure_eur).tolist()
    lists = [merit_list(board, step, subs, is_weighted) for step in steps if not deadline.has_passed()]
    bids = np.flatnonzero(board.is_by_day)
    ranks = np.full(len(bids), np.inf)
    for start in range(0, len(bids), _MOST_RANKED_AT_ONCE):
        if not deadline.has_passed():
            batch = slice(start, start + _MOST_RANKED_AT_ONCE)
            ranks[batch] = _ranks(board, bids[batch], fine, is_weighted)

    def offer(batch: Ints) -> None:
        if board.measure_eur.any():
            _plan(board, batch, fine, worst_first=True)

    _walk(lists, bids[ranks < np.inf], ranks[ranks < np.inf], offer, deadline)


def _ranks(board: AcceptedCalls, bids: Ints, subs: SubBids, is_weighted: bool) -> Floats:
    """As a sub-bid's, but of each bid's best day. Infinite for one that cannot help."""
    days = best_days(board, bids, subs, worst_first=False)
    cost_eur, worth = board.program.money_eur(days, bids).sum(axis=1), days.kw.sum(axis=1)
    if is_weighted:
        held = board.schedule.take(bids)
        both = [
            [board.change_of(*day) for day in zip(bids.tolist(), one.mode, one.kw, strict=True)] for one in (held, days)
        ]
        changes = np.array(both)
        side, at, steps = np.nonzero(np.broadcast_to(changes[1].any(axis=2), changes.shape[:3]))
        states = board.state[steps] - changes[0, at, steps] + side[:, None] * changes[1, at, steps]
        worth = np.bincount(at, board.measured(steps, states) * (1 - 2 * side), len(bids)).astype(np.float64)
    return tied(np.where(worth > 0, cost_eur / np.where(worth > 0, worth, 1), np.inf))


def _drop_redundant(board: AcceptedCalls, subs: SubBids, deadline: Deadline) -> None:
    schedule = board.schedule
    steps = np.flatnonzero(schedule.kw.any(axis=0)).tolist()
    bids = np.flatnonzero(board.is_by_day & schedule.kw.any(axis=1))[::-1]
    price_eur_kw = board.program.money_eur(schedule.take(bids), bids).sum(axis=1) / schedule.kw[bids].sum(axis=1)
    lists = [redundancy_list(board, step) for step in steps]
    _walk(lists, bids, -tied(price_eur_kw), lambda batch: _plan(board, batch, subs, worst_first=False), deadline)
    for step in steps:
        if not deadline.has_passed():
            lower_powers(board, step, subs)


def _walk(lists: list[StepList], bids: Ints, ranks: Floats, visit: Callable[[Ints], None], deadline: Deadline) -> None:
    """Goes through the steps' lists and the day bids as through one list, by rising rank."""
    order, size = np.argsort(ranks, kind="stable"), len(bids) // _BATCHES + 1
    for start in range(0, len(order) + size, size):
        batch = order[start : start + size]
        rank = ranks[batch[0]] if len(batch) else np.inf
        for one in lists:
            if one.next_rank <= rank and not deadline.has_passed():
                one.walk(rank)
        if len(batch) and not deadline.has_passed():
            visit(bids[batch])


def _plan(board: AcceptedCalls, bids: Ints, subs: SubBids, *, worst_first: bool) -> None:
    """Each bid takes its best day, if that is better than the one it has."""
    days, is_stale, again, idle = best_days(board, bids, subs, worst_first=worst_first), False, [], []
    for index, mode, kw in zip(bids.tolist(), days.mode, days.kw, strict=True):
        is_new = (kw != board.schedule.kw[index]).any()
        if take_if_better(board, index, mode, kw):
            is_stale = True
        elif is_stale and is_new:
            again.append(index)
        else:
            idle.append(index)
    if again:
        _plan(board, np.array(again), subs, worst_first=worst_first)
    if idle and worst_first and board.measure_eur.any():
        # Weighting can hide a small problem that is still worth a call.
        _plan(board, np.array(idle), subs, worst_first=False)
