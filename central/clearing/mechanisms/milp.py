"""The search for the optimum."""

from collections.abc import Mapping, Sequence
from functools import partial

from central.clearing.deadline import Deadline
from central.clearing.mechanisms import BuyAgain, ClearingOptions, Mechanism
from central.clearing.workers import InThread
from central.market.case import Case
from central.market.checks.accounts import Plan, plans_of
from central.market.result import Result

_ROUGH_GAP = 0.1


def _clear(cases: Sequence[Case], options: ClearingOptions, deadline: Deadline) -> list[Result]:
    from central.clearing.milp.engine import clear_offers

    workers = options.workers or InThread()
    return clear_offers(cases, options.gap, options.solver, deadline, workers, options.on_progress)


def _ways_to_buy_again(options: ClearingOptions, deadline: Deadline) -> list[BuyAgain]:
    """A top-up is quick and mostly enough. Where offers are scarce, the calls have to be laid out anew."""
    from central.clearing.milp.top_up import topped_up

    def search_anew(case: Case, _: object) -> Mapping[str, Plan]:
        [result] = _clear([case], ClearingOptions(max(options.gap, _ROUGH_GAP), options.solver), deadline.share(0.4))
        return plans_of(case, result.awards)

    top_up = partial(topped_up, solver=options.solver, deadline=deadline)
    return [top_up, search_anew, top_up]


MECHANISM = Mechanism("MILP", _clear, ways_to_buy_again=_ways_to_buy_again)
