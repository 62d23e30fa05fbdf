"""From a case to its result, by a merit order."""

from dataclasses import replace

import numpy as np

from central.clearing.deadline import Deadline
from central.clearing.merit_order.accepted_calls import AcceptedCalls
from central.clearing.merit_order.bound import bound_eur
from central.clearing.merit_order.climb import climb
from central.clearing.merit_order.flow_measure import FlowMeasure, positions_in, unknown_nodes
from central.clearing.merit_order.measure import MatrixMeasure
from central.clearing.milp.reduction import reduced
from central.clearing.needless import without_needless_calls
from central.clearing.outcome import Scheduled, accounts_of, result_of
from central.clearing.parts import independent_parts, program_of
from central.clearing.program import CallPlan, Program
from central.clearing.ties import with_ties_rotated
from central.market.case import Case
from central.market.checks.day_ahead import OPTIMAL_GAP, relative_gap
from central.market.demand import Component, PowerFlow
from central.market.method import Method
from central.market.offer import in_todays_order
from central.market.result import Obstacle, Result, Status

_Place = tuple[Component, int]  # and step


def clear_by_list(case: Case, method: Method, deadline: Deadline, flow: PowerFlow | None) -> Result:
    """The result is still to be split and checked. Raises `ValueError` for offers at nodes that `flow` lacks."""
    is_weighted, parts = method is Method.WMOL, independent_parts(case)
    programs = [reduced(part) for part in parts]
    scheduled: list[Scheduled] = []
    sound: set[_Place] = set()
    is_cut_short = False
    if flow is None:
        for at, (part, program) in enumerate(zip(parts, programs, strict=True)):
            # The parts share the time by their size, so that a short limit leaves none of them without calls.
            own = deadline.share(min(2 * (program.choices + 1) / sum(one.choices + 1 for one in programs[at:]), 1))
            schedule, is_whole = _by_matrix(case, program, is_weighted, own)
            scheduled.append((part, schedule))
            is_cut_short |= not is_whole
    else:
        whole, sound, is_whole = _by_flow(case, flow, is_weighted, deadline)
        scheduled, is_cut_short = [whole], not is_whole
    accounts = accounts_of(case, scheduled, sum(program.objective_eur(one) for program, one in scheduled))
    proven_eur = min(sum(bound_eur(program, deadline) for program in programs), accounts.objective_eur)
    status = Status.TIME_LIMIT if is_cut_short or deadline.has_passed() else Status.WITHIN_GAP
    if relative_gap(accounts.objective_eur, proven_eur) <= OPTIMAL_GAP:
        status = Status.OPTIMAL
    result = result_of(case, scheduled, accounts, status, proven_eur)
    shortfalls = tuple(
        replace(one, obstacles=(Obstacle.GRID_HOLDS,)) if (one.component, one.step) in sound else one
        for one in result.shortfalls
    )
    return replace(result, shortfalls=shortfalls, method=method, by_power_flow=flow is not None)


def _by_matrix(case: Case, program: Program, is_weighted: bool, deadline: Deadline) -> tuple[CallPlan, bool]:
    """The schedule, and whether the climb ran to its end."""
    if not program.choices or not len(program.rows):
        return program.idle(), True
    schedule, is_whole = climb(program, MatrixMeasure(program), is_weighted, deadline)
    return with_ties_rotated(case, program, without_needless_calls(program, schedule)), is_whole


def _by_flow(case: Case, flow: PowerFlow, is_weighted: bool, deadline: Deadline) -> tuple[Scheduled, set[_Place], bool]:
    """The schedule, where it leaves the case's components within their limits, and whether the climb ran to its end."""
    if faults := list(unknown_nodes(case, flow)):
        raise ValueError("\n".join(faults))
    # The grid may have problems that the case does not list, so every offer takes part.
    order = in_todays_order([offer.name for offer in case.offers], case.day)
    program = program_of(case, range(len(case.problems)), [index for index in order if case.offers[index].modes])
    if not program.bids:
        return (program, program.idle()), set(), True
    measure = FlowMeasure(case, program, flow)
    schedule, is_whole = climb(program, measure, is_weighted, deadline)
    holds = ~measure.is_unmet(AcceptedCalls(program, measure, schedule).state)
    sound = {
        (one, step) for one, at in positions_in(flow, case).items() for step in np.flatnonzero(holds[:, at]).tolist()
    }
    return (program, schedule), sound, is_whole
