"""Each finding can come out either way."""

from dataclasses import replace
from itertools import product

import pytest

from central.reports.bars import Bars, bar_chart
from central.studies.case_study.bids import Supply
from central.studies.case_study.cases import LIMITS_PERCENT, Label
from central.studies.case_study.findings import StudyVerdict, findings_of
from central.studies.case_study.runs import Approach, Run, coverage_percent
from central.studies.case_study.units import StudyScenario

COST, SPEED, WEIGHTING, PENALTY, CURE, OPTIMUM = range(6)


def as_in_the_paper():
    costs_eur = {Approach.MILP: 10.0, Approach.MOL: 10.4, Approach.WMOL: 10.2, Approach.PENALISED: 8.0}
    for scenario, limit, supply, approach in product(StudyScenario, LIMITS_PERCENT, Supply, Approach):
        factor, short = 2 if supply is Supply.AGGREGATED else 1, 0.2 * (approach is Approach.PENALISED)
        figures = 1.0, costs_eur[approach] * factor, 1 - short, 1 - short, short, 1, 0.0, 1 / factor
        yield Run(Label(scenario, limit, supply), approach, *figures, offers=10 // factor, is_cut_short=False)


def findings_with(name_part, approach=None, **changes):
    return findings_of(
        replace(run, **changes) if name_part in str(run.label) and approach in (None, run.approach) else run
        for run in as_in_the_paper()
    )


def test_all_hold_for_runs_like_the_papers():
    assert [finding.verdict for finding in findings_of(as_in_the_paper())] == [StudyVerdict.HOLDS] * 6


@pytest.mark.parametrize(
    ("name_part", "approach", "changes", "position", "verdict"),
    [
        ("agg", None, {"cost_eur": 9.0}, COST, StudyVerdict.FAILS),
        ("HL_90_agg", None, {"time_s": 3.0}, SPEED, StudyVerdict.MOSTLY),
        ("", Approach.WMOL, {"cost_eur": 30.0}, WEIGHTING, StudyVerdict.FAILS),
        ("agg", None, {"offers": 10}, COST, StudyVerdict.UNDECIDED),
        ("", None, {"coverage": 0.5}, PENALTY, StudyVerdict.UNDECIDED),
        ("", Approach.PENALISED, {"shortfall_share": 0.0}, PENALTY, StudyVerdict.FAILS),
        ("", Approach.PENALISED, {"shortfall_share": 0.0}, CURE, StudyVerdict.UNDECIDED),
        ("", Approach.MILP, {"shortfall_share": 0.2}, PENALTY, StudyVerdict.FAILS),
        ("", Approach.MILP, {"coverage": 0.99}, CURE, StudyVerdict.FAILS),
        ("", Approach.MOL, {"cost_eur": 1.0, "coverage": 0.5}, OPTIMUM, StudyVerdict.HOLDS),
        ("", Approach.MILP, {"is_cut_short": True}, OPTIMUM, StudyVerdict.UNDECIDED),
    ],
)
def test_a_verdict_follows_the_runs(name_part, approach, changes, position, verdict):
    assert findings_with(name_part, approach, **changes)[position].verdict is verdict


def test_an_exception_is_named_with_its_size():
    finding = findings_with("HG_95_div", Approach.MILP, cost_eur=10.302)[OPTIMUM]
    assert finding.verdict is StudyVerdict.MOSTLY and "HG_95_div: it costs 1.00 % more" in finding.evidence
    assert coverage_percent(0.999999) == 99.99


def test_bars_are_to_scale_and_keep_names_as_text():
    chart = bar_chart(["<b>", "c"], [Bars("<i>", [2.5, None], "blue"), Bars("x", [10, 0], "red")], "kW", '"t"')
    assert "<b>" not in chart and "<i>" not in chart and '"t"' not in chart
    assert [part.split('"')[0] for part in chart.split("width:")[1:]] == ["25.00%", "100.00%", "0", "0.00%"]
