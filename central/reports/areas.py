"""What the result of several areas says, in sentences and as a page."""

from typing import Any

import numpy as np
from markupsafe import Markup

from central.assets.units import Floats
from central.market.areas import TOLERANCE_KW, AreasResult, Ending
from central.reports.charts import Colour, Series, step_chart
from central.reports.curves import curve_chart
from central.reports.page import render_page
from protocol.day import STEP_H

_MOST_LINES = 12


def areas_sentences(result: AreasResult) -> list[str]:
    course, count = result.course, len(result.course.history)
    match course.ending:
        case Ending.TIMED_OUT:
            after, late = f" after {count} iteration(s)" if count else "", " and ".join(course.missing) or "an area"
            return [f"Not cleared: the run broke off{after}, since {late} did not answer in time."]
        case Ending.NOT_CONVERGED:
            last = "".join(f" They were still {one.primal_kw:.3f} kW apart." for one in course.history[-1:])
            return [f"Not cleared: the areas did not agree within {count} iterations.{last}"]
        case Ending.SHORT:
            return [
                "Not cleared: the agents cannot relieve every line and the imbalance. The areas concerned know where."
            ]
    how = f"The areas agreed in {count} iteration(s)" if result.method == "admm" else "One LP cleared all areas"
    whose = f"The part of {', '.join(course.cost_eur)}" if len(course.cost_eur) < len(result.terms.areas) else "It"
    sentences = [f"{how}. {whose} costs {result.cost_eur:.4f} EUR beyond the wholesale price."]
    if result.parts:
        up_kwh, down_kwh = _products_kw(result)[0].sum(axis=1) * STEP_H
        sentences.append(f"The agents balance {up_kwh:.1f} kWh up and {down_kwh:.1f} kWh down.")
    for area, outcome in result.parts:
        for agent, balancing_kw in zip(area.agents, outcome.balancing_kw, strict=True):
            if both := int((balancing_kw.min(axis=0) > TOLERANCE_KW).sum()):
                sentences.append(f"Battery {agent.name} must charge and discharge in turn within {both} step(s).")
    return sentences


def areas_page(result: AreasResult) -> str:
    return render_page(
        "areas.html",
        result=result,
        sentences=areas_sentences(result),
        day_charts=_day_charts(result) if result.parts else {},
        course_charts=_course_charts(result) if result.course.history else {},
        agents=_agent_rows(result),
    )


def _products_kw(result: AreasResult) -> Floats:
    """By product, direction and step."""
    parts = [[outcome.balancing_kw.sum(axis=0), outcome.capacity_kw.sum(axis=0)] for _, outcome in result.parts]
    return np.asarray(np.sum(parts, axis=0))


def _day_charts(result: AreasResult) -> dict[str, Markup]:
    terms = result.terms

    def series(label: str, values: Floats, colour: Colour, style: Any = "line") -> Series:
        return Series(label, [*[None] * terms.steps.start, *values.tolist()], colour, style)

    charts: dict[str, tuple[str, list[Series]]] = {}
    for area, outcome in result.parts:
        for line, *both_kw in zip(area.lines_with_ties(terms), outcome.before_kw, outcome.after_kw, strict=True):
            if np.abs(both_kw).max() > line.limit_kw - TOLERANCE_KW and len(charts) < _MOST_LINES:
                before_kw, after_kw = np.abs(both_kw)
                flows = [series("before", before_kw, "grey", "area"), series("after", after_kw, "green")]
                limit = series("limit", np.full(len(terms.steps), line.limit_kw), "red", "dashed")
                charts[f"Flow on {line.name} in {area.name}"] = "kW", [*flows, limit]
    (up_kw, down_kw), (held_up_kw, held_down_kw) = _products_kw(result)
    charts["Products"] = (
        "kW",
        [
            series("balancing up", up_kw, "blue", "area"),
            series("balancing down", -down_kw, "amber", "area"),
            series("capacity up", held_up_kw, "blue"),
            series("capacity down", -held_down_kw, "amber"),
            series("outside imbalance", terms.imbalance_kw, "ink", "dashed"),
        ],
    )
    prices = terms.wholesale_eur_mwh + np.vstack([outcome.premium_eur_mwh for _, outcome in result.parts])
    charts["Marginal price of balancing"] = (
        "EUR/MWh",
        [
            series("highest bus", prices.max(axis=0), "red"),
            series("lowest bus", prices.min(axis=0), "blue"),
            series("wholesale", terms.wholesale_eur_mwh, "ink", "dashed"),
        ],
    )
    up, down = result.parts[0][1].capacity_eur_mw_h
    charts["Marginal price of capacity"] = "EUR/MW/h", [series("up", up, "blue"), series("down", down, "amber")]
    return {title: step_chart(terms.day, own, unit, title, height_px=220) for title, (unit, own) in charts.items()}


def _course_charts(result: AreasResult) -> dict[str, Markup]:
    history = result.course.history
    low, middle, high = zip(*(one.penalties for one in history), strict=True)
    residuals = [
        Series("primal, kW", [one.primal_kw for one in history], "blue"),
        Series("dual, EUR/MWh", [one.dual_eur_mwh for one in history], "amber"),
    ]
    penalties = [
        Series("90th percentile", high, "red", "dashed"),
        Series("median", middle, "ink"),
        Series("10th percentile", low, "blue", "dashed"),
    ]
    charts = {"Residuals by iteration": ("", residuals), "Penalties by iteration": ("EUR/MWh/kW", penalties)}
    return {title: curve_chart(own, unit, title) for title, (unit, own) in charts.items()}


def _agent_rows(result: AreasResult) -> list[tuple[tuple[str, str, str], list[float]]]:
    rows: list[tuple[tuple[str, str, str], list[float]]] = []
    for area, outcome in result.parts:
        money_eur = outcome.costs_eur(area).sum(axis=(0, 2, 3)), outcome.payments_eur(result.terms, area).sum(axis=1)
        energies_kwh = np.hstack([outcome.balancing_kw, outcome.capacity_kw]).sum(axis=2) * STEP_H
        figures = np.column_stack([energies_kwh, *money_eur]).tolist()
        rows += zip(((area.name, agent.name, agent.kind) for agent in area.agents), figures, strict=True)
    return rows
