"""The page that comes with a clearing's result."""

from collections import defaultdict

from markupsafe import Markup

from central.market.case import Case
from central.market.checks.accounts import draw_up, plans_of
from central.market.demand import Component
from central.market.result import Result
from central.reports.charts import Series, lane_chart, step_chart
from central.reports.page import render_page
from central.reports.words import BY_POWER_FLOW, obstacle_words, status_words

# The files list everything; the page stays small enough to open.
_MOST_PROBLEMS, _MOST_LANES, _MOST_ROWS = 60, 60, 200


def clearing_page(case: Case, result: Result) -> str:
    powers_kw: dict[str, dict[int, float]] = defaultdict(dict)
    cost_eur = [0.0] * case.day.steps
    for award in result.awards:
        powers_kw[award.offer][award.step] = award.power_kw
        cost_eur[award.step] += award.cost_eur
    largest = sorted(powers_kw, key=lambda name: -sum(map(abs, powers_kw[name].values())))[:_MOST_LANES]
    lanes = {name: powers_kw[name] for name in sorted(largest, key=lambda name: min(powers_kw[name]))}
    demands = _demands(case)
    return render_page(
        "clearing.html",
        case=case,
        result=result,
        status=status_words(result),
        obstacles=obstacle_words(result),
        by_power_flow=BY_POWER_FLOW,
        problem_count=len(demands),
        problem_charts=_problem_charts(case, result, demands),
        called_count=len(powers_kw),
        lane_count=len(lanes),
        lanes=lane_chart(case.day, lanes, "Calls by offer"),
        cost_chart=step_chart(
            case.day, [Series("paid", cost_eur, "blue", "area")], "EUR", "Cost by quarter hour", height_px=180
        ),
        most_rows=_MOST_ROWS,
    )


def _demands(case: Case) -> dict[Component, dict[int, float]]:
    demands: dict[Component, dict[int, float]] = defaultdict(dict)
    for problem in case.problems:
        if problem.demand:
            demands[problem.component] |= problem.demand
    return demands


def _problem_charts(case: Case, result: Result, demands: dict[Component, dict[int, float]]) -> dict[Component, Markup]:
    relief = draw_up(case, plans_of(case, result.awards)).relief
    unmet = {shortfall.component for shortfall in result.shortfalls}
    charts = {}
    for component in sorted(demands, key=lambda one: one not in unmet)[:_MOST_PROBLEMS]:
        series = [
            Series("relief", relief[component].tolist(), "green", "area"),
            Series("demand", [demands[component].get(step) for step in range(case.day.steps)], "ink"),
        ]
        width_px = 960 if len(demands) == 1 else 490
        title = f"Demand against relief: {component}"
        charts[component] = step_chart(case.day, series, component.unit, title, width_px=width_px, height_px=180)
    return charts
