"""The day-ahead market from end to end: read, pool, clear, split, check, write."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from central.cases.firm_awards import is_uncertain, with_firm_awards
from central.cases.loading import load_case
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions, mechanism_of
from central.clearing.milp.engine import whole_model
from central.clearing.milp.search import GRACE_S
from central.clearing.milp.solvers import solver_named
from central.clearing.milp.standing import standing_of
from central.clearing.workers import open_workers
from central.formats.day_ahead.result import read_result, result_files
from central.formats.writing import write_files
from central.market.case import Case
from central.market.checks.accounts import Plan, plans_of
from central.market.checks.day_ahead import broken_rules
from central.market.method import Method
from central.market.result import Result
from central.pooling.split import split_awards
from central.reports.clearing import clearing_page
from central.reports.explanation import explanation, promise_words
from protocol.faults import Fault, InputError

# The rest is for buying again what the called pools cannot promise.
_SEARCH_TIME_SHARE = 0.75


def clear(
    case: Case,
    *,
    method: str = "milp",
    gap: float = 0.01,
    time_limit_s: float = 60.0,
    solver: str = "highs",
    cluster: str | None = None,
) -> Result:
    """The best result found once the proven `gap` is reached or the time is up. It has passed the check.

    The merit orders, "mol" and "wmol", end with their list and have no use for `gap`, `solver` or `cluster`.
    Raises `ValueError` for an argument out of range or an unknown method or solver, and `ConnectionError` for a
    `cluster` that cannot be used.
    """
    if not (0 <= gap < 1 and time_limit_s > 0):
        raise ValueError("gap must be at least 0 and below 1, and time_limit_s above 0")
    if method not in list(Method):
        raise ValueError(f"there is no method {method!r}; choose from {', '.join(Method)}")
    deadline, solver = Deadline(time_limit_s), solver_named(solver)
    searches = mechanism_of(Method(method)).searches
    if cluster is not None and not searches:
        raise ValueError("a merit order runs in this process, so it takes no cluster")
    options = ClearingOptions(gap, solver, open_workers(cluster, deadline) if searches else None)
    return clear_cases([case], Method(method), options, deadline)[0]


def clear_cases(cases: Sequence[Case], method: Method, options: ClearingOptions, deadline: Deadline) -> list[Result]:
    """Checked results. It stops early enough to write them by the deadline.

    With a grid in the options, AC values decide the calls, and the case still the accounts. Raises `ValueError` if the
    mechanism takes no grid, or with a line for each offer at a node that the grid lacks.
    """
    mechanism = mechanism_of(method)
    if options.flow and not mechanism.takes_grid:
        raise ValueError(f"{method} is no merit order")
    reserve_s = GRACE_S * mechanism.searches + sum(map(_finishing_s, cases))
    until = deadline.share(1.0, min(reserve_s, deadline.left_s() * 0.4))
    results = mechanism.clear(cases, options, until.share(_SEARCH_TIME_SHARE if any(map(is_uncertain, cases)) else 1))

    def clear_again(smaller: Case, _: object) -> Mapping[str, Plan]:
        return plans_of(smaller, mechanism.clear([smaller], options, until)[0].awards)

    for at, case in enumerate(cases):
        own = until.share(1 / (len(cases) - at))
        ways = mechanism.ways_to_buy_again(options, own) if mechanism.ways_to_buy_again else [clear_again]
        results[at] = with_firm_awards(case, results[at], ways, options.gap * mechanism.searches, own)
    return [_split_and_checked(case, result) for case, result in zip(cases, results, strict=True)]


def load_cleared(case_folder: Path, result_folder: Path) -> tuple[Case, Result]:
    """Raises `InputError`, also for a result that breaks a rule of that case."""
    case = load_case(case_folder)
    result = read_result(result_folder, case.day)
    if faults := broken_rules(case, result):
        raise InputError([Fault(result_folder, f"this is no valid result of the case: {faults[0]}")])
    return case, result


def explain(case: Case, result: Result, name: str) -> list[str]:
    """Sentences on why an offer, or an asset's pool, was or was not called. Raises `KeyError` for an unknown name."""
    lead = []
    if name not in case.offers_by_name:
        pool = {asset.name: pool for pool in case.pools for asset in pool.members}[name]
        lead, name = [f"{name} is offered through {pool.name}, which has {len(pool.members)} member(s)."], pool.name
    lead += (promise_words(case, pool) for pool in case.pools if pool.name == name and is_uncertain(case))
    standing = None if result.by_power_flow else standing_of(case, result, name)
    return [*lead, *explanation(case, result, case.offers_by_name[name], standing)]


def write_result(case: Case, result: Result, folder: Path | str) -> None:
    """Writes awards.csv, result.json, report.html and, with pools, calls.csv. Raises `InputError`."""
    write_files(Path(folder), {"report.html": clearing_page(case, result), **result_files(case, result)})


def write_model(case: Case, path: Path) -> None:
    """Writes the whole case's model as MPS. Raises `InputError`."""
    with tempfile.TemporaryDirectory() as scratch:
        whole_model(case).as_problem().writeMPS(written := Path(scratch) / "model.mps")
        write_files(path.parent, {path.name: written.read_text()})


def _split_and_checked(case: Case, result: Result) -> Result:
    result = replace(result, calls=split_awards(case.pools, result.awards))
    if faults := broken_rules(case, result):
        raise RuntimeError("the clearing broke the market's rules, so its result is withheld:\n" + "\n".join(faults))
    return result


def _finishing_s(case: Case) -> float:
    """A generous guess at how long checking and writing a result take."""
    members = sum(len(pool.members) for pool in case.pools)
    return 0.3 + 3e-4 * len(case.offers) + 1.5e-4 * members + 5e-4 * sum(len(one.demand) for one in case.problems)
