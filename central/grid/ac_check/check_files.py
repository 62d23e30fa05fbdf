"""What `grid check` writes: check.json and check.html."""

import json
from collections import Counter
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from central.assets.units import Floats
from central.grid.ac_check.check import Check, GridVerdict
from central.grid.ac_check.correction import Round
from central.grid.drawing import grid_drawing
from central.reports.charts import Series, step_chart
from central.reports.page import render_page

_MOST_CHARTS, _MOST_ROWS = 12, 200


def check_files(rounds: Sequence[Round], kept: Round) -> dict[str, str]:
    return {"check.html": _page(rounds, kept), "check.json": _summary(rounds, kept)}


def counts(check: Check) -> dict[str, int]:
    """By verdict: how many quarter hours of components."""
    found = Counter(finding.verdict for finding in check.findings)
    return {verdict.value: found[verdict] for verdict in reversed(GridVerdict)}


def _summary(rounds: Sequence[Round], kept: Round) -> str:
    findings = [
        {
            "verdict": one.verdict,
            **one.component._asdict(),
            "step_index": one.step,
            "time": kept.case.day.local_time_of(one.step).isoformat(),
            "unit": one.component.unit,
            **{name: round(getattr(one, name), 6) for name in ("before", "after", "limit")},
        }
        for one in kept.check.findings
    ]
    summary = {
        "format": 1,
        "holds": kept.check.holds,
        **counts(kept.check),
        "cost_eur": kept.result.cost_eur,
        "rounds": [{"kept": one is kept, "cost_eur": one.result.cost_eur, **counts(one.check)} for one in rounds],
        "findings": findings,
    }
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"


def _page(rounds: Sequence[Round], kept: Round) -> str:
    check, grid = kept.check, kept.check.before.grid

    def worst(values: Floats) -> Floats:
        return np.asarray(values[grid.severity(values).argmax(axis=0), np.arange(values.shape[1])])

    components = list(dict.fromkeys(finding.component for finding in check.findings))
    return render_page(
        "grid_check.html",
        day=kept.case.day,
        grid_name=grid.name,
        check=check,
        cost_eur=kept.result.cost_eur,
        counts=counts(check),
        rounds=[(one is kept, one.result.cost_eur, counts(one.check)) for one in rounds],
        before=grid_drawing(grid, worst(check.before.values), "The grid without the calls"),
        after=grid_drawing(grid, worst(check.after), "The grid with the calls", check.variants[0][0].keys()),
        charts={one: _chart(check, grid.row_of[one.grid_component_name]) for one in components[:_MOST_CHARTS]},
        component_count=len(components),
        most_rows=_MOST_ROWS,
    )


def _chart(check: Check, row: int) -> Markup:
    grid, day = check.before.grid, check.before.day
    component, before, after = grid.components[row], check.before.values[:, row], check.after[:, row]
    # A chart's axis includes 0, beside which a voltage would look flat.
    middle = grid.gauges.nominal_v[row - len(grid.gauges.branch_names)] if component.kind == "voltage" else 0.0
    series = [Series("without the calls", (before - middle).tolist(), "grey")]
    series.append(Series("with them", (after - middle).tolist(), "blue"))
    both = np.concatenate([before, after])
    for label, limit, is_passed in (
        ("upper limit", grid.high[row], both.max() > grid.high[row]),
        ("lower limit", grid.low[row], both.min() < grid.low[row]),
    ):
        if is_passed:
            series.append(Series(label, [limit - middle] * day.steps, "red", "dashed"))
    unit = f"V from {middle:g}" if middle else "A"
    return step_chart(day, series, unit, f"Without and with the calls: {component}", width_px=490, height_px=200)
