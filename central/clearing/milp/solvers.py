"""Runs a model through HiGHS, or any other solver that PuLP finds. None is taken at its word."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
import pulp

from central.clearing.deadline import Deadline
from central.clearing.highs import new_highs
from central.clearing.milp.model import Model
from central.clearing.program import CallPlan

HIGHS = "HiGHS"
_ALIASES = {"highs": HIGHS, "cbc": "PULP_CBC_CMD", "glpk": "GLPK_CMD", "gurobi": "GUROBI", "cplex": "CPLEX_PY"}
_SOUND_ENDINGS = {
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kInterrupt,
}


@dataclass(frozen=True)
class Effort:
    """When a solve may stop. Only the deadline depends on the machine, so the rest is repeatable."""

    deadline: Deadline
    gap: float = 0.0
    gap_eur: float = 0.0
    nodes: int | None = None
    highs_options: Mapping[str, object] = field(default_factory=dict)


def solver_named(name: str) -> str:
    """PuLP's name for an installed solver. Raises `ValueError`."""
    if (wanted := _ALIASES.get(name.casefold(), name)) == HIGHS:
        return HIGHS
    installed: list[str] = pulp.listSolvers(onlyAvailable=True)
    for solver in installed:
        if solver.casefold() in (wanted.casefold(), f"{name}_cmd".casefold()):
            return solver
    choices = [next((short for short, full in _ALIASES.items() if full == solver), solver) for solver in installed]
    raise ValueError(f"no solver {name!r} is installed; choose one of {', '.join(choices)}")


def solve(model: Model, solver: str, effort: Effort, start: CallPlan | None = None) -> tuple[CallPlan | None, float]:
    """The best schedule found that keeps every rule, and a lower bound on the objective."""
    if not model.objective or effort.deadline.has_passed():
        return None, 0.0
    if start is not None:
        model.start_from(start)
    found, bound_eur = (
        _by_highs(model, effort, start is not None) if solver == HIGHS else _by_pulp(model, solver, effort)
    )
    schedule = model.schedule() if found else None
    if schedule is not None and not model.program.allows(schedule):
        return None, 0.0
    known_eur = min((model.program.objective_eur(one) for one in (schedule, start) if one is not None), default=np.inf)
    # A bound above a schedule that exists is refuted by it.
    return schedule, max(bound_eur, 0.0) if bound_eur <= known_eur + 1e-5 * (1 + known_eur) else 0.0


def _by_highs(model: Model, effort: Effort, has_start: bool) -> tuple[bool, float]:
    # PuLP's own driver passes one row at a time, and gives neither the bound nor a way to start from a schedule.
    options = {"mip_rel_gap": effort.gap, "mip_abs_gap": effort.gap_eur, **effort.highs_options}
    if effort.nodes is not None:
        options["mip_max_nodes"] = effort.nodes
    highs = new_highs(options)
    variables = [variable for variable, _ in model.objective]
    is_whole = np.array([variable.cat == pulp.LpInteger for variable in variables])
    _pass_model(highs, model, is_whole)
    if has_start and is_whole.any():
        whole = np.flatnonzero(is_whole)
        highs.setSolution(len(whole), whole, np.array([variables[column].varValue for column in whole]))

    def stop_if_asked(event: Any) -> None:
        if effort.deadline.has_passed():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(stop_if_asked)
    highs.setOptionValue("time_limit", effort.deadline.left_s())
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    for variable, value in zip(variables, highs.getSolution().col_value if found else (), strict=False):
        variable.varValue = value
    if is_whole.any():
        return found, info.mip_dual_bound if status in _SOUND_ENDINGS else 0.0
    return found, info.objective_function_value if status == highspy.HighsModelStatus.kOptimal else 0.0


def _pass_model(highs: Any, model: Model, is_whole: Any) -> None:
    column_of = {id(variable): column for column, (variable, _) in enumerate(model.objective)}
    values: list[float] = []
    starts, columns, lows, highs_ = [], [], [], []
    for constraint in model.constraints:
        starts.append(len(values))
        for variable, value in constraint.items():
            columns.append(column_of[id(variable)])
            values.append(value)
        lows.append(-np.inf if constraint.sense == pulp.LpConstraintLE else -constraint.constant)
        highs_.append(np.inf if constraint.sense == pulp.LpConstraintGE else -constraint.constant)
    count = len(column_of)
    highs.addVars(
        count,
        np.array([-np.inf if var.lowBound is None else var.lowBound for var, _ in model.objective], dtype=np.float64),
        np.array([np.inf if var.upBound is None else var.upBound for var, _ in model.objective], dtype=np.float64),
    )
    highs.changeColsCost(count, np.arange(count), np.array([cost_eur for _, cost_eur in model.objective]))
    highs.changeColsIntegrality(count, np.arange(count), is_whole.astype(np.uint8))
    highs.addRows(len(starts), np.array(lows), np.array(highs_), len(values), starts, columns, np.array(values))


def _by_pulp(model: Model, solver: str, effort: Effort) -> tuple[bool, float]:
    # These solvers have no node limit in common, so a limited effort is one of time.
    limit_s = max(int(min(effort.deadline.left_s(), np.inf if effort.nodes is None else 2 + effort.nodes / 50)), 1)
    problem, began_s = model.as_problem(), time.monotonic()
    try:
        problem.solve(pulp.getSolver(solver, msg=False, timeLimit=limit_s))
    except pulp.PulpSolverError:
        return False, 0.0
    found = problem.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
    # PuLP also says "optimal" after a time-out, so only an answer well within the limit counts as a proof.
    is_proof = problem.sol_status == pulp.LpSolutionOptimal and time.monotonic() - began_s < 0.8 * limit_s
    return found, sum(cost_eur * (var.varValue or 0.0) for var, cost_eur in model.objective) if is_proof else 0.0
