"""The day-ahead market from end to end: read, pool, clear, split, check, write."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from central.cases import load_case
from central.clearing.deadline import Deadline
from central.clearing.milp.engine import clear_offers, whole_model
from central.clearing.milp.search import GRACE_S, Progress
from central.clearing.milp.solvers import HIGHS, solver_named
from central.clearing.milp.standing import standing_of
from central.clearing.workers import Workers, open_workers
from central.formats.result import result_files
from central.formats.writing import write_files
from central.market.case import Case
from central.market.check import broken_rules
from central.market.result import Result
from central.pooling.split import split_awards
from central.reports.clearing import clearing_page
from central.reports.explanation import explanation

__all__ = ["clear", "clear_cases", "explain", "load_case", "write_model", "write_result"]


def clear(
    case: Case, *, gap: float = 0.01, time_limit_s: float = 60.0, solver: str = HIGHS, cluster: str | None = None
) -> Result:
    """The best result found once the proven `gap` is reached or the time is up. It has passed the check.

    Raises `ValueError` for an argument out of range or an unknown solver, and `ConnectionError` for a `cluster`
    that cannot be used.
    """
    if not (0 <= gap < 1 and time_limit_s > 0):
        raise ValueError("gap must be at least 0 and below 1, and time_limit_s above 0")
    deadline, solver = Deadline(time_limit_s), solver_named(solver)
    return clear_cases([case], gap, solver, deadline, open_workers(cluster, deadline))[0]


def clear_cases(
    cases: Sequence[Case],
    gap: float,
    solver: str,
    deadline: Deadline,
    workers: Workers,
    on_progress: Callable[[Progress], None] | None = None,
) -> list[Result]:
    """Clears the cases side by side, stopping early enough to write their results by the deadline."""
    reserve_s = min(GRACE_S + sum(map(_finishing_s, cases)), deadline.left_s() * 0.4)
    until = deadline.share(1.0, reserve_s)
    results = []
    for case, result in zip(cases, clear_offers(cases, gap, solver, until, workers, on_progress), strict=True):
        results.append(replace(result, calls=split_awards(case.pools, result.awards)))
        if faults := broken_rules(case, results[-1]):
            raise RuntimeError(
                "the clearing broke the market's rules, so its result is withheld:\n" + "\n".join(faults)
            )
    return results


def explain(case: Case, result: Result, name: str) -> list[str]:
    """Sentences on why an offer, or an asset's pool, was or was not called. Raises `KeyError` for an unknown name."""
    lead = []
    if name not in case.offers_by_name:
        pool = {asset.name: pool for pool in case.pools for asset in pool.members}[name]
        lead, name = [f"{name} is offered through {pool.name}, which has {len(pool.members)} member(s)."], pool.name
    return [*lead, *explanation(case, result, case.offers_by_name[name], standing_of(case, result, name))]


def write_result(case: Case, result: Result, folder: Path | str) -> None:
    """Writes awards.csv, result.json, report.html and, with pools, calls.csv. Raises `InputError`."""
    write_files(Path(folder), {"report.html": clearing_page(case, result), **result_files(case, result)})


def write_model(case: Case, path: Path) -> None:
    """Writes the whole case's model as MPS. Raises `InputError`."""
    with tempfile.TemporaryDirectory() as scratch:
        whole_model(case).as_problem().writeMPS(written := Path(scratch) / "model.mps")
        write_files(path.parent, {path.name: written.read_text()})


def _finishing_s(case: Case) -> float:
    """A generous guess at how long checking and writing a result take."""
    members = sum(len(pool.members) for pool in case.pools)
    return 0.3 + 3e-4 * len(case.offers) + 1.5e-4 * members + 5e-4 * sum(len(one.demand) for one in case.problems)
