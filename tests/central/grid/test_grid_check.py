"""The guide's commands, and the AC check with its corrections."""

import csv
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import flexclear
from central.grid.day import GridDay
from central.grid.drawing import grid_drawing
from central.grid.model import Grid
from central.grid.options import GridOptions
from central.grid.profiles import read_profiles
from tests.support.commands import in_process
from tests.support.files.grids import ZONE, day_rows, saved, two_buses, write_profiles
from tests.support.manual import Shell, runnable_blocks
from tests.support.platforms.market import Market

GUIDE = "docs/grid-operator.md"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """The folder after the manual's commands, and what each printed."""
    folder = tmp_path_factory.mktemp("grid")
    with pytest.MonkeyPatch.context() as patch:
        runs = []
        patch.chdir(folder)
        for words in (shlex.split(text, comments=True) for text in runnable_blocks(GUIDE)[0]):
            if words[0] == "cd":
                patch.chdir(folder := folder / words[1])
            else:
                runs.append(in_process(*words[1:]))
    return folder, runs


def test_the_guides_requests_upload_the_examples_files(street, tmp_path, monkeypatch):
    monkeypatch.chdir(street[0])
    with Market(tmp_path / "platform") as market:
        shell = Shell(market.serve().url, TOKEN=market.secrets["north"])
        answers = shell.run_all(line for block in runnable_blocks(GUIDE)[1:] for line in block)
    effectivity, demand, *_ = map(json.loads, answers)
    assert (effectivity["changed"], demand["changed"], demand["warnings"]) == (True, True, [])


def beyond_limits(folder, steps, awards):
    """By pandapower alone: the kinds of violation at those steps."""
    net, kinds = pp.from_json(str(folder / "grid.json")), set()
    tangent, probes = (net.load.q_mvar / net.load.p_mw), {bus: pp.create_sgen(net, bus, 0) for bus in net.bus.index}
    rows = list(csv.DictReader((folder / "profiles.csv").read_text().splitlines()))
    for step in steps:
        for row in rows[step::96]:
            table, index = row["element"].split("-")
            net[table].loc[int(index), "p_mw"] = abs(float(row["power_kw"])) / 1000
        net.load["q_mvar"] = net.load.p_mw * tangent
        for bus, probe in probes.items():
            own = (award for award in awards if int(award["step_index"]) == step and award["offer"].endswith(f"-{bus}"))
            net.sgen.loc[probe, "p_mw"] = sum(float(award["power_kw"]) for award in own) / 1000
        pp.runpp(net, numba=False)
        found = {"overload": net.res_trafo.loading_percent.max() > 100, "overvoltage": net.res_bus.vm_pu.max() > 1.1}
        kinds |= {kind for kind, is_there in found.items() if is_there}
    return kinds


def test_the_manuals_commands_end_an_overload_and_an_overvoltage(street):
    folder, runs = street
    assert [run.returncode for run in runs] == [0] * len(runs), runs
    summary = json.loads((folder / "checked/check.json").read_text())
    steps = {finding["step_index"] for finding in summary["findings"]}
    awards = list(csv.DictReader((folder / "checked/result/awards.csv").read_text().splitlines()))
    assert beyond_limits(folder, [50, 76], []) == {"overload", "overvoltage"}
    assert beyond_limits(folder, steps | {int(award["step_index"]) for award in awards}, awards) == set()
    assert (summary["holds"], summary["remaining"], summary["new"]) == (True, 0, 0)


def test_the_page_draws_the_grid_before_and_after(street, page):
    page.goto((street[0] / "checked/check.html").as_uri())
    before, after = page.locator("svg.network").all()
    assert (before.locator("path.red").count(), before.locator("circle.red").count()) == (1, 3)
    assert (after.locator(".red").count(), after.locator("path.link").count()) == (0, 21)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_drawing_takes_the_networks_coordinates_and_keeps_names_as_text():
    net = two_buses()
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [8, north]}) for north in (48, 49)]
    grid = Grid(net, Path(), GridOptions(prefix="<b>"))
    drawing = grid_drawing(grid, grid.high, "<i>")
    assert 'd="M240.0 466.0L240.0 14.0"' in drawing
    assert "<b>" not in drawing
    assert "<i>" not in drawing


def check(folder, out, *options):
    parts = [folder / name for name in ("grid.json", "case", "result")]
    done = in_process("grid", "check", *parts, "--profiles", folder / "profiles.csv", "--out", out, *options)
    return done, json.loads((out / "check.json").read_text())


def small_case(folder, offers, load_kw):
    """The line of `two_buses` carries about 136 kW."""
    saved(two_buses(), folder)
    write_profiles(folder / "profiles.csv", day_rows("load-0", lambda step: -load_kw.get(step, 20)))
    (folder / "case/offers").mkdir(parents=True)
    (folder / "case/offers/offers.csv").write_text(offers)
    files = ["--out", folder / "case/demand.json", "--effectivity", folder / "case/effectivity.csv"]
    in_process("grid", "demand", folder / "grid.json", "--profiles", folder / "profiles.csv", *files)


