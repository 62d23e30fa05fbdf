"""A case as arrays: the one form that every part of the search works on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from central.assets.restrictions import Restrictions, broken_restrictions, calls_of
from central.assets.units import Floats
from central.market.checks.accounts import MET_TOLERANCE, rounding_of

Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Rows:
    """One row for each demand and each headroom of a problem at a step, in A or V. Relief counts toward `need`."""

    problem: Ints  # its position in the case
    step: Ints
    need: Floats  # negative for headroom
    under_eur: Floats  # per unit missing
    over_eur: Floats  # per unit of excess
    whole: Floats  # the demand, if it counts as unmet unless it is wholly met; else 0
    effect: Floats  # by site and row: the relief per kW more feed-in

    def __len__(self) -> int:
        return len(self.step)

    def take(self, rows: Ints) -> "Rows":
        need, under_eur, over_eur, whole = (one[rows] for one in (self.need, self.under_eur, self.over_eur, self.whole))
        return Rows(self.problem[rows], self.step[rows], need, under_eur, over_eur, whole, self.effect[:, rows])

    def penalties_eur(self, lack: Floats) -> Floats:
        """`lack` is need minus relief; its last axis runs over the rows."""
        rounding, has_whole, has_over = self._shortcuts
        missing = lack * (lack > rounding)
        if has_whole:
            missing = np.maximum(missing, (lack > MET_TOLERANCE) * self.whole)
        penalties: Floats = missing * self.under_eur
        return penalties - self.over_eur * lack * (lack < -rounding) if has_over else penalties

    @cached_property
    def _shortcuts(self) -> tuple[Floats, bool, bool]:
        return rounding_of(self.need), bool(self.whole.any()), bool(self.over_eur.any())


@dataclass(frozen=True)
class OfferRow:
    """An offer's terms. A site is a node, or a pool's mix of nodes."""

    offer: int  # its position in the case
    limits: Restrictions
    fixed_eur: float
    # By mode:
    sign: Ints
    site: Ints
    # By mode and step; a mode is unavailable where `high_kw` is 0:
    low_kw: Floats
    high_kw: Floats
    pay_eur_kw: Floats
    cost_eur_kw: Floats  # what the objective counts: the pay, weighted
    # By sign and step: the most that the powers may add up to by then.
    most_summed_kw: dict[int, Floats]
    # The kW that come back at each of `rebound_steps`, per kW and step called.
    rebound_rate: float
    rebound_steps: int
    rebound_site: Ints  # by mode; its effects are the harm per kW that comes back

    @property
    def is_linked(self) -> bool:
        """Whether it matters where its calls start and end."""
        return self.limits.link_steps or self.fixed_eur > 0 or self.rebound_steps > 0

    @property
    def longest_steps(self) -> int:
        maxima = (self.limits.max_call_steps, self.limits.max_total_steps, self.high_kw.shape[1])
        return min(most for most in maxima if most is not None)

    def allows(self, mode: Ints, kw: Floats) -> bool:
        """Whether a day of its own modes is on offer, and keeps its restrictions and energy limits."""
        steps = np.flatnonzero(mode >= 0)
        if not self.high_kw[mode[steps], steps].all() or any(
            broken_restrictions(self.limits, calls_of(steps.tolist()))
        ):
            return False
        sign = self.sign[mode]
        return all((np.cumsum(kw * (sign == side)) <= most + 1e-4).all() for side, most in self.most_summed_kw.items())

    def rebounds(self, mode: Ints, kw: Floats) -> Iterator[tuple[int, Floats]]:
        """For each direction: the site, and by step the kW that come back after the day's calls."""
        if not self.rebound_steps:
            return
        calls = calls_of(np.flatnonzero(mode >= 0).tolist())
        sites = set(self.rebound_site.tolist())
        for site in sorted(sites):
            own_kw, back_kw = kw if len(sites) == 1 else kw * (self.rebound_site[mode] == site), np.zeros(len(mode))
            for call in calls:
                back_kw[call.stop : call.stop + self.rebound_steps] += own_kw[call.start : call.stop].sum()
            yield site, self.rebound_rate * back_kw

    @property
    def available_steps(self) -> Bools:
        return np.asarray(self.high_kw.any(axis=0))

    def only(self, available: Bools) -> Self:
        return replace(self, low_kw=self.low_kw * available, high_kw=self.high_kw * available)


@dataclass(frozen=True)
class CallPlan:
    """By bid and step: the mode called, or -1, and its power as a magnitude."""

    mode: Ints
    kw: Floats

    def take(self, bids: Ints) -> "CallPlan":
        return CallPlan(self.mode[bids], self.kw[bids])

    def copy(self) -> "CallPlan":
        return CallPlan(self.mode.copy(), self.kw.copy())

    def with_bids(self, bids: Ints, theirs: "CallPlan") -> "CallPlan":
        changed = self.copy()
        changed.mode[bids], changed.kw[bids] = theirs.mode, theirs.kw
        return changed


@dataclass(frozen=True)
class Modes:
    """The modes of all bids in one table. A bid's own start at `first[bid]`."""

    first: Ints
    bid: Ints
    sign: Ints
    site: Ints
    low_kw: Floats
    high_kw: Floats
    pay_eur_kw: Floats
    cost_eur_kw: Floats


