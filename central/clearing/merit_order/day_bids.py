"""Bids with restrictions, a fixed price, a rebound or an energy limit. Each is taken or left as a whole day."""

from typing import NamedTuple

import numpy as np

from central.assets.units import Floats
from central.clearing.merit_order.accepted_calls import NOTHING_EUR, AcceptedCalls
from central.clearing.merit_order.sub_bids import SubBids
from central.clearing.milp.best_days import BestDays
from central.clearing.program import CallPlan, Ints, OfferRow

# Makes the smaller of two powers the better one at a price of 0.
_TOKEN_EUR_KW = 1e-10


class DayChange(NamedTuple):
    """What a new day of one bid would change. The arrays are by step."""

    saved_eur: float  # of the measure
    more_eur: float  # of the cost
    state: Floats
    measure_eur: Floats
    left_eur: Floats


class _Choices(NamedTuple):
    """By bid and step: the best sub-bid if it is called there, and its cost less what it saves."""

    mode: Ints
    kw: Floats
    net_eur: Floats


def outcome_of(board: AcceptedCalls, index: int, mode: Ints, kw: Floats) -> DayChange | None:
    """`None` if the day is the present one, or breaks the bid's limits or a step's budget."""
    program, held_mode, held_kw = board.program, board.schedule.mode[index], board.schedule.kw[index]
    if ((mode == held_mode) & (kw == held_kw)).all() or not program.bids[index].allows(mode, kw):
        return None
    both, twice = CallPlan(np.array([held_mode, mode]), np.array([held_kw, kw])), np.array([index, index])
    left_eur = board.left_eur
    if program.budget_eur is not None:
        left_eur = left_eur - np.diff(program.money_eur(both, twice, paid=True), axis=0)[0]
        if (left_eur < np.minimum(board.left_eur, 0) - NOTHING_EUR).any():
            return None
    change = board.change_of(index, mode, kw) - board.change_of(index, held_mode, held_kw)
    steps, state, measure_eur = np.flatnonzero(change.any(axis=1)), board.state + change, board.measure_eur.copy()
    measure_eur[steps] = board.measured(steps, state[steps])
    held_eur, eur = program.money_eur(both, twice).sum(axis=1)
    return DayChange(float((board.measure_eur - measure_eur).sum()), eur - held_eur, state, measure_eur, left_eur)


def take_if_better(board: AcceptedCalls, index: int, mode: Ints, kw: Floats) -> bool:
    if (outcome := outcome_of(board, index, mode, kw)) is None:
        return False
    is_smaller = kw.sum() < board.schedule.kw[index].sum()
    if outcome.saved_eur - outcome.more_eur <= (-NOTHING_EUR if is_smaller else NOTHING_EUR):
        return False
    board.schedule.mode[index], board.schedule.kw[index] = mode, kw
    board.state, board.measure_eur, board.left_eur = outcome.state, outcome.measure_eur, outcome.left_eur
    return True


