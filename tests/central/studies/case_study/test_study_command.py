"""`flexclear grid study`, in this process."""

import json
from datetime import date

import pandapower
import pytest
from typer.testing import CliRunner

from central.cli import app
from protocol.day import DeliveryDay
from protocol.faults import InputError
from tests.support.files.feeder import network


def study(*arguments):
    return CliRunner().invoke(app, ["grid", "study", *map(str, arguments)], catch_exceptions=False)


def saved(net, path):
    pandapower.to_json(net, str(path))
    return path


def write_peak(path, peaks_kw):
    """A tenth of the peak, but for one quarter hour."""
    day = DeliveryDay(date(2026, 3, 29))
    rows = (
        f"{day.time_of(step).isoformat()},{name},{kw if step == 40 else kw / 10}\n"
        for step in range(day.steps)
        for name, kw in peaks_kw.items()
    )
    path.write_text("time,element,power_kw\n" + "".join(rows))
    return path


def test_a_users_network_and_profiles_give_twelve_cases_and_one_page(tmp_path):
    done = study(
        *(saved(network(), tmp_path / "<b>.json"), "--out", tmp_path / "out"),
        *("--high-load", write_peak(tmp_path / "cold.csv", {"load-0": -120, "sgen-0": 0})),
        *("--high-feed-in", write_peak(tmp_path / "sunny.csv", {"load-0": -10, "bus-3": 80})),
    )
    assert done.exit_code == 0 and "better merit order: holds." in done.stdout
    runs = json.loads((tmp_path / "out/study.json").read_text())["runs"]
    assert len({run["case"] for run in runs}) == 12 and len(runs) == 48
    milp = {run["case"]: run for run in runs if run["method"] == "milp"}
    assert all(run["coverage"] == 1 for run in milp.values())
    assert milp["HL_90_indiv"]["energy_mwh"] == pytest.approx(0.25 * 120 / 4000)
    assert milp["HG_95_div"]["energy_mwh"] == pytest.approx(0.05 * 80 / 4000, rel=0.1)
    page = (tmp_path / "out/study.html").read_text()
    assert page.count("<figure") == 5 and "&lt;b&gt;.json" in page and "http" not in page


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "max_i_ka", 0.0, "no line with a rating"),
        ("load", "type", "household", "nothing can bid at high load"),
        ("load", "p_mw", 50.0, "not converge at high load.*Were kW entered"),
    ],
)
def test_a_network_that_gives_no_case_is_refused(tmp_path, table, column, value, message):
    net = network()
    net[table][column] = value
    with pytest.raises(InputError, match=message):
        study(saved(net, tmp_path / "grid.json"), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("options", [("--high-load", "cold.csv"), ("--time-limit", "nan"), ("--seed", -1)])
def test_wrong_options_are_refused(tmp_path, options):
    assert study("--out", tmp_path, *options).exit_code == 2
