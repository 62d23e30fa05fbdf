"""A result folder: awards.csv, calls.csv and result.json."""

import json
import math
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from central.formats.document import Document
from central.formats.tables.moments import parse_moments
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.formats.writing import csv_text, number_cell, text_cell
from central.market.case import Case
from central.market.demand import Component, Kind
from central.market.method import Method
from central.market.result import AssetCall, Award, MarketPower, Obstacle, Result, Shortfall, Status
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError, collecting

_AWARD_COLUMNS = ("offer", "step_index", "time", "power_kw", "level", "cost_eur")
_CALL_COLUMNS = ("asset", "gateway", "offer", "step_index", "time", "power_kw", "level", "limit_kw", "cost_eur")


class _Entry(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _AtComponent(_Entry):
    kind: Kind
    grid_part_name: str
    grid_component_name: str

    @property
    def component(self) -> Component:
        return Component(self.kind, self.grid_part_name, self.grid_component_name)


class _Shortfall(_AtComponent):
    step_index: int
    time: str
    unit: str
    demand: float
    missing: float
    penalty_eur: float
    obstacles: tuple[Obstacle, ...] = ()


class _MarketPower(_AtComponent):
    hhi: float
    largest_provider: str
    largest_share: float
    pivotal_providers: tuple[str, ...]


class _Summary(_Entry):
    format: Literal[1] = 1
    method: Method = Method.MILP
    by_power_flow: bool = False
    status: Status
    objective_eur: float
    cost_eur: float
    penalty_eur: float
    weighting_eur: float = 0.0
    bound_eur: float
    gap: float
    shortfalls: list[_Shortfall] = []
    market_power: list[_MarketPower] = []


_TOTALS = (
    "method",
    "by_power_flow",
    "status",
    "objective_eur",
    "cost_eur",
    "penalty_eur",
    "weighting_eur",
    "bound_eur",
    "gap",
)


def result_files(case: Case, result: Result) -> dict[str, str | None]:
    """The text of each file; result.json comes last, so that it appears only once the others are in place."""
    times = [case.day.local_time_of(step).isoformat() for step in range(case.day.steps)]
    awards = (
        (text_cell(a.offer), a.step, times[a.step], *map(number_cell, (a.power_kw, a.level_percent, a.cost_eur)))
        for a in result.awards
    )
    calls = (
        (
            *map(text_cell, (call.asset, call.gateway, call.offer)),
            call.step,
            times[call.step],
            *map(number_cell, (call.power_kw, call.level_percent, call.limit_kw, call.cost_eur)),
        )
        for call in result.calls
    )
    summary = _Summary(
        **{name: getattr(result, name) for name in _TOTALS},
        shortfalls=[
            _Shortfall(
                **one.component._asdict(),
                step_index=one.step,
                time=times[one.step],
                unit=one.component.unit,
                demand=one.demand,
                missing=one.missing,
                penalty_eur=one.penalty_eur,
                obstacles=one.obstacles,
            )
            for one in result.shortfalls
        ],
        market_power=[_MarketPower(**one.component._asdict(), **vars(one)) for one in result.market_power],
    )
    return {
        "awards.csv": csv_text(_AWARD_COLUMNS, awards),
        "calls.csv": csv_text(_CALL_COLUMNS, calls) if case.pools else None,
        "result.json": json.dumps(summary.model_dump(mode="json"), indent=2, ensure_ascii=False) + "\n",
    }


def read_result(folder: Path, day: DeliveryDay) -> Result:
    """Raises `InputError`."""
    faults: list[Fault] = []
    summary, awards, calls = None, [], []
    with collecting(faults):
        document = Document(folder / "result.json")
        summary = document.validate(_Summary, document.root)
        faults += document.faults
    with collecting(faults):
        awards = _read_awards(table_path(folder / "awards.csv"), day, faults)
        calls = _read_calls(path, day, faults) if (path := table_path(folder / "calls.csv")).exists() else []
    if faults or summary is None:
        raise InputError(faults)
    return Result(
        **{name: getattr(summary, name) for name in _TOTALS},
        awards=tuple(awards),
        calls=tuple(calls),
        shortfalls=tuple(
            Shortfall(one.component, one.step_index, one.demand, one.missing, one.penalty_eur, one.obstacles)
            for one in summary.shortfalls
        ),
        market_power=tuple(
            MarketPower(one.component, one.hhi, one.largest_provider, one.largest_share, one.pivotal_providers)
            for one in summary.market_power
        ),
    )


def _read_awards(path: Path, day: DeliveryDay, faults: list[Fault]) -> list[Award]:
    table = read_table(path, _AWARD_COLUMNS)
    powers_kw, costs_eur = (table.numbers(column, required=True).tolist() for column in ("power_kw", "cost_eur"))
    levels = [None if math.isnan(level) else level for level in table.numbers("level", hundred_percent=100).tolist()]
    awards = map(Award, table.names("offer", required=True), _read_steps(table, day), powers_kw, levels, costs_eur)
    faults += table.faults
    return [award for award in awards if award.power_kw or award.cost_eur]


def _read_calls(path: Path, day: DeliveryDay, faults: list[Fault]) -> list[AssetCall]:
    table = read_table(path, _CALL_COLUMNS)
    names = [table.names(column, required=True) for column in _CALL_COLUMNS[:3]]
    numbers = [table.numbers(column, required=True).tolist() for column in _CALL_COLUMNS[5:]]
    calls = list(map(AssetCall, *names, _read_steps(table, day), *numbers))
    faults += table.faults
    return calls


def _read_steps(table: Table, day: DeliveryDay) -> list[int]:
    steps = table.numbers("step_index", required=True, whole=True).tolist()
    meant = table.parsed("time", lambda cell: [day.step_of(one) for one in parse_moments(cell, day.timezone)], [])
    for row, step in enumerate(steps):
        if meant[row] and 0 <= step < day.steps and step not in meant[row]:
            table.fault(row, "time", f"step {step:g} of {day.date} does not start then; is this the right case?")
            if not any(0 <= own < day.steps for options in meant for own in options):
                break  # It is another day's, and every row would say the same.
    return [-1 if math.isnan(step) else int(step) for step in steps]
