"""Removes choices without which an optimal schedule still exists, so that the optimum and its bounds stay valid."""

from dataclasses import replace

import numpy as np

from central.clearing.program import Bid, Bools, Program, Rows
from central.market.offer import Floats


def reduced(program: Program) -> Program:
    """The same bids, in the same order, with fewer modes available. Rows that can cost nothing are gone."""
    if not program.bids:
        return program
    rows = program.rows.take(np.flatnonzero(_can_cost(program)))
    gain_eur_kw = _most_gain_eur_kw(rows, program.steps)
    has_effect = np.abs(rows.effect) @ (rows.step[:, None] == np.arange(program.steps)) > 0
    has_budget = program.budget_eur is not None
    bids = tuple(bid.only(_worth_keeping(bid, gain_eur_kw, has_effect, has_budget)) for bid in program.bids)
    return replace(program, rows=rows, bids=bids)


def relief_range(program: Program) -> tuple[Floats, Floats]:
    """By row: limits that no schedule's relief is below, or above."""
    rows, modes = program.rows, program.modes
    extent_kw = np.zeros((2, len(rows.effect), program.steps))  # more feed-in, and less
    for side, sign in enumerate((1, -1)):
        kw = modes.high_kw * (modes.sign == sign)[:, None]
        # A bid takes one mode at a time, so of its modes at one site only the largest counts.
        keys, group = np.unique(modes.bid * len(rows.effect) + modes.site, return_inverse=True)
        largest_kw = np.zeros((len(keys), program.steps))
        np.maximum.at(largest_kw, group, kw)
        np.add.at(extent_kw[side], keys % len(rows.effect), largest_kw)
        for bid in program.bids:
            if bid.rebound_steps:
                called_kw = (bid.high_kw * (bid.sign == sign)[:, None]).max(axis=0)
                window = np.ones(bid.longest_steps + bid.rebound_steps)
                extent_kw[1 - side, bid.rebound_site, 1:] += (
                    bid.rebound_rate * np.convolve(called_kw, window)[: program.steps - 1]
                )
    more_kw, less_kw = extent_kw[:, :, rows.step]
    helps, harms = np.maximum(rows.effect, 0), np.maximum(-rows.effect, 0)
    return -(harms * more_kw + helps * less_kw).sum(axis=0), (helps * more_kw + harms * less_kw).sum(axis=0)


def _can_cost(program: Program) -> Bools:
    rows = program.rows
    least, most = relief_range(program)
    can_cost: Bools = ((rows.under_eur > 0) & (least < rows.need)) | ((rows.over_eur > 0) & (most > rows.need))
    return can_cost


def _most_gain_eur_kw(rows: Rows, steps: int) -> Floats:
    """By sign (up, down), site and step: the most penalty that one kW can save."""
    at_step = (rows.step[:, None] == np.arange(steps)).astype(np.float64)
    # One kW can tip a demand that counts only when it is wholly met.
    under_eur = np.where(rows.whole > 0, 1e30, rows.under_eur)
    helps, harms = np.maximum(rows.effect, 0), np.maximum(-rows.effect, 0)
    up, down = helps * under_eur + harms * rows.over_eur, harms * under_eur + helps * rows.over_eur
    return np.array([up @ at_step, down @ at_step])


def _worth_keeping(bid: Bid, gain_eur_kw: Floats, has_effect: Bools, has_budget: bool) -> Bools:
    """A step is useful if being called there can save more than it costs.

    A call without a useful step can go. Any other can be cut back to its useful steps, those between them, and what
    its shortest duration adds; that breaks no restriction and costs no more.
    """
    available = bid.high_kw > 0
    side = (bid.sign < 0).astype(np.intp)
    useful = available & (gain_eur_kw[side, bid.site] > bid.cost_eur_kw)
    if not bid.is_linked:
        return useful
    longest, shortest = bid.longest_steps, bid.limits.min_call_steps
    if bid.limits.max_calls == 0 or shortest > longest:
        return np.zeros_like(available)
    is_useful = useful.any(axis=0)
    for own_side in set(side.tolist()) if bid.rebound_steps else ():
        _, until_gain = _distances(gain_eur_kw[1 - own_side, bid.rebound_site] > 0)
        is_useful[:-1] |= available[side == own_side].any(axis=0)[:-1] & (until_gain[1:] < longest + bid.rebound_steps)
    since, until = _distances(is_useful)
    if bid.rebound_steps or (has_budget and bid.fixed_eur):
        # Cutting such a call back would move its rebound, or the step that pays its fixed price.
        return available & (np.minimum(since, until) < longest)
    available &= (np.minimum(since, until) < shortest) | (since + until < longest)
    return available & ~_outdone(bid, available, is_useful, has_effect[bid.site].any(axis=0))


def _outdone(bid: Bid, available: Bools, is_useful: Bools, has_effect: Bools) -> Bools:
    """Where a bid only fills a call, its cheapest mode will do, if that is also no worse for the grid."""
    if len(bid.sign) == 1 or (bid.site != bid.site[0]).any():
        return np.zeros_like(available)
    steps = np.arange(available.shape[1])
    cost_eur, pay_eur = bid.low_kw * bid.cost_eur_kw, bid.low_kw * bid.pay_eur_kw
    best = np.where(available, cost_eur + 1e-12 * bid.low_kw, np.inf).argmin(axis=0)
    is_milder = (bid.sign[:, None] == bid.sign[best]) & (bid.low_kw[best, steps] <= bid.low_kw)
    is_milder &= bid.cost_eur_kw[best, steps] <= bid.cost_eur_kw
    is_harmless = ~has_effect & (not bid.most_summed_kw)
    is_cheaper = (cost_eur[best, steps] <= cost_eur) & (pay_eur[best, steps] <= pay_eur)
    outdone: Bools = ~is_useful & is_cheaper & (is_milder | is_harmless) & (np.arange(len(bid.sign))[:, None] != best)
    return outdone


def _distances(marked: Bools) -> tuple[Floats, Floats]:
    """By step: how many steps since the last marked one, and until the next."""
    steps = np.arange(len(marked), dtype=np.float64)
    last = np.maximum.accumulate(np.where(marked, steps, -np.inf))
    following = np.minimum.accumulate(np.where(marked, steps, np.inf)[::-1])[::-1]
    return steps - last, following - steps
