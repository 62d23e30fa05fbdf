"""A comparison means something only if the baseline solves the same problem."""

import json

import pytest

import flexclear
from benchmarks import paper_model
from benchmarks.cases import Kind, write_case
from benchmarks.measure import measure
from central.examples import Example
from central.examples.copying import write_example


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_the_papers_model_gives_table_6(tmp_path, solver):
    write_example(Example.TABLE6, tmp_path / "case")
    run = measure("benchmarks.paper_model", [tmp_path / "case", tmp_path, solver, 30], tmp_path, 100)
    assert (run.failure, run.objective_eur) == (None, pytest.approx(1.0775))
    assert run.peak_mb > 0


def test_the_papers_model_and_the_product_have_the_same_optimum(tmp_path):
    kind = Kind(feeders=1, heat_pumps=2, pv_plants=1, batteries=1, factories=1)
    folder = write_case(tmp_path / "case", kind, seed=2)
    paper_model.run(folder, tmp_path, "highs", 100)
    baseline_eur = json.loads((tmp_path / "result.json").read_text())["objective_eur"]
    assert flexclear.clear(flexclear.load_case(folder), gap=0).objective_eur == pytest.approx(baseline_eur, rel=2e-4)
