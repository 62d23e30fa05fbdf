"""Removes choices without which an optimal schedule still exists, so that the optimum and its bounds stay valid."""

from dataclasses import replace

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Bools, OfferRow, Program, Rows

_MOST_PASSES = 5


def reduced(program: Program) -> Program:
    """The same bids, in the same order, with fewer modes available. Rows that can cost nothing are gone.

    A headroom row is left out for as long as the choices that the other rows need cannot exceed it.
    """
    if not program.bids:
        return program
    counts = program.rows.need > 0
    for _ in range(_MOST_PASSES):
        smaller = _for_rows(program, counts)
        can_cost = _can_cost(smaller)
        if not (can_cost & ~counts).any():
            return replace(smaller, rows=smaller.rows.take(np.flatnonzero(can_cost)))
        counts |= can_cost
    return without_idle_rows(_for_rows(program, _can_cost(program)))


def without_idle_rows(program: Program) -> Program:
    return replace(program, rows=program.rows.take(np.flatnonzero(_can_cost(program))))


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
        for site in set(bid.rebound_site.tolist()) if bid.rebound_steps else ():
            called_kw, window = bid.high_kw[bid.rebound_site == site].max(axis=0), bid.longest_steps + bid.rebound_steps
            extent_kw[0, site, 1:] += bid.rebound_rate * np.convolve(called_kw, np.ones(window))[: program.steps - 1]
    more_kw, less_kw = extent_kw[:, :, rows.step]
    helps, harms = np.maximum(rows.effect, 0), np.maximum(-rows.effect, 0)
    return -(harms * more_kw + helps * less_kw).sum(axis=0), (helps * more_kw + harms * less_kw).sum(axis=0)


def _can_cost(program: Program) -> Bools:
    rows = program.rows
    least, most = relief_range(program)
    can_cost: Bools = ((rows.under_eur > 0) & (least < rows.need)) | ((rows.over_eur > 0) & (most > rows.need))
    return can_cost


def _for_rows(program: Program, counts: Bools) -> Program:
    rows = program.rows.take(np.flatnonzero(counts))
    gain_eur_kw = _most_gain_eur_kw(rows, program.steps)
    has_effect = np.abs(rows.effect) @ (rows.step[:, None] == np.arange(program.steps)) > 0
    has_budget = program.budget_eur is not None
    bids = tuple(bid.only(_worth_keeping(bid, gain_eur_kw, has_effect, has_budget)) for bid in program.bids)
    return replace(program, bids=bids)


def _most_gain_eur_kw(rows: Rows, steps: int) -> Floats:
    """By sign (up, down), site and step: the most penalty that one kW can save."""
    at_step = (rows.step[:, None] == np.arange(steps)).astype(np.float64)
    # One kW can tip a demand that counts only when it is wholly met.
    under_eur = np.where(rows.whole > 0, 1e30, rows.under_eur)
    helps, harms = np.maximum(rows.effect, 0), np.maximum(-rows.effect, 0)
    up, down = helps * under_eur + harms * rows.over_eur, harms * under_eur + helps * rows.over_eur
    return np.array([up @ at_step, down @ at_step])


def _worth_keeping(bid: OfferRow, gain_eur_kw: Floats, has_effect: Bools, has_budget: bool) -> Bools:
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
    is_useful = np.asarray(useful.any(axis=0))
    # A rebound can be of use only against a penalty on excess.
    rebound_gains = np.asarray(gain_eur_kw[0, bid.rebound_site].any(axis=0)) & (bid.rebound_steps > 0)
    if rebound_gains.any():
        is_useful[:-1] |= bid.available_steps[:-1] & (_distances(rebound_gains)[1][1:] < longest + bid.rebound_steps)
    since, until = _distances(is_useful)
    if rebound_gains.any() or (has_budget and bid.fixed_eur):
        # A later start would lessen that rebound, or move the fixed price into another step's budget.
        return available & (np.minimum(since, until) < longest)
    if bid.rebound_steps:
        # An earlier end would move the rebound.
        return available & ((since < longest) | (until < shortest))
    available &= (np.minimum(since, until) < shortest) | (since + until < longest)
    return available & ~_outdone(bid, available, is_useful, np.asarray(has_effect[bid.site].any(axis=0)))


def _outdone(bid: OfferRow, available: Bools, is_useful: Bools, has_effect: Bools) -> Bools:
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
