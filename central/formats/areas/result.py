"""The result folder of several areas: awards.csv, prices.csv, flows.csv, iterations.csv and result.json."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from central.assets.units import Floats
from central.formats.areas.agents import steps_in
from central.formats.document import Document
from central.formats.tables.columns import by_line, named_in
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.formats.writing import csv_text, number_cell, text_cell
from central.market.areas import Area, AreaOutcome, AreasResult, Ending, Terms
from protocol.faults import InputError

_PRODUCTS = ("up_kw", "down_kw", "capacity_up_kw", "capacity_down_kw")
_MONEY = ("cost_eur", "payment_eur")
_FLOWS = ("limit_kw", "before_kw", "after_kw")
_PRICES = ("balancing_eur_mwh", "capacity_up_eur_mw_h", "capacity_down_eur_mw_h")
_PROGRESS = ("primal_kw", "dual_eur_mwh", "penalty_p10", "penalty_median", "penalty_p90")
_TOLERANCE_EUR = 1e-5


class AreasSummary(BaseModel):
    format: Literal[1] = 1
    method: str
    status: Ending
    cost_eur: float | None
    iterations: int
    cost_by_area_eur: dict[str, float]
    awards_of: list[str]
    missing: list[str] = []


def result_files(result: AreasResult) -> dict[str, str | None]:
    """result.json comes last, so that it appears only once the others are in place."""
    terms, course = result.terms, result.course
    summary = AreasSummary(
        method=result.method,
        status=course.ending,
        cost_eur=result.cost_eur,
        iterations=len(course.history),
        cost_by_area_eur=dict(course.cost_eur) if course.ending is Ending.CLEARED else {},
        awards_of=[area.name for area, _ in result.parts],
        missing=list(course.missing),
    )
    tables = {
        "awards.csv": (("agent", "step_index", *_PRODUCTS, *_MONEY), _award_rows),
        "prices.csv": (("bus", "step_index", *_PRICES), _price_rows),
        "flows.csv": (("line", "step_index", *_FLOWS), _flow_rows),
    }
    files = {
        name: csv_text(("area", *header), (row for part in result.parts for row in rows(terms, *part)))
        if result.parts
        else None
        for name, (header, rows) in tables.items()
    }
    progress = (
        (number, *(f"{value:.4e}" for value in (one.primal_kw, one.dual_eur_mwh, *one.penalties)))
        for number, one in enumerate(course.history, 1)
    )
    return files | {
        "iterations.csv": csv_text(("iteration", *_PROGRESS), progress) if course.history else None,
        "result.json": json.dumps(summary.model_dump(mode="json"), indent=2) + "\n",
    }


def _rows(
    terms: Terms, area: Area, names: Sequence[str], values: Floats, decimals: int
) -> Iterator[tuple[object, ...]]:
    """From values by name, column and step. A step whose values are all NaN has no row."""
    for name, own in zip(names, values.round(decimals), strict=True):
        for step, cells in zip(terms.steps, own.T.tolist(), strict=True):
            if not all(map(math.isnan, cells)):
                yield area.name, text_cell(name), step, *(number_cell(x if math.isfinite(x) else None) for x in cells)


def _money_eur(terms: Terms, area: Area, outcome: AreaOutcome) -> Floats:
    return np.stack([outcome.costs_eur(area).sum(axis=(0, 2)), outcome.payments_eur(terms, area)], axis=1)


def _award_rows(terms: Terms, area: Area, outcome: AreaOutcome) -> Iterator[tuple[object, ...]]:
    values = np.hstack([outcome.balancing_kw, outcome.capacity_kw, _money_eur(terms, area, outcome)])
    values = np.where(values.any(axis=1, keepdims=True), values, np.nan)
    return _rows(terms, area, [agent.name for agent in area.agents], values, 7)


def _price_rows(terms: Terms, area: Area, outcome: AreaOutcome) -> Iterator[tuple[object, ...]]:
    values = [[terms.wholesale_eur_mwh + premium, *outcome.capacity_eur_mw_h] for premium in outcome.premium_eur_mwh]
    return _rows(terms, area, list(area.network.bus_of), np.array(values), 2)


def _flow_rows(terms: Terms, area: Area, outcome: AreaOutcome) -> Iterator[tuple[object, ...]]:
    lines = area.lines_with_ties(terms)
    limit_kw = np.outer([line.limit_kw for line in lines], np.ones(len(terms.steps)))
    return _rows(
        terms, area, [line.name for line in lines], np.stack([limit_kw, outcome.before_kw, outcome.after_kw], 1), 4
    )


def read_summary(folder: Path) -> AreasSummary:
    """Raises `InputError`."""
    document = Document(folder / "result.json")
    if (summary := document.validate(AreasSummary, document.root)) is None:
        raise InputError(document.faults)
    return summary


def read_outcomes(
    folder: Path, summary: AreasSummary, terms: Terms, areas: Sequence[Area]
) -> tuple[dict[str, AreaOutcome], list[str]]:
    """Without their prices; and the money that the result misstates. Raises `InputError`."""
    awards = read_table(table_path(folder / "awards.csv"), ["area", "agent", "step_index", *_PRODUCTS, *_MONEY])
    flows = read_table(table_path(folder / "flows.csv"), ["area", "line", "step_index", *_FLOWS])
    agents = {area.name: [agent.name for agent in area.agents] for area in areas}
    lines = {area.name: [line.name for line in area.lines_with_ties(terms)] for area in areas}
    awarded, flowing = (
        _values(awards, terms, "agent", agents, (*_PRODUCTS, *_MONEY)),
        _values(flows, terms, "line", lines, _FLOWS[1:]),
    )
    outcomes, misstated, nothing = {}, list[str](), np.zeros(len(terms.steps))
    for area in areas:
        balancing_kw, capacity_kw, money_eur = np.split(awarded[area.name], 3, axis=1)
        before_kw, after_kw = flowing[area.name].swapaxes(0, 1)
        outcome = AreaOutcome(balancing_kw, capacity_kw, before_kw, after_kw, nothing, nothing, nothing)
        outcomes[area.name], found_eur = outcome, _money_eur(terms, area, outcome)
        misstated += (
            f"awards.csv: {_MONEY[column]} of {area.agents[agent].name} at step {terms.steps[at]} is "
            f"{found_eur[agent, column, at]:.6f}, not as stated"
            for agent, column, at in np.argwhere(np.abs(found_eur - money_eur) > _TOLERANCE_EUR).tolist()
        )
        if not abs(summary.cost_by_area_eur.get(area.name, math.nan) - found_eur[:, 0].sum()) <= _TOLERANCE_EUR:
            misstated.append(f"result.json: the cost of {area.name} is {found_eur[:, 0].sum():.6f} EUR, not as stated")
    if not abs((total_eur := sum(summary.cost_by_area_eur.values())) - (summary.cost_eur or 0)) <= _TOLERANCE_EUR:
        misstated.append(f"result.json: cost_eur is {total_eur:.6f}, not as stated")
    return outcomes, misstated


def _values(
    table: Table, terms: Terms, key: str, names: dict[str, list[str]], columns: Sequence[str]
) -> dict[str, Floats]:
    """By area, then by name, column and step. What has no row is 0."""
    values = {area: np.zeros((len(own), len(columns), len(terms.steps))) for area, own in names.items()}
    place = {(area, name): at for area, own in names.items() for at, name in enumerate(own)}
    named_in(table, "area", dict.fromkeys(names, 0), "result.json", "area")
    cells = np.array([table.numbers(column, required=True) for column in columns]).T
    rows = zip(table.names("area"), table.names(key), steps_in(table, terms, "area", key), strict=True)
    for row, (area, name, at) in enumerate(rows):
        if (area, name) in place:
            values[area][place[area, name], :, at] = cells[row]
        elif area in names:
            table.fault(row, key, f"{area} has no {key} {name!r}")
    if table.faults:
        raise InputError(by_line(table.faults))
    return values
