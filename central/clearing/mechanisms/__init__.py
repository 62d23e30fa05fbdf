"""The ways of clearing a day-ahead case. Each `Method` names the module in here that holds its `MECHANISM`.

Those modules import their engines only when they clear, so that a page can show a title without loading a solver.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from central.clearing.deadline import Deadline
from central.market.method import Method

if TYPE_CHECKING:
    from central.clearing.milp.search import Progress
    from central.clearing.workers import Workers
    from central.market.case import Case
    from central.market.checks.accounts import Plan
    from central.market.demand import PowerFlow
    from central.market.result import Result

# From a case with smaller offers and the plans so far, to better plans.
BuyAgain = Callable[["Case", Mapping[str, "Plan"]], Mapping[str, "Plan"]]


@dataclass(frozen=True)
class ClearingOptions:
    # For a mechanism that searches, which ends the `workers`.
    gap: float = 0.0
    solver: str = ""
    workers: "Workers | None" = None
    on_progress: Callable[["Progress"], None] | None = None
    # For one that takes a grid.
    flow: "PowerFlow | None" = None


@dataclass(frozen=True)
class Mechanism:
    title: str
    # The results need no calls, and no check. Whoever asks for them does both.
    clear: Callable[[Sequence["Case"], ClearingOptions, Deadline], list["Result"]]
    # Completes "The day was cleared by TITLE, which". One that searches for the optimum needs none.
    principle: str | None = None
    takes_grid: bool = False
    # For when pools turn out less sure than their offers. Without any, it clears again.
    ways_to_buy_again: Callable[[ClearingOptions, Deadline], list[BuyAgain]] | None = None

    @property
    def searches(self) -> bool:
        """It takes a gap, a solver and a cluster, and proves how near to the optimum it is."""
        return self.principle is None


def mechanism_of(method: Method) -> Mechanism:
    mechanism: Mechanism = import_module(f"{__name__}.{method}").MECHANISM
    return mechanism
