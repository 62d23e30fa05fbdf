"""ADMM beside the central LP, on generated cases. A folder with a feeder's buses.csv and lines.csv adds a row."""

import csv
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from central.areas.in_process import by_admm, by_one_lp
from central.clearing.areas.coordinator import Options
from central.examples.two_areas import Feeder, files
from central.formats.areas.case import read_area_case
from central.formats.writing import write_files
from central.market.areas import AreaCase
from central.market.network import NetworkLine

_SEEDS = range(1, 21)
_TIE_OVERLOAD_KW = 20


def _feeder(folder: Path) -> Feeder:
    """The slack comes first, the lines point away from it, and `p_kw` is a bus's load."""
    buses, lines = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for name in ("buses.csv", "lines.csv")
    )
    at = {row["bus"]: place for place, row in enumerate(buses)}
    joined = [
        NetworkLine(row["line"], at[row["from_bus"]], at[row["to_bus"]], float(row["x_pu"]), np.inf) for row in lines
    ]
    return Feeder(joined, np.array([float(row["p_kw"]) for row in buses]))


def _with_a_tight_ring(case: AreaCase) -> AreaCase:
    """If a tie closes a ring, it is held below its peak, so that the ring's physics decide who trades."""
    if not case.terms.is_meshed:
        return case
    *others, last = case.terms.ties
    network = case.whole.network
    flows_kw = network.flows_kw(case.whole.injection_kw)[:, [line.name for line in network.lines].index(last.name)]
    ties = (*others, replace(last, limit_kw=np.abs(flows_kw).max() - _TIE_OVERLOAD_KW))
    return replace(case, terms=replace(case.terms, ties=ties))


def _run(texts: dict[str, str], options: Options) -> tuple[int, float, float, float]:
    """Both methods raise an error unless their result passes the check."""
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name), texts)
        case = _with_a_tight_ring(read_area_case(folder))
    began_s = time.perf_counter()
    right, middle_s = by_one_lp(case, folder), time.perf_counter()
    found, ended_s = by_admm(case, folder, options), time.perf_counter()
    error = np.inf if found.cost_eur is None else abs(found.cost_eur / right.cost_eur - 1)
    return len(found.course.history), ended_s - middle_s, (ended_s - middle_s) / (middle_s - began_s), error


def _row(title: str, options: Options | None = None, **shape: object) -> str:
    iterations, times_s, ratios, errors = zip(
        *(_run(files(seed, **shape), options or Options()) for seed in _SEEDS), strict=True
    )
    cleared = [error for error in errors if error < np.inf]
    cells = (
        title,
        len(cleared),
        f"{statistics.median(iterations):g}, {max(iterations)}",
        f"{statistics.median(times_s):.1f}, {max(times_s):.1f}",
        f"{statistics.median(ratios):.0f}",
        f"{100 * max(cleared, default=np.nan):.4f} %",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main(folders: list[Path]) -> None:
    print(
        "| Case | Cleared | Iterations: median, most | Seconds: median, most | Times the LP's | Cost's greatest error |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for count in (2, 4, 8):
        print(_row(f"{count} areas", areas=count), flush=True)
    for count in (2, 4):
        print(_row(f"{count} areas, meshed", areas=count, is_meshed=True), flush=True)
    for folder in folders:
        print(_row(f"2 areas of {folder.name}", feeder=_feeder(folder)), flush=True)
    print(_row("2 areas, fixed penalty of 0.3", Options(fixed_penalty=0.3)))


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