def best_days(board: AcceptedCalls, bids: Ints, subs: SubBids, *, worst_first: bool) -> CallPlan:
    """For each bid, with all others held: the allowed calls that save the most beyond their cost.

    With `worst_first`, a step counts by how much is left of its problems. Otherwise the first bids would spend their
    few calls anywhere, and leave a peak that the rest cannot meet.
    """
    program, own = board.program, [board.program.bids[index] for index in bids]
    held = board.schedule.take(bids)
    states, without_eur = np.repeat(board.state[None], len(bids), axis=0), np.tile(board.measure_eur, (len(bids), 1))
    if held.kw.any():
        changes = np.array([board.change_of(*day) for day in zip(bids.tolist(), held.mode, held.kw, strict=True)])
        states -= changes
        at, steps = np.nonzero(changes.any(axis=2))
        without_eur[at, steps] = board.measured(steps, states[at, steps])
    weights = without_eur / np.maximum(without_eur.max(axis=1, keepdims=True), NOTHING_EUR) if worst_first else None
    left_eur = board.left_eur + program.money_eur(held, bids, paid=True)
    fixed_eur, is_within_call = program.fixed_eur[bids, None], np.pad(held.kw[:, :-1] > 0, ((0, 0), (1, 0)))
    choices = _choices(board, bids, subs, states, without_eur, left_eur - fixed_eur * ~is_within_call, weights)
    if not (choices.net_eur < 0).any():
        return CallPlan(np.full_like(held.mode, -1), np.zeros_like(held.kw))
    steps = np.arange(program.steps)
    pay_eur = program.modes.pay_eur_kw[program.modes.first[bids, None] + choices.mode, steps] * choices.kw
    start_eur = np.where(fixed_eur + pay_eur > left_eur + NOTHING_EUR, np.inf, fixed_eur)
    after_eur_kw = _rebound_eur_kw(board, own, choices, states, without_eur, weights)
    solver = BestDays(own)

    def called_of(choices: _Choices) -> CallPlan:
        def whole_calls(at: Ints, lasts: Ints, longest: int) -> Floats:
            within = np.maximum(lasts[:, None] - np.arange(longest), 0)
            rebound_eur = choices.kw[at][:, within] * after_eur_kw[at][:, lasts, None]
            return np.cumsum(choices.net_eur[at][:, within] + rebound_eur, axis=2)

        _, called = solver(choices.net_eur, start_eur, whole_calls)
        return CallPlan(np.where(called, choices.mode, -1), choices.kw * called)

    days = called_of(choices)
    limited = [n for n, bid in enumerate(own) if bid.most_summed_kw and not bid.allows(days.mode[n], days.kw[n])]
    for n in limited:
        _share_out_energy(own[n], _Choices(choices.mode[n], choices.kw[n], choices.net_eur[n]), days.kw[n].nonzero()[0])
    return called_of(choices) if limited else days


def _choices(
    board: AcceptedCalls,
    bids: Ints,
    subs: SubBids,
    states: Floats,
    without_eur: Floats,
    left_eur: Floats,
    weights: Floats | None,
) -> _Choices:
    program, table = board.program, board.program.modes
    first, stop = np.searchsorted(subs.bid, bids), np.searchsorted(subs.bid, bids, side="right")
    sub = first[:, None] + np.arange(max((stop - first).max(), 1))
    exists = sub < stop[:, None]
    sub = np.where(exists, sub, 0)
    # By bid, sub-bid and step.
    mode, kw = subs.mode[sub], subs.kw[sub] * exists[..., None]
    for n, index in enumerate(bids.tolist()):
        bid = program.bids[index]
        if (without_eur[n] > 0).any():
            # No call that helps can reach a step that is further from every problem than the longest call.
            reach = np.convolve(without_eur[n] > 0, np.ones(2 * bid.longest_steps + 1))
            kw[n] *= reach[bid.longest_steps : bid.longest_steps + program.steps] > 0
        else:
            kw[n] = 0
        for sign, most_kw in bid.most_summed_kw.items():
            kw[n] = np.minimum(kw[n], np.where((table.sign[mode[n]] == sign)[:, None], most_kw, np.inf))
    if program.budget_eur is not None:
        kw = np.minimum(kw, (left_eur[:, None] + NOTHING_EUR / 2) / np.maximum(table.pay_eur_kw[mode], 1e-30))
    at, option, steps = np.nonzero((kw > 1e-6) & (kw >= table.low_kw[mode]))
    modes, powers_kw = mode[at, option], kw[at, option, steps]
    saved_eur = without_eur[at, steps] - board.measured(
        steps, states[at, steps] + board.change(modes, steps, powers_kw)
    )
    if weights is not None:
        saved_eur = np.where(saved_eur > 0, saved_eur * weights[at, steps], saved_eur)
    net_eur = np.full(kw.shape, np.inf)
    net_eur[at, option, steps] = (table.cost_eur_kw[modes, steps] + _TOKEN_EUR_KW) * powers_kw - saved_eur
    best = net_eur.argmin(axis=1)
    return _Choices(
        np.take_along_axis(mode, best, axis=1) - table.first[bids, None],
        np.take_along_axis(kw, best[:, None], axis=1)[:, 0],
        net_eur.min(axis=1),
    )


