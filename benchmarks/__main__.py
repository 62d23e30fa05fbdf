"""Runs flexclear beside its baselines, one process at a time, and prints Markdown tables."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.cases import KINDS, write_case, write_contracts
from benchmarks.measure import Run, measure

_COMPARED = ("feeder-heat", "feeder-pv", "feeder-mixed", "region-heat")
_SCALED = ("feeder-heat", "region-heat", "region-heat-x10")


def main(
    folders: Annotated[
        list[Path] | None, typer.Argument(help="Case folders to compare on; default: generated.")
    ] = None,
    parts: Annotated[str, typer.Option(help="Which tables to make.")] = "paper,scaling,pooling",
    solvers: Annotated[str, typer.Option(help="For the paper's model; may be empty.")] = "highs,cbc,glpk",
    highs_limit: Annotated[int, typer.Option(help="Seconds for the paper's model with HiGHS.")] = 300,
    other_limit: Annotated[int, typer.Option(help="Seconds for it with CBC and GLPK.")] = 60,
    seed: int = 1,
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        if "paper" in parts:
            limits_s = {name: highs_limit if name == "highs" else other_limit for name in solvers.split(",") if name}
            cases = folders or [write_case(work / name, KINDS[name], seed) for name in _COMPARED]
            _against_the_paper(cases, limits_s, work / "out")
        if "scaling" in parts:
            _scaling(work, seed)
        if "pooling" in parts:
            _pooling(work, seed)


def _against_the_paper(cases: Sequence[Path], limits_s: dict[str, int], out: Path) -> None:
    _header("case", "method", "against the first row")
    for case in cases:
        runs = {}
        for solver, limit_s in limits_s.items():
            arguments: list[object] = [case, out, solver, limit_s]
            runs[f"paper, {solver}, {limit_s} s"] = measure(
                "benchmarks.paper_model", arguments, out, limit_s * 1.5 + 60
            )
        for limit_s in (10, 60):
            runs[f"flexclear, {limit_s} s"] = _flexclear(case, out, limit_s)
        for method, run in runs.items():
            _row(case.name, method, run, next(iter(runs.values())))


def _scaling(work: Path, seed: int) -> None:
    _header("case", "offers", "against the row above")
    before = None
    for name in _SCALED:
        run = _flexclear(write_case(work / name, KINDS[name], seed), work / "out", 600)
        _row(name, f"{KINDS[name].heat_pumps + KINDS[name].factories:,}", run, before or run)
        before = run


def _pooling(work: Path, seed: int) -> None:
    _header("assets", "method", "against the first row")
    for count in (1000, 10_000, 100_000):
        first = None
        for pooled in (False, True) if count <= 10_000 else (True,):
            run = _flexclear(write_contracts(work / "contracts", count, seed, pooled), work / "out", 60)
            _row(f"{count:,}", "pooled" if pooled else "unit by unit", run, first := first or run)


def _flexclear(case: Path, out: Path, limit_s: int) -> Run:
    return measure("central.cli", ["clear", case, "--out", out, "--time-limit", limit_s], out, limit_s + 120)


def _header(first: str, second: str, ratios: str) -> None:
    print(f"\n| {first} | {second} | objective, EUR | proven gap | time, s | peak, MB | {ratios}: EUR, s, MB |")
    print("|---|---|--:|--:|--:|--:|--:|")


def _row(first: str, second: str, run: Run, base: Run) -> None:
    objective = run.failure or f"{run.objective_eur:.3f}"
    gap = "" if run.gap is None else f"{100 * run.gap:.2f} %"
    pairs = ((run.objective_eur, base.objective_eur), (run.time_s, base.time_s), (run.peak_mb, base.peak_mb))
    ratios = "" if run is base else ", ".join(f"{own / other:.3g}" if own and other else "-" for own, other in pairs)
    print(f"| {first} | {second} | {objective} | {gap} | {run.time_s:.1f} | {run.peak_mb:.0f} | {ratios} |", flush=True)


typer.run(main)
