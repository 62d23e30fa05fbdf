"""The baseline: equations 1-15 of Zeiselmaier and Köppl (2021) as printed, in PuLP.

It has no variables where nothing is offered, and adds what the market's rules need beyond the paper: fixed prices,
separate penalties, and a shortest call that midnight does not cut. Its answer goes through the product's check.

    python -m benchmarks.paper_model CASE OUT SOLVER SECONDS
"""

import json
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import pulp

from central.assets.restrictions import broken_restrictions, calls_of
from central.assets.units import MWH_PER_KW_STEP
from central.cases.loading import load_case
from central.market.case import Case
from central.market.checks.accounts import draw_up
from central.market.checks.day_ahead import relative_gap
from central.market.offer import Mode, Offer
from protocol.day import STEP_H


class PaperModel:
    def __init__(self, case: Case) -> None:
        self.case, self.problem = case, pulp.LpProblem("paper")
        self._count = 0
        self._costs: list[Any] = []
        # By step: each offer, mode, whether it is chosen, and its power.
        self.choices: dict[int, list[tuple[Offer, Mode, Any, Any]]] = defaultdict(list)
        for offer in case.offers:
            self._restrict(offer, [self._state(offer, step) for step in range(case.day.steps)])
        self._balance()
        self.problem.setObjective(pulp.lpSum(self._costs))  # (1)

    def plans(self) -> dict[str, dict[int, tuple[Mode, float]]]:
        plans: dict[str, dict[int, tuple[Mode, float]]] = defaultdict(dict)
        for step, choices in self.choices.items():
            for offer, mode, chosen, power in choices:
                if (chosen.varValue or 0) > 0.5 and (kw := pulp.value(power) or 0) > 1e-7:
                    plans[offer.name][step] = mode, min(max(kw, mode.low_kw[step]), mode.high_kw[step])
        return plans

    def _variable(self, category: str = "Binary") -> Any:
        self._count += 1
        return self.problem.add_variable(f"v{self._count}", 0, None, category)

    def _state(self, offer: Offer, step: int) -> Any:
        chosen_modes = []
        for mode in offer.modes:
            if mode.high_kw[step] > 0 and step >= offer.restrictions.remaining_blocking_steps:  # (9)
                chosen = self._variable()
                if mode.level_percent is not None:
                    power = float(mode.high_kw[step]) * chosen  # (11)
                else:
                    power = self._variable("Continuous")
                    self.problem += power >= float(mode.low_kw[step]) * chosen  # (12), (13)
                    self.problem += power <= float(mode.high_kw[step]) * chosen  # (14), (15)
                self._costs.append(power * (float(mode.price_eur_mwh[step]) * MWH_PER_KW_STEP))
                self.choices[step].append((offer, mode, chosen, power))
                chosen_modes.append(chosen)
        if len(chosen_modes) < 2:
            return chosen_modes[0] if chosen_modes else 0
        state = self._variable()
        self.problem += state == pulp.lpSum(chosen_modes)
        return state

    def _restrict(self, offer: Offer, x: list[Any]) -> None:
        limits, steps, switches = offer.restrictions, len(x), []
        for j in range(steps):
            before = x[j - 1] if j else 0
            if isinstance(x[j], int) and isinstance(before, int):
                continue
            rise = x[j] - before
            if limits.max_calls is not None and j:
                switches.append(switch := self._variable())
                self.problem += switch >= rise
                self.problem += switch >= -rise
            if isinstance(x[j], int):
                continue
            if offer.fixed_price_eur:
                self._costs.append(offer.fixed_price_eur * (start := self._variable()))
                self.problem += start >= rise
            if (longest := limits.max_call_steps) is not None and j + longest < steps:
                self.problem += rise + pulp.lpSum(x[j + 1 : j + longest + 1]) <= longest  # (4), (5)
            for k in range(1, limits.min_call_steps):
                self.problem += rise <= (x[j + k] if j + k < steps else 0)  # (6), (7)
            for k in range(2, min(limits.blocking_steps, j) + 1):
                self.problem += rise + x[j - k] <= 1  # (8)
        if switches and limits.max_calls is not None:
            self.problem += x[0] + x[-1] + pulp.lpSum(switches) <= 2 * limits.max_calls  # (3)
        if limits.max_total_steps is not None and not all(isinstance(state, int) for state in x):
            self.problem += pulp.lpSum(x) <= limits.max_total_steps  # (10)

    def _balance(self) -> None:
        for problem in self.case.problems:
            by_node = self.case.effectivity.get(problem.component, {})
            for step, demand in problem.demand.items():
                relief = pulp.lpSum(
                    power * (mode.sign * float(by_node[offer.node][step]) * (1 if demand > 0 else -1))
                    for offer, mode, _, power in self.choices[step]
                    if offer.node in by_node
                )
                under, over = self._variable("Continuous"), self._variable("Continuous")
                self.problem += under - over == abs(demand) - relief  # (2)
                self._costs.append(STEP_H * (problem.under_penalty * under + problem.over_penalty * over))


def run(case_folder: Path, out: Path, solver: str, limit_s: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    model, log = PaperModel(case := load_case(case_folder)), out / "solver.log"
    bound_eur = None
    if solver == "highs":
        model.problem.solve(pulp.HiGHS(msg=False, timeLimit=limit_s))
        bound_eur = model.problem.solverModel.getInfo().mip_dual_bound
    elif solver == "cbc":
        model.problem.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=limit_s, logPath=str(log)))
        bound_eur = _last_number(r"Lower bound:\s+(\S+)", log)
    else:
        model.problem.solve(pulp.GLPK_CMD(msg=False, timeLimit=limit_s, options=["--log", str(log)]))
        bound_eur = _last_number(r">=\s+([\d.e+-]+)", log)
    plans = model.plans()
    outcome: dict[str, object]
    if model.problem.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible) or not plans:
        outcome = {"failure": "no schedule"}
    elif any(any(broken_restrictions(case.offers_by_name[name].restrictions, calls_of(plans[name]))) for name in plans):
        outcome = {"failure": "breaks the rules"}
    else:
        objective_eur = draw_up(case, plans).objective_eur
        gap = None if bound_eur is None else relative_gap(objective_eur, max(bound_eur, 0))
        outcome = {"objective_eur": objective_eur, "gap": gap}
    (out / "result.json").write_text(json.dumps(outcome))


def _last_number(pattern: str, log: Path) -> float | None:
    found = re.findall(pattern, log.read_text())
    return float(found[-1]) if found else None


if __name__ == "__main__":
    run(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
