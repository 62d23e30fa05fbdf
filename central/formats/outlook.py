"""outlook.json: what a grid operator uploads each hour for one marketplace."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from central.formats.document import Document
from central.formats.tables.table import parse_name
from central.market.demand import Component, Kind
from central.market.outlook import Condition, Measure, Outlook, Quarter
from central.market.settings import MAX_AMOUNT, Amount
from protocol.day import step_start
from protocol.faults import InputError
from protocol.settings import Settings

MAX_HOURS_AHEAD = 48
# In one quarter hour, and for one component.
MAX_COMPONENTS, MAX_NODES = 1000, 10_000


def parse_instant(value: object) -> datetime:
    """In UTC. The offset is required, since the time may lie in the hour that repeats. Raises `ValueError`."""
    try:
        moment = datetime.fromisoformat(str(value).strip())
        if moment.tzinfo is not None and 1970 < moment.year < 3000:
            return moment.astimezone(UTC)
    except ValueError:
        pass
    raise ValueError(f"{value!r:.40} is not a time with an offset; write it like 2026-03-27T06:15+01:00")


def _on_the_quarter(moment: datetime) -> datetime:
    if moment != step_start(moment):
        raise ValueError("this is not the start of a quarter hour")
    return moment


Instant = Annotated[datetime, BeforeValidator(parse_instant)]
QuarterHour = Annotated[Instant, AfterValidator(_on_the_quarter)]
_Name = Annotated[str, Field(min_length=1), AfterValidator(parse_name)]
_Signed = Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)]


class _Condition(Settings):
    kind: Kind = "current"
    grid_part_name: _Name
    grid_component_name: _Name
    demand: _Signed = 0.0
    rise: Amount | None = None
    fall: Amount | None = None
    effectivity: dict[_Name, _Signed] = Field(max_length=MAX_NODES)

    @property
    def component(self) -> Component:
        return Component(self.kind, self.grid_part_name, self.grid_component_name)


class _Quarter(Settings):
    start: QuarterHour
    forecasts: Annotated[StrictInt, Field(ge=0, le=10_000)]
    measures: list[Measure] = Field(default=[], max_length=len(Measure))
    components: list[_Condition] = Field(default=[], max_length=MAX_COMPONENTS)


class _Outlook(Settings):
    issued_at: Instant
    quarter_hours: list[_Quarter] = Field(max_length=4 * MAX_HOURS_AHEAD + 1)


def read_outlook(path: Path) -> Outlook:
    """The quarter hours come out in order. Raises `InputError` with every fault in the file."""
    document = Document(path)
    if given := document.validate(_Outlook, document.root):
        _check_as_a_whole(document, given)
    if (faults := document.faults) or given is None:
        raise InputError(faults)
    quarters = (
        Quarter(
            each.start,
            each.forecasts,
            tuple(measure for measure in Measure if measure in each.measures),
            tuple(Condition(one.component, one.demand, one.rise, one.fall, one.effectivity) for one in each.components),
        )
        for each in sorted(given.quarter_hours, key=lambda each: each.start)
    )
    return Outlook(given.issued_at, tuple(quarters))


def outlook_text(outlook: Outlook) -> str:
    """One line for each quarter hour."""
    lines = ",\n".join(
        json.dumps(
            {
                "start": quarter.start.isoformat(),
                "forecasts": quarter.forecasts,
                "measures": quarter.measures,
                "components": [_condition_values(condition) for condition in quarter.conditions],
            },
            ensure_ascii=False,
        )
        for quarter in outlook.quarters
    )
    return f'{{"issued_at": "{outlook.issued_at.isoformat()}", "quarter_hours": [\n{lines}\n]}}\n'


def _condition_values(condition: Condition) -> dict[str, Any]:
    amounts = {"demand": condition.demand or None, "rise": condition.rise, "fall": condition.fall}
    return {
        **condition.component._asdict(),
        **{key: float(amount) for key, amount in amounts.items() if amount is not None},
        "effectivity": {node: float(value) for node, value in condition.effectivity.items() if value},
    }


def _check_as_a_whole(document: Document, given: _Outlook) -> None:
    starts: dict[datetime, int] = {}
    for index, quarter in enumerate(given.quarter_hours):
        place = ("quarter_hours", index)
        if (first := starts.setdefault(quarter.start, index)) != index:
            document.fault((*place, "start"), f"quarter_hours[{first}] already gives this quarter hour; remove one")
        if not step_start(given.issued_at) <= quarter.start <= given.issued_at + timedelta(hours=MAX_HOURS_AHEAD):
            document.fault((*place, "start"), f"it must lie within the {MAX_HOURS_AHEAD} hours from issued_at")
        components: dict[Component, int] = {}
        for position, condition in enumerate(quarter.components):
            if (first := components.setdefault(condition.component, position)) != position:
                message = f"components[{first}] already gives this component; remove one"
                document.fault((*place, "components", position), message)
