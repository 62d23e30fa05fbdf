"""Each bid's cheapest day, given what each step is worth to it: a dynamic programme run for all bids at once."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from central.assets.units import Floats
from central.clearing.program import Bools, Ints, OfferRow

# Past this many states a limit is left out, which keeps bounds valid but can give a day that the bid does not allow.
_MOST_STATES = 600
_MOST_CELLS_PER_BATCH = 4_000_000

# For some bids, by bid, last step and length less 1: what a call costs.
CallCosts = Callable[[Ints, Ints, int], Floats]


class BestDays:
    """Keeps the call restrictions. Energy limits are left to the caller."""

    def __init__(self, bids: Sequence[OfferRow]) -> None:
        groups = defaultdict(list)
        for index, bid in enumerate(bids):
            if (available := bid.available_steps).any():
                longest, calls, total = _binding_limits(bid, available)
                groups[bid.is_linked and (longest > 16, calls > 0, total > 0, calls > 4, total > 24)].append(
                    (index, longest, calls, total)
                )
        self._unlinked = np.array([entry[0] for entry in groups.pop(False, [])], dtype=np.intp)
        self._batches = []
        for group in groups.values():
            longest, calls, total = np.max(group, axis=0)[1:]
            size = max(_MOST_CELLS_PER_BATCH // (100 * max((calls + 1) * (total + 1), longest)), 1)
            self._batches += [_Batch(bids, np.array(group[at : at + size])) for at in range(0, len(group), size)]

    def __call__(self, step_eur: Floats, start_eur: Floats, after: CallCosts | None = None) -> tuple[Floats, Bools]:
        """By bid: the least cost, at most 0, and the steps called for it.

        `step_eur` and `start_eur` are by bid and step; the first is infinite where a bid cannot be called. `after`
        gives the cost of whole calls for bids with a rebound.
        """
        least_eur, called = np.zeros(len(step_eur)), np.zeros(step_eur.shape, dtype=bool)
        called[self._unlinked] = step_eur[self._unlinked] < 0
        least_eur[self._unlinked] = np.minimum(step_eur[self._unlinked], 0).sum(axis=1)
        for batch in self._batches:
            batch.solve(step_eur, start_eur, after, least_eur, called)
        return least_eur, called


def _binding_limits(bid: OfferRow, available: Bools) -> tuple[int, int, int]:
    """The longest call possible; then the number of calls and of steps, each 0 if it cannot be reached."""
    limits, steps = bid.limits, np.flatnonzero(available)
    edges = np.flatnonzero(np.diff(available, prepend=False, append=False))
    longest = max(min(bid.longest_steps, int(np.diff(edges)[::2].max())), 1)
    pause = max(limits.blocking_steps, 1)
    most_calls = (int(steps[-1] - steps[0]) + 1 + pause) // (limits.min_call_steps + pause)
    if limits.max_total_steps is not None:
        most_calls = min(most_calls, limits.max_total_steps // limits.min_call_steps)
    calls = limits.max_calls if limits.max_calls is not None and limits.max_calls < most_calls else 0
    most_steps = min(len(steps), calls * longest) if calls else len(steps)
    total = limits.max_total_steps if limits.max_total_steps is not None and limits.max_total_steps < most_steps else 0
    return longest, 0 if (calls + 1) * (total + 1) > _MOST_STATES else calls, total


class _Batch:
    """Bids with states of one shape: the calls and the steps that are still allowed."""

    def __init__(self, bids: Sequence[OfferRow], entries: Ints) -> None:
        self.bids, longest, self.calls, self.total = entries.T
        own = [bids[index] for index in self.bids]
        self.has_rebound = np.array([bid.rebound_steps > 0 for bid in own])
        self.steps = np.flatnonzero(np.any([bid.available_steps for bid in own], axis=0))
        lengths = np.arange(1, longest.max() + 1)
        shortest = np.array([bid.limits.min_call_steps if bid.limits.max_calls != 0 else 1000 for bid in own])
        self.barred_eur = np.where((lengths >= shortest[:, None]) & (lengths <= longest[:, None]), 0.0, np.inf)
        pauses = np.array([min(max(bid.limits.blocking_steps, 1), 1000) for bid in own])
        # By start and bid: how many of `steps` lie early enough for the call before.
        self.before = np.searchsorted(self.steps, self.steps[:, None] - pauses)
        # By last step and length: the call's first step, as a position in `steps`.
        first = np.arange(len(self.steps))[:, None] - lengths + 1
        self.first = np.maximum(first, 0)
        self.is_unbroken = (first >= 0) & (self.steps[self.first] == self.steps[:, None] - lengths + 1)

    def solve(
        self, step_eur: Floats, start_eur: Floats, after: CallCosts | None, least_eur: Floats, called: Bools
    ) -> None:
        call_eur = np.cumsum(step_eur[self.bids][:, self.steps[self.first]], axis=2)
        if after is not None and self.has_rebound.any():
            call_eur[self.has_rebound] = after(self.bids[self.has_rebound], self.steps, self.first.shape[1])
        call_eur += start_eur[self.bids][:, self.steps[self.first]] + self.barred_eur[:, None, :]
        call_eur[:, ~self.is_unbroken] = np.inf
        # Only a call that pays by itself can be part of the cheapest day.
        paying = np.flatnonzero((call_eur < 0).any(axis=(1, 2)))
        if len(paying):
            call_eur = np.ascontiguousarray(call_eur[paying].transpose(1, 2, 0))
            best_eur = self._forward(call_eur, paying)
            least_eur[self.bids[paying]] = best_eur[-1, self.calls[paying], self.total[paying], np.arange(len(paying))]
            self._backward(call_eur, best_eur, paying, called)

    def _forward(self, call_eur: Floats, paying: Ints) -> Floats:
        """By steps passed, calls allowed, steps allowed and bid: the least cost."""
        calls, total = int(self.calls.max()), int(self.total.max())
        best_eur = np.zeros((len(self.steps) + 1, calls + 1, total + 1, len(paying)))
        ready_eur = np.empty((len(self.steps), max(calls, 1), total + 1, len(paying)))
        each, pays = np.arange(len(paying)), np.asarray((call_eur < 0).any(axis=2))
        for last in range(len(self.steps)):
            ready_eur[last] = best_eur[self.before[last, paying], : max(calls, 1), :, each].transpose(1, 2, 0)
            best_eur[last + 1] = best_eur[last]
            now_eur = best_eur[last + 1, min(calls, 1) :]
            for extra in np.flatnonzero(pays[last]).tolist():
                used = extra + 1 if total else 0
                ending_eur = ready_eur[last - extra, :, : total + 1 - used] + call_eur[last, extra]
                np.minimum(now_eur[:, used:], ending_eur, out=now_eur[:, used:])
        return best_eur

    def _backward(self, call_eur: Floats, best_eur: Floats, paying: Ints, called: Bools) -> None:
        each, calls, total = np.arange(len(paying)), self.calls[paying], self.total[paying]
        passed = np.full(len(paying), len(self.steps))
        used = np.arange(1, self.first.shape[1] + 1) * bool(self.total.any())
        all_steps = np.arange(called.shape[1])
        while (is_open := best_eur[passed, calls, total, each] < 0).any():
            each, calls, total, passed = each[is_open], calls[is_open], total[is_open], passed[is_open]
            # The last call ends where the cost first fell this low.
            last = (best_eur[:, calls, total, each] <= best_eur[passed, calls, total, each]).argmax(axis=0) - 1
            calls = np.maximum(calls - 1, 0)
            before, left = self.before[self.first[last], paying[each, None]], total[:, None] - used
            options_eur = best_eur[before, calls[:, None], np.maximum(left, 0), each[:, None]] + call_eur[last, :, each]
            extra = np.where(left >= 0, options_eur, np.inf).argmin(axis=1)
            stop = self.steps[last, None]
            called[self.bids[paying[each]]] |= (all_steps <= stop) & (all_steps >= stop - extra[:, None])
            passed, total = before[np.arange(len(each)), extra], total - used[extra]