def clear(folder):
    flexclear.write_result(case := flexclear.load_case(folder / "case"), flexclear.clear(case), folder / "result")


def test_a_rebound_that_the_demand_did_not_foresee_is_new_and_is_corrected(tmp_path):
    offers = 'Offer,Node,Time,Power+,Price+,Rebound Share,"Rebound Duration, h"\n'
    small_case(tmp_path, offers + "cheap,bus-1,17:30,20,50,1,0.25\ndear,bus-1,17:30,20,90,,\n", {70: 145, 71: 130})
    demand = json.loads((path := tmp_path / "case/demand.json").read_text())
    del demand["current_problems"][0]["headroom"]
    path.write_text(json.dumps(demand))
    clear(tmp_path)
    done, summary = check(tmp_path, tmp_path / "plain")
    assert (done.returncode, [(one["verdict"], one["step_index"]) for one in summary["findings"]]) == (
        1,
        [("new", 71), ("relieved", 70)],
    )
    done, summary = check(tmp_path, tmp_path / "corrected", "--correct")
    assert (done.returncode, summary["cost_eur"]) == (0, pytest.approx(20 * 0.25 * 0.09))
    assert json.loads(path.read_text()) == demand


def test_a_component_that_the_demand_left_out_becomes_a_problem(street, tmp_path):
    folder = Path(shutil.copytree(street[0], tmp_path / "street"))
    demand = json.loads((path := folder / "case/demand.json").read_text())
    path.write_text(json.dumps(demand | {"current_problems": []}))
    flexclear.write_result(
        case := flexclear.load_case(folder / "case"), flexclear.clear(case, method="wmol"), folder / "result"
    )
    done, summary = check(folder, tmp_path / "out", "--correct", "--method", "wmol")
    assert (done.returncode, summary["rounds"][0]["remaining"] > 5) == (0, True)
    assert in_process("verify", tmp_path / "out/case", tmp_path / "out/result").returncode == 0


def test_a_shortfall_too_small_for_its_penalty_is_bought_in_the_end(tmp_path):
    small_case(tmp_path, "Node,Time,Power+,Price+\nbus-1,17:30,50,200\n", {70: 136.18})
    clear(tmp_path)
    done, summary = check(tmp_path, tmp_path / "out", "--correct")
    assert (done.returncode, summary["rounds"][0]["cost_eur"], summary["cost_eur"]) == (0, 0, pytest.approx(2.5))


def test_a_grid_that_holds_only_by_a_slip_comes_with_a_warning(tmp_path):
    small_case(tmp_path, "Node,Time,Power+,Price+\nbus-1,17:30,50,50\n", {70: 150})
    clear(tmp_path)
    assert check(tmp_path, tmp_path / "out")[0].stderr == ""
    write_profiles(tmp_path / "profiles.csv", day_rows("load-0", lambda step: -0.15))
    warnings = check(tmp_path, tmp_path / "out")[0].stderr
    assert "check that power_kw is in kW" in warnings
    assert "1 of the case's 1 demands match no violation" in warnings


def test_corrections_name_a_penalty_that_is_too_low(tmp_path):
    small_case(tmp_path, "Node,Time,Power+,Price+\nbus-1,17:30,50,900000\n", {70: 150})
    clear(tmp_path)
    assert "raise under_penalty" in check(tmp_path, tmp_path / "out", "--correct", "--rounds", 2)[0].stdout


def test_corrections_stop_when_too_little_is_offered(tmp_path):
    small_case(tmp_path, "Node,Time,Power+,Price+\nbus-1,17:30,2,50\n", {70: 150})
    clear(tmp_path)
    done, summary = check(tmp_path, tmp_path / "out", "--correct")
    assert (done.returncode, summary["remaining"], len(summary["rounds"])) == (1, 1, 2)
    assert "shortfalls" in done.stdout


def test_effectivity_per_step_is_read_back_as_it_was_computed(street, tmp_path):
    folder = Path(shutil.copytree(street[0], tmp_path / "street"))
    arguments = ["grid", "effectivity", folder / "grid.json", "--profiles", folder / "profiles.csv", "--out"]
    assert in_process(*arguments, folder / "case/effectivity.csv", "--component", "bus-21").returncode == 0
    ((component, by_node),) = flexclear.load_case(folder / "case").effectivity.items()
    grid = Grid.read(folder / "grid.json")
    day = GridDay.of(grid, read_profiles(folder / "profiles.csv", grid, ZONE), ZONE)
    pushed = day.changed({"bus-19": np.full(96, 0.01)})
    row = grid.row_of[component.grid_component_name]
    assert by_node["bus-19"] == pytest.approx((pushed.values - day.values)[:, row] / 0.01, rel=5e-3)
    assert "no bus 'bus-99'" in in_process(*arguments, tmp_path / "e.csv", "--node", "bus-99").stderr
    assert in_process(*arguments, folder / "grid.json").returncode == 2
