"""An assessment in the operator's words: what to do when, and what is left for the market."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from central.grid.green.phase import QuarterPlan
from central.market.outlook import Measure
from protocol.day import STEP

UNITS = {Measure.TAP_CHANGER: "position", Measure.REACTIVE_POWER: "kvar", Measure.ACTIVE_POWER: "kW"}
_COMPONENTS_NAMED = 3


def advice(plans: Sequence[QuarterPlan], timezone: str) -> Iterator[str]:
    """Quarter hours that follow each other with the same advice share a heading."""
    for (_, lines), run in groupby(
        enumerate(plans), lambda each: (each[1].before.start - each[0] * STEP, _of(each[1]))
    ):
        starts = [plan.before.start for _, plan in run]
        yield span(starts[0], starts[-1] + STEP, timezone)
        yield from (f"  {line}" for line in lines)


def span(start: datetime, end: datetime, timezone: str) -> str:
    first, last = (moment.astimezone(ZoneInfo(timezone)) for moment in (start, end))
    if any(each.replace(fold=0).utcoffset() != each.replace(fold=1).utcoffset() for each in (first, last)):
        return f"{first:%Y-%m-%d %H:%M%z} to {last:%H:%M%z}"
    return f"{first:%Y-%m-%d %H:%M} to {last:%H:%M}"


def orders_of(settings: Mapping[Measure, Mapping[str, float]]) -> Iterator[str]:
    for measure, amounts in settings.items():
        for element, amount in amounts.items():
            if measure is Measure.TAP_CHANGER:
                yield f"Tap {element} to position {amount:g}"
            elif measure is Measure.REACTIVE_POWER:
                yield f"Have {element} {'supply' if amount > 0 else 'absorb'} {abs(amount):.2f} kvar more"
            else:
                yield f"{'Raise' if amount > 0 else 'Lower'} the feed-in of {element} by {abs(amount):.2f} kW"


def _of(plan: QuarterPlan) -> list[str]:
    state, grid = plan.after, plan.after.grid
    lines, rows = list(orders_of(plan.settings)), np.flatnonzero(state.violated)
    for row in rows[np.argsort(-state.severity[rows])][:_COMPONENTS_NAMED].tolist():
        component, excess = grid.components[row], grid.excess(state.values)[row]
        lines.append(f"For the market: {component.grid_component_name} is {excess:.3g} {component.unit} past its limit")
    if len(rows) > _COMPONENTS_NAMED:
        lines.append(f"For the market: {len(rows) - _COMPONENTS_NAMED} more component(s)")
    return lines or ["Nothing to do"]
