"""A backtest from a folder to its files."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from central.formats.metering.fleet import FleetFolder
from central.formats.writing import csv_text, number_cell, text_cell, write_files
from central.pooling.kept import LEAST_SCORED_DAYS
from central.reports.bars import Bars, bar_chart
from central.reports.charts import Series, step_chart
from central.reports.page import render_page
from central.studies.backtest.promises import days_of, promises, steps_of
from central.studies.backtest.scores import LEARNING_DAYS, PoolScore, score
from protocol.day import DeliveryDay
from protocol.faults import some

_WORST_DAYS = 5
# A street with a node for each house has too many pools to draw.
_MOST_POOLS_IN_DETAIL = 20


@dataclass(frozen=True)
class Backtest:
    days: list[DeliveryDay]
    scores: list[PoolScore]
    warnings: tuple[str, ...]


def run_backtest(fleet: FleetFolder, confidence: float | None = None) -> Backtest:
    """`confidence` applies to every kind; without it, the fleet's settings do."""
    settings, days = fleet.settings.pooling, days_of(fleet.history, fleet.settings.timezone)
    if confidence is not None:
        settings = settings.model_copy(update={"confidence": confidence, "pv_confidence": confidence})
    pools = promises(fleet.assets, fleet.history, days, settings)
    scores = [score(pool, days, settings.confidence_of(pool.kind)) for pool in pools]
    return Backtest(days, scores, (*fleet.warnings, *_warnings(fleet, scores)))


def write_backtest(backtest: Backtest, folder: Path) -> None:
    write_files(folder, {"promises.csv": _promises_text(backtest), "report.html": _report(backtest)})


def summary(backtest: Backtest) -> Iterator[str]:
    for one in backtest.scores:
        if one.total is None:
            yield f"{one.name}: the history is too short for a figure."
        elif one.total.share is None:
            measured = f"{one.total.real_kwh:.3g} kWh were measured in {len(one.by_day)} days"
            yield f"{one.name}: too small or too uncertain to promise anything; {measured}."
        else:
            yield (
                f"{one.name}: kept {one.total.share * 100:.1f} % of its promises (stated: {one.confidence * 100:g} %), "
                f"and sold {(one.total.sold_share or 0) * 100:.1f} % of its energy, over {len(one.by_day)} days."
            )


def _warnings(fleet: FleetFolder, scores: list[PoolScore]) -> Iterator[str]:
    days = [used for one in scores for used in one.pool.used_weather]
    if days.count(False) > 0.1 * len(days):
        yield (
            f"weather.csv is missing or lacks the temperature, or for PV ghi_w_m2, on "
            f"{days.count(False) / len(days):.0%} of the days; their forecasts use the readings alone, and promise less"
        )
    if partly := [one.name for one in fleet.assets if one.limit_kw(min(one.caps_percent)) > 0 or one.reliability < 1]:
        yield f"the promises are of the whole power; a floor, level or reliability lets {some(partly)} sell less"
    if short := [one.name for one in scores if one.total is None]:
        yield (
            f"the history of {some(short)} is too short to judge, and the promises may not be calibrated yet; "
            f"give at least {LEARNING_DAYS + LEAST_SCORED_DAYS} days of readings without a long gap"
        )
    if below := [one.name for one in scores if one.is_below]:
        yield f"{some(below)} kept clearly fewer promises than stated"


def _promises_text(backtest: Backtest) -> str:
    times = [day.local_time_of(step).isoformat("T", "minutes") for day in backtest.days for step in range(day.steps)]
    rows = (
        [time, node, one.pool.kind.value, number_cell(kw)]
        for one in backtest.scores
        for node in [text_cell(one.pool.node)]
        for time, kw in zip(times, one.pool.promised_kw.tolist(), strict=True)
    )
    return csv_text(["time", "node", "kind", "promised_kw"], rows)


def _report(backtest: Backtest) -> str:
    judged = sorted((one for one in backtest.scores if one.total), key=lambda one: -len(one.pool.members))
    details = [_detail(one, backtest.days) for one in judged[:_MOST_POOLS_IN_DETAIL]]
    return render_page(
        "backtest.html", backtest=backtest, details=details, left_out=len(judged) - len(details), learning=LEARNING_DAYS
    )


def _detail(one: PoolScore, days: list[DeliveryDay]) -> dict[str, object]:
    months, worst = one.by_month, one.worst_days(_WORST_DAYS)
    kept = Bars("Promises kept", [month.share and 100 * month.share for month in months.values()], "green")
    sold = Bars("Energy sold", [100 * (month.sold_share or 0) for month in months.values()], "blue")
    chart = None
    if worst:
        at = steps_of(worst[0], days)
        series = [
            Series("Promised", one.pool.promised_kw[at].tolist(), "blue", "area"),
            Series("Measured", [None if math.isnan(kw) else kw for kw in one.pool.real_kw[at].tolist()], "ink", "line"),
        ]
        chart = step_chart(worst[0], series, "kW", f"Promised and measured power on {worst[0].date}")
    return {
        "score": one,
        "months": months,
        "month_chart": bar_chart(list(months), [kept, sold], "%", "Kept and sold by month", decimals=0),
        "worst": worst,
        "worst_chart": chart,
    }