def _rebound_eur_kw(
    board: AcceptedCalls,
    bids: list[OfferRow],
    choices: _Choices,
    states: Floats,
    without_eur: Floats,
    weights: Floats | None,
) -> Floats:
    """By bid and a call's last step: the harm of its rebound per kW and step called, estimated from a typical call."""
    eur_kw, count = np.zeros(without_eur.shape), board.program.steps
    for at, bid in enumerate(bids):
        if bid.rebound_steps and len(helpful := np.flatnonzero(choices.net_eur[at] < 0)):
            length = max(min(bid.longest_steps, len(helpful)), bid.limits.min_call_steps)
            back_kw = max(bid.rebound_rate * length * choices.kw[at, helpful].mean(), 1e-6)
            steps = np.arange(helpful[0] + 1, min(helpful[-1] + length + bid.rebound_steps + 1, count))
            sites = np.full(len(steps), bid.rebound_site[choices.mode[at, choices.net_eur[at].argmin()]])
            back = board.measure.change(sites, steps, np.full(len(steps), back_kw))
            harm_eur = np.zeros(count)
            harm_eur[steps] = board.measured(steps, states[at, steps] + back) - without_eur[at, steps]
            if weights is not None:
                harm_eur *= np.where(weights[at] > 0, weights[at], 1)
            summed_eur = np.cumsum(harm_eur) * bid.rebound_rate / back_kw
            eur_kw[at] = summed_eur[np.minimum(np.arange(count) + bid.rebound_steps, count - 1)] - summed_eur
    return eur_kw


def _share_out_energy(bid: OfferRow, choices: _Choices, called: Ints) -> None:
    """Lowers or bars one bid's choices, in place, until all that remain keep its energy limits together.

    The steps are served from the best per kW down, each with the neighbours that its shortest call needs.
    """
    left_kw = {sign: most_kw.copy() for sign, most_kw in bid.most_summed_kw.items()}
    given_kw, wanted = np.zeros(len(choices.kw)), set(np.flatnonzero(choices.net_eur < np.inf).tolist())

    def give(step: int, *, least: bool) -> None:
        sign = int(bid.sign[choices.mode[step]])
        left = left_kw.get(sign, np.full(len(given_kw), np.inf))[step:]
        low_kw, high_kw = bid.low_kw[:, step], bid.high_kw[:, step]
        fitting_kw = np.minimum(high_kw, min(choices.kw[step], round(given_kw[step] + left.min(), 9)))
        modes = np.flatnonzero((bid.sign == sign) & (fitting_kw > 1e-6) & (fitting_kw >= low_kw))
        if len(modes):
            mode = modes[low_kw[modes].argmin() if least else fitting_kw[modes].argmax()]
            if (more_kw := (low_kw if least else fitting_kw)[mode] - given_kw[step]) > 0:
                choices.mode[step], given_kw[step] = mode, (low_kw if least else fitting_kw)[mode]
                left -= more_kw

    for step in called[np.argsort(choices.net_eur[called] / choices.kw[called], kind="stable")].tolist():
        call = [step]
        while len(call) < bid.limits.min_call_steps and (ends := wanted & {min(call) - 1, max(call) + 1}):
            call.append(min(ends, key=lambda end: (not given_kw[end], choices.net_eur[end], end)))
        for one in call:
            give(one, least=True)
        give(step, least=False)
    is_given = given_kw > 0
    choices.net_eur[is_given] *= given_kw[is_given] / choices.kw[is_given]
    choices.net_eur[~is_given], choices.kw[:] = np.inf, given_kw
