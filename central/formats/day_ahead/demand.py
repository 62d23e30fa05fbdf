"""demand.json: the delivery day and the grid operator's problems."""

import json
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictBool, StrictInt

from central.assets.units import DOWN, UP
from central.formats.document import Document, Place
from central.formats.tables.moments import parse_moments
from central.formats.tables.table import parse_name
from central.formats.tables.times import wrong_day_length
from central.market.demand import Component, Kind, Problem
from central.market.settings import MAX_AMOUNT, Amount, MarketSettings
from protocol.day import STEP, DeliveryDay
from protocol.faults import Fault
from protocol.settings import Settings

_LISTS: dict[str, Kind] = {"current_problems": "current", "voltage_problems": "voltage"}
_SIDES = {"rise": UP, "fall": DOWN}
_Name = Annotated[str, Field(min_length=1), AfterValidator(parse_name)]


class _Headroom(Settings):
    step_index: list[StrictInt]
    rise: list[Amount | None] | None = None
    fall: list[Amount | None] | None = None


class _Problem(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True)

    grid_part_name: _Name
    grid_component_name: _Name
    partial_fulfillment: StrictBool = True
    step_index: list[StrictInt]
    demand: list[Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)]]
    under_penalty: Amount | None = None
    over_penalty: Amount | None = None
    headroom: _Headroom | None = None


def read_demand(path: Path, settings: MarketSettings, faults: list[Fault]) -> tuple[DeliveryDay | None, list[Problem]]:
    """Adds to `faults`. The day is `None` if the header does not give one."""
    document = Document(path)
    _refuse_near_misses(document, (), document.root, ["from_datetime", "to_datetime", *_LISTS])
    day, steps = _read_period(document, settings.timezone)
    problems = []
    taken: dict[tuple[Component, int], Place] = {}
    for key, kind in _LISTS.items():
        entries = document.root.get(key)
        if not isinstance(entries, list | None):
            document.fault((key,), "it must be a list of problems, in [ ]")
            continue
        for index, entry in enumerate(entries or ()):
            place = (key, index)
            if isinstance(entry, dict):
                _refuse_near_misses(document, place, entry, _Problem.model_fields)
                _check_series(document, place, entry, ["demand"], day, steps)
                _check_series(document, (*place, "headroom"), entry.get("headroom"), ["rise", "fall"], day, steps)
            if given := document.validate(_Problem, entry, place):
                problem = _as_problem(kind, given, settings)
                for step in problem.demand:
                    if (other := taken.setdefault((problem.component, step), place)) != place:
                        message = f"duplicate step {step}: {other[0]}[{other[1]}] gives it for the same component"
                        document.fault((*place, "step_index", given.step_index.index(step)), message)
                problems.append(problem)
    faults += document.faults
    return day, problems


def demand_lists(problems: Iterable[Problem]) -> dict[str, list[Any]]:
    """The file's lists, with every default spelled out."""
    lists: dict[str, list[Any]] = {key: [] for key in _LISTS}
    for problem in problems:
        steps = sorted({step for step, _ in problem.headroom})
        rooms = {key: [problem.headroom.get((step, sign)) for step in steps] for key, sign in _SIDES.items()}
        lists[f"{problem.component.kind}_problems"].append(
            {
                "grid_part_name": problem.component.grid_part_name,
                "grid_component_name": problem.component.grid_component_name,
                "partial_fulfillment": problem.partial_fulfillment,
                "step_index": list(problem.demand),
                "demand": list(problem.demand.values()),
                "under_penalty": problem.under_penalty,
                "over_penalty": problem.over_penalty,
                "headroom": {"step_index": steps, **rooms},
            }
        )
    return lists


def demand_text(day: DeliveryDay, all_lists: Collection[Mapping[str, list[Any]]]) -> str:
    first, last = (f"{day.local_time_of(step):%d.%m.%Y %H:%M:%S %z}" for step in (0, day.steps - 1))
    merged = {key: [problem for lists in all_lists for problem in lists.get(key, ())] for key in _LISTS}
    return json.dumps({"from_datetime": first, "to_datetime": last, **merged}, indent=1, ensure_ascii=False) + "\n"


