"""The study's page, and its figures as JSON."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from markupsafe import Markup

from central.reports.bars import Bars, bar_chart
from central.reports.charts import Colour
from central.reports.page import render_page
from central.studies.case_study.findings import StudyFinding, StudyVerdict, findings_of
from central.studies.case_study.runs import Approach, Run, coverage_percent
from central.studies.case_study.scenarios import Situation

PAGE = "study.html"
APPROACHES: dict[Approach, tuple[str, Colour]] = {
    Approach.MILP: ("MILP", "blue"),
    Approach.MOL: ("MOL", "amber"),
    Approach.WMOL: ("wMOL", "green"),
    Approach.PENALISED: ("MILP with a penalty on excess", "grey"),
}
_VERDICTS = {
    StudyVerdict.HOLDS: "green",
    StudyVerdict.MOSTLY: "amber",
    StudyVerdict.FAILS: "red",
    StudyVerdict.UNDECIDED: "grey",
}
# By heading: the unit, and a run's value.
_CHARTS: dict[str, tuple[str, Callable[[Run], float | None]]] = {
    "Flexible energy": ("kWh", lambda run: 1000 * run.energy_mwh),
    "Mean price": ("EUR/MWh", lambda run: run.price_eur_mwh),
    "Cost": ("EUR", lambda run: run.cost_eur),
    "Coverage by AC power flow": ("%", lambda run: coverage_percent(run.coverage)),
    "Time": ("s", lambda run: run.time_s),
}


@dataclass(frozen=True)
class Study:
    grid_name: str
    seed: int
    situations: Sequence[Situation]
    runs: Sequence[Run]

    @cached_property
    def findings(self) -> list[StudyFinding]:
        return findings_of(self.runs)

    @cached_property
    def warnings(self) -> list[str]:
        warnings = [warning for situation in self.situations for warning in situation.warnings]
        if cut := sum(run.is_cut_short for run in self.runs):
            warnings.append(f"the time limit cut {cut} of {len(self.runs)} runs short; the findings leave them out")
        return warnings


def study_files(study: Study) -> dict[str, str]:
    return {PAGE: _page(study), "study.json": json.dumps(_document(study), indent=1) + "\n"}


def _page(study: Study) -> str:
    return render_page(
        "study.html",
        study=study,
        charts={title: _chart(study.runs, title, *terms) for title, terms in _CHARTS.items()},
        approaches=APPROACHES,
        verdict_colours=_VERDICTS,
        coverage_percent=coverage_percent,
    )


def _chart(runs: Sequence[Run], title: str, unit: str, value_of: Callable[[Run], float | None]) -> Markup:
    series = [
        Bars(name, [value_of(run) for run in runs if run.approach is approach], colour)
        for approach, (name, colour) in APPROACHES.items()
    ]
    decimals = 1 if max(value_of(run) or 0 for run in runs) > 100 else 2
    return bar_chart(list(dict.fromkeys(str(run.label) for run in runs)), series, unit, title, decimals=decimals)


def _document(study: Study) -> dict[str, object]:
    return {
        "grid": study.grid_name,
        "seed": study.seed,
        "peak_loading_percent": {one.scenario: one.peak_percent for one in study.situations},
        "warnings": study.warnings,
        "findings": [asdict(finding) for finding in study.findings],
        "runs": [
            {
                "case": str(run.label),
                "method": run.approach,
                "offers": run.offers,
                "energy_mwh": run.energy_mwh,
                "mean_price_eur_mwh": run.price_eur_mwh,
                "cost_eur": run.cost_eur,
                "coverage": run.coverage,
                "first_round_coverage": run.first_coverage,
                "rounds": run.rounds,
                "gap": run.gap,
                "time_s": round(run.time_s, 3),
                "cut_short": run.is_cut_short,
            }
            for run in study.runs
        ],
    }