@dataclass(frozen=True)
class Program:
    steps: int
    rows: Rows
    bids: tuple[OfferRow, ...]
    budget_eur: Floats | None = None  # by step

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the cached tables, which would double what is sent to a worker.
        return Program, (self.steps, self.rows, self.bids, self.budget_eur)

    @cached_property
    def choices(self) -> int:
        """How many modes are available, over all bids and steps: the size of the model."""
        return sum(int(np.count_nonzero(bid.high_kw)) for bid in self.bids)

    @cached_property
    def modes(self) -> Modes:
        counts = np.array([len(bid.sign) for bid in self.bids], dtype=np.intp)
        names = ("sign", "site", "low_kw", "high_kw", "pay_eur_kw", "cost_eur_kw")
        stacked = (np.concatenate([getattr(bid, name) for bid in self.bids]) for name in names)
        return Modes(np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts), *stacked)

    @cached_property
    def has_rebound(self) -> bool:
        return any(bid.rebound_steps for bid in self.bids)

    @cached_property
    def fixed_eur(self) -> Floats:
        return np.array([bid.fixed_eur for bid in self.bids])

    @cached_property
    def rows_at(self) -> list[Ints]:
        return [np.flatnonzero(self.rows.step == step) for step in range(self.steps)]

    def idle(self) -> CallPlan:
        shape = (len(self.bids), self.steps)
        return CallPlan(np.full(shape, -1, dtype=np.intp), np.zeros(shape))

    def relief(self, schedule: CallPlan, bids: Ints | None = None) -> Floats:
        """By row. With `bids`, the schedule holds only those."""
        feed_in_kw = np.zeros((len(self.rows.effect), self.steps))
        position, step, mode = self._called(schedule, bids)
        np.add.at(feed_in_kw, (self.modes.site[mode], step), self.modes.sign[mode] * schedule.kw[position, step])
        for own in np.unique(position).tolist() if self.has_rebound else ():
            bid = self.bids[own if bids is None else bids[own]]
            for site, back_kw in bid.rebounds(schedule.mode[own], schedule.kw[own]):
                feed_in_kw[site] += back_kw
        relief: Floats = (self.rows.effect * feed_in_kw[:, self.rows.step]).sum(axis=0)
        return relief

    def relief_of_each(self, days: CallPlan, bids: Ints) -> Floats:
        """By day and row: the relief that each of `bids` gives with the day at its position."""
        step = self.rows.step
        mode = self.modes.first[bids, None] + np.maximum(days.mode[:, step], 0)
        relief: Floats = self.rows.effect[self.modes.site[mode], np.arange(len(step))]
        relief *= self.modes.sign[mode] * days.kw[:, step]
        return relief + self.rebound_harm(days, bids) if self.has_rebound else relief

    def rebound_harm(self, days: CallPlan, bids: Ints) -> Floats:
        """By day and row: the part of that relief, 0 or less, which comes from the rebound."""
        harm = np.zeros((len(bids), len(self.rows)))
        for day in np.flatnonzero(days.kw.any(axis=1)).tolist():
            for site, back_kw in self.bids[bids[day]].rebounds(days.mode[day], days.kw[day]):
                harm[day] += self.rows.effect[site] * back_kw[self.rows.step]
        return harm

    def most_relief(self, rows: Ints) -> Floats:
        """By bid and given row: the most that the bid offers at that step, whatever its restrictions."""
        modes = self.modes
        per_kw = self.rows.effect[:, rows][modes.site] * modes.sign[:, None]
        return np.maximum.reduceat(np.maximum(per_kw * modes.high_kw[:, self.rows.step[rows]], 0), modes.first)

    def money_eur(self, schedule: CallPlan, bids: Ints | None = None, *, paid: bool = False) -> Floats:
        """By bid and step: the cost in the objective, or what is paid."""
        called = schedule.mode >= 0
        starts = called.copy()
        starts[:, 1:] &= ~called[:, :-1]
        money_eur = starts * self.fixed_eur[slice(None) if bids is None else bids, None]
        position, step, mode = self._called(schedule, bids)
        eur_kw = self.modes.pay_eur_kw if paid else self.modes.cost_eur_kw
        money_eur[position, step] += eur_kw[mode, step] * schedule.kw[position, step]
        return money_eur

    def objective_eur(self, schedule: CallPlan) -> float:
        """Infinite if the schedule is over budget."""
        if not self.bids:
            return float(self.rows.penalties_eur(self.rows.need).sum())
        if self.budget_eur is not None and (self.money_eur(schedule, paid=True).sum(0) > self.budget_eur + 1e-6).any():
            return np.inf
        penalties_eur = self.rows.penalties_eur(self.rows.need - self.relief(schedule))
        return float(self.money_eur(schedule).sum() + penalties_eur.sum())

    def allows(self, schedule: CallPlan) -> bool:
        called = np.flatnonzero((schedule.mode >= 0).any(axis=1))
        bids_allow = all(self.bids[bid].allows(schedule.mode[bid], schedule.kw[bid]) for bid in called)
        return bids_allow and (self.budget_eur is None or self.objective_eur(schedule) < np.inf)

    def around(self, schedule: CallPlan, free: Ints) -> "Program":
        """The program of the `free` bids, with all others held to the schedule."""
        held = np.setdiff1d(np.arange(len(self.bids)), free)
        theirs = schedule.take(held)
        rows = replace(self.rows, need=self.rows.need - self.relief(theirs, held))
        budget_eur = self.budget_eur
        if budget_eur is not None:
            budget_eur = np.maximum(budget_eur - self.money_eur(theirs, held, paid=True).sum(axis=0), 0.0)
        return Program(self.steps, rows, tuple(self.bids[index] for index in free), budget_eur)

    def _called(self, schedule: CallPlan, bids: Ints | None) -> tuple[Ints, Ints, Ints]:
        position, step = np.nonzero(schedule.mode >= 0)
        first = self.modes.first[position if bids is None else bids[position]]
        return position, step, first + schedule.mode[position, step]