def _as_problem(kind: Kind, given: _Problem, settings: MarketSettings) -> Problem:
    demand = {step: amount for step, amount in zip(given.step_index, given.demand, strict=False) if amount}
    headroom = {}
    if given.headroom:
        for sign, rooms in ((UP, given.headroom.rise), (DOWN, given.headroom.fall)):
            for step, room in zip(given.headroom.step_index, rooms or (), strict=False):
                # Where the value has to move the other way, the demand already says so.
                if room is not None and demand.get(step, 0.0) * sign >= 0:
                    headroom[step, sign] = room
    return Problem(
        Component(kind, given.grid_part_name, given.grid_component_name),
        demand,
        settings.under_penalty if given.under_penalty is None else given.under_penalty,
        settings.over_penalty if given.over_penalty is None else given.over_penalty,
        given.partial_fulfillment,
        headroom,
    )


def _refuse_near_misses(document: Document, place: Place, values: dict[str, Any], known: Iterable[str]) -> None:
    """Further keys are welcome, but not one that looks like a slip for a key that is absent."""
    absent = [key for key in known if key not in values]
    for key in values.keys() - set(known):
        if close := get_close_matches(key.casefold(), absent, n=1, cutoff=0.8):
            document.fault((*place, key), f"there is no such key; did you mean {close[0]!r}?")


def _read_period(document: Document, timezone: str) -> tuple[DeliveryDay | None, int | None]:
    """The day, and how many of its steps the file covers."""
    first, last = (_read_moment(document, key, timezone) for key in ("from_datetime", "to_datetime"))
    if first is None:
        return None, None
    day = DeliveryDay.containing(first, timezone)
    if first != day.start:
        message = f"this is not midnight in {timezone}; correct it, or set timezone in market.toml"
        document.fault(("from_datetime",), message)
        return None, None
    if last is None:
        return day, day.steps
    steps = day.step_of(last) + 1
    if (last - first) % STEP or not 0 < steps <= day.steps or steps == 96 != day.steps:
        right = f"{day.local_time_of(day.steps - 1):%d.%m.%Y %H:%M:%S %z}"
        message = f"this gives {steps} steps, but {day.date} has {day.steps}; its last one starts at {right}"
        document.fault(("to_datetime",), message)
        return day, day.steps
    return day, steps


def _read_moment(document: Document, key: str, timezone: str) -> datetime | None:
    if key not in document.root:
        document.fault((key,), "this key is missing; add it, like '27.03.2026 00:00:00 +0100'")
        return None
    try:
        return parse_moments(str(document.root[key]), timezone)[0]
    except ValueError as error:
        document.fault((key,), str(error))
        return None


def _check_series(
    document: Document, place: Place, entry: object, value_keys: list[str], day: DeliveryDay | None, steps: int | None
) -> None:
    """Works on the raw values, so that these faults are found alongside those of single values."""
    if not isinstance(entry, dict) or not isinstance(indices := entry.get("step_index"), list):
        return
    for key in value_keys:
        if isinstance(values := entry.get(key), list) and len(values) != len(indices):
            message = f"{len(values)} values, but step_index has {len(indices)}; the lists must be of equal length"
            document.fault((*place, key), message)
    seen: set[int] = set()
    for position, step in enumerate(indices):
        if not isinstance(step, int):
            continue
        if step in seen:
            document.fault((*place, "step_index", position), f"duplicate step {step}; give each step once")
        elif steps is not None and not 0 <= step < steps:
            message = f"there is no step {step}; the period has {steps} steps, from 0 to {steps - 1}"
            document.fault((*place, "step_index", position), message)
        seen.add(step)
    if day and (wrong := wrong_day_length(list(seen), day)):
        document.fault((*place, "step_index"), wrong)
