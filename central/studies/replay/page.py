"""The replay's page."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
from markupsafe import Markup

from central.assets.restrictions import calls_of
from central.grid.green.advice import orders_of
from central.market.marketplace import Phase, Status
from central.reports.charts import Series, lane_chart, step_chart
from central.reports.page import render_page
from central.studies.replay.record import ReplayRecord, cost_eur
from central.studies.replay.remaining import violations
from protocol.day import DeliveryDay

_MOST_CHARTS, _MOST_LANES, _MOST_ROWS = 6, 40, 300
_WORDS = {
    Status.COVERED: "covered by what was ordered for other quarter hours",
    Status.BOUGHT: "all that was needed was bought",
    Status.UNMET: "the market did not meet the demand",
    Status.CLEARING_FAILED: "the clearing failed",
    Status.TOO_LATE: "it was too late to trade",
}


@dataclass(frozen=True)
class Stretch:
    """Quarter hours in a row that ended alike. They have no phase if they had too few forecasts."""

    steps: range
    span: str
    phase: Phase | None
    words: str


def stretches(record: ReplayRecord) -> Iterator[Stretch]:
    """All but those in which nothing had to be done."""

    def outcome(step: int) -> tuple[Phase | None, str]:
        if (light := record.lights.get(step)) is None:
            return None, "too few forecasts"
        means = " and ".join(measure.replace("_", " ") for measure in light.measures)
        if light.status is not Status.FREE:
            return light.phase, _WORDS[light.status] + f", after the operator's own {means}" * bool(means)
        was_open = any(change.light.phase is not Phase.GREEN for change in record.changes[step])
        return light.phase, f"solved by the operator's own {means}" if means else "the problem went away" * was_open

    for (phase, words), run in groupby(range(record.given.day.steps), outcome):
        if words:
            steps = list(run)
            yield Stretch(own := range(steps[0], steps[-1] + 1), _span(record.given.day, own), phase, words)


def remaining(record: ReplayRecord) -> list[tuple[str, str]]:
    """When, and which, limits are still passed after the awards."""
    return [(_span(record.given.day, each.steps), each.words) for each in violations(record)]


def replay_page(record: ReplayRecord) -> str:
    day, grid = record.given.day, record.given.green.grid
    lanes: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for order in record.orders:
        lanes[order.seller][order.step] += order.power_kw
    left_out = defaultdict(list)
    for step, plan in record.plans.items():
        for path in plan.left_out:
            left_out[path.name].append(step)

    def clock(moment: datetime) -> str:
        local = moment.astimezone(ZoneInfo(day.timezone))
        return f"{local:%H:%M}" + ", the day before" * (local.date() < day.date)

    return render_page(
        "replay.html",
        day=day,
        grid_name=grid.name,
        record=record,
        counts=Counter(light.phase for light in record.lights.values()),
        cost_eur=sum(map(cost_eur, record.orders)),
        stretches=list(stretches(record)),
        remaining=remaining(record),
        charts=list(_charts(record)),
        measures=list(_measures(record)),
        awards_chart=lane_chart(day, dict(list(lanes.items())[:_MOST_LANES]), "Awards by seller") if lanes else None,
        more_sellers=max(len(lanes) - _MOST_LANES, 0),
        left_out={name: [_span(day, run) for run in calls_of(steps)] for name, steps in left_out.items()},
        most_rows=_MOST_ROWS,
        clock=clock,
    )


def _measures(record: ReplayRecord) -> Iterator[tuple[str, list[str]]]:
    orders = {step: list(orders_of(plan.settings)) for step, plan in record.plans.items()}
    for own, run in groupby(range(record.given.day.steps), orders.get):
        if own:
            steps = list(run)
            yield _span(record.given.day, range(steps[0], steps[-1] + 1)), own


def _charts(record: ReplayRecord) -> Iterator[tuple[str, Markup]]:
    """The components that were furthest beyond a limit."""
    day, grid, plans = record.given.day, record.given.green.grid, record.plans
    stages = [
        {step: plan.before for step, plan in plans.items()},
        {step: plan.after for step, plan in plans.items()},
        record.awarded,
    ]
    states = [state for stage in stages for state in stage.values()]
    worst = np.max([np.where(state.violated, state.severity, 0.0) for state in states], axis=0)
    for row in (row for row in np.argsort(-worst)[:_MOST_CHARTS].tolist() if worst[row] > 0):
        component, branches = grid.components[row], len(grid.gauges.branch_names)
        is_current = component.kind == "current"
        nominal = 0.0 if is_current else grid.gauges.nominal_v[row - branches]
        limits = [grid.high[row]] if is_current else [grid.high[row], grid.low[row]]
        values = np.full((len(stages), day.steps), np.nan)
        for own, stage in zip(values, stages, strict=True):
            own[list(stage)] = [abs(state.values[row]) - nominal for state in stage.values()]
        forecast, helped, awarded = ([None if np.isnan(each) else each for each in own] for own in values.tolist())
        series = [
            Series("weighted forecast", forecast, "grey", "area"),
            Series("after the operator's own measures", helped, "amber"),
            Series("after the awards too", awarded, "blue"),
            Series("limit", [limits[0] - nominal] * day.steps, "red", "dashed"),
        ]
        if not is_current and np.nanmin(values) < (limits[1] - nominal) / 2:
            series.append(Series("lower limit", [limits[1] - nominal] * day.steps, "red", "dashed"))
        name = component.grid_component_name
        title = f"Current on {name}" if is_current else f"Voltage at {name}, less its nominal {nominal:g} V"
        yield title, step_chart(day, series, component.unit, title, height_px=230)


def _span(day: DeliveryDay, steps: range) -> str:
    return f"{day.local_time_of(steps.start):%H:%M}-{day.local_time_of(steps.stop):%H:%M}"
