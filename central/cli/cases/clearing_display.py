"""What `clear` shows in the terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from central.clearing.milp.search import Progress
from central.cli.terminal import warn
from central.market.case import Case
from central.market.checks.day_ahead import relative_gap
from central.market.result import Result
from central.reports.words import BY_POWER_FLOW, status_words

_LOG_INTERVAL_S = 5.0


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """A live line on a terminal; elsewhere a line every few seconds."""
    began_s, shown_s = time.monotonic(), -math.inf

    def line(progress: Progress) -> str:
        gap = relative_gap(progress.objective_eur, progress.bound_eur)
        figures = f"best {progress.objective_eur:.2f} EUR, bound {progress.bound_eur:.2f} EUR, gap {gap:.1%}"
        return f"Clearing, {time.monotonic() - began_s:.0f} s: {figures}"

    def log(progress: Progress) -> None:
        nonlocal shown_s
        if time.monotonic() - shown_s >= _LOG_INTERVAL_S:
            shown_s = time.monotonic()
            warn(line(progress))

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console

    with Console(stderr=True).status("Clearing") as status:
        yield lambda progress: status.update(line(progress))


def summary(case: Case, result: Result, folder: Path) -> list[str]:
    called = len({award.offer for award in result.awards})
    lines = [
        f"Result      {case.day.date}: {status_words(result)}",
        f"Objective   {result.objective_eur:.4f} EUR; proven bound {result.bound_eur:.4f} EUR, gap {result.gap:.2%}",
        f"Paid        {result.cost_eur:.4f} EUR to {called} of {len(case.offers)} offers",
        f"Shortfalls  {len(result.shortfalls) or 'none'}; penalties come to {result.penalty_eur:.4f} EUR",
    ]
    if result.by_power_flow:
        lines.append(f"Note        {BY_POWER_FLOW}")
    if exposed := sum(bool(entry.pivotal_providers) for entry in result.market_power):
        lines.append(f"Warning     {exposed} problem(s) cannot be met without one particular provider")
    return [*lines, f"Report      {folder / 'report.html'}"]
