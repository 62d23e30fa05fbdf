"""Reading a network, and its effectivity against pandapower's own solver."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower import networks

from benchmarks.effectivity import finite_differences, pandapower_values, relative_errors
from central.grid.model import Grid
from central.grid.network import quietly, read_network
from central.grid.profiles import read_profiles
from tests.support.commands import in_process
from tests.support.files.grids import ZONE, day_rows, effects_of, refusal, saved, two_buses, write_profiles


def with_voltage_dependence():
    net = networks.case9()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 50, 30, 80
    return net


@pytest.mark.parametrize(
    "make",
    [
        networks.mv_oberrhein,
        networks.case30,
        networks.create_cigre_network_lv,
        networks.example_multivoltage,
        with_voltage_dependence,
    ],
)
def test_values_and_effectivity_are_those_of_pandapowers_power_flows(tmp_path, make):
    with quietly():
        net = make()
    grid = Grid.read(saved(net, tmp_path))
    names, nodes = list(grid.row_of), grid.nodes[:: max(len(grid.nodes) // 5, 1)]
    values = grid.gauges.values(grid.saved_point().voltage_pu[None])[0]
    assert np.abs(values) == pytest.approx(np.abs(pandapower_values(net, names)), abs=1e-2)
    errors = relative_errors(grid, effects_of(grid, nodes), finite_differences(net, names, nodes))
    assert len(errors) > 20
    assert np.mean(errors < 0.01) >= 0.97


@pytest.mark.parametrize(("load_mw", "load_mvar"), [(0.02, 0), (-0.02, 0), (0, 0), (0, 0.01), (1e-4, -0.01)])
def test_a_kw_acts_alike_on_an_importing_an_exporting_an_idle_and_a_reactive_line(load_mw, load_mvar):
    assert effects_of(Grid(two_buses(load_mw, load_mvar), Path()))[0, 0] == pytest.approx(-1 / 3**0.5 / 0.4, rel=0.02)


def test_active_power_is_not_promised_to_relieve_an_overload_by_reactive_power():
    grid = Grid(two_buses(0.002, 0.15), Path())
    assert grid.excess(grid.gauges.values(grid.saved_point().voltage_pu[None]))[0, 0] > 0
    assert abs(effects_of(grid)[0, 0]) < 0.1


def test_an_island_has_no_effect_and_is_named(tmp_path):
    net = two_buses()
    pp.create_line_from_parameters(net, 1, far := pp.create_bus(net, 0.4), 0.1, 0.2, 0.08, 0, 0.2)
    pp.create_switch(net, far, 1, "l", closed=False)
    pp.create_load(net, far, 0.01)
    done = in_process("grid", "effectivity", path := saved(net, tmp_path), "--out", tmp_path / "e.csv")
    assert "bus-2 is on an island" in done.stderr
    rows = csv.DictReader((tmp_path / "e.csv").read_text().splitlines())
    assert [row["effectivity"] for row in rows if row["node"] == "bus-2"] == ["0"]
    profiles = write_profiles(tmp_path / "p.csv", day_rows("load-1", lambda step: -3))
    assert "load-1 is on an island" in refusal(read_profiles, profiles, Grid.read(path), ZONE)
    net.ext_grid["in_service"] = False
    assert "island; add an ext_grid" in refusal(Grid, net, path)


def test_a_power_flow_without_a_solution_names_the_step_the_bus_and_the_unit(tmp_path):
    done = in_process("grid", "effectivity", path := saved(two_buses(20), tmp_path), "--out", tmp_path / "e.csv")
    assert done.returncode == 2
    assert "bus-1, which draws 20,000 kW at 0.4 kV. p_mw is in MW" in done.stderr
    assert not (tmp_path / "e.csv").exists()
    # Profiles replace the saved power, so only their own faults count.
    profiles = write_profiles(tmp_path / "p.csv", day_rows("load-0", lambda step: -3000 if step == 72 else -3))
    done = in_process("grid", "demand", path, "--profiles", profiles, "--out", tmp_path / "d.json")
    assert "does not converge at step 72 (18:00). The greatest strain is bus-1, which draws 3,000 kW" in done.stderr


def test_a_grid_file_imports_runs_and_reads_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(two_buses()))
    tables = document["_object"]
    loads = json.loads(tables["load"]["_object"])
    loads["data"][0][0] = thing
    tables["load"]["_object"] = json.dumps(loads)
    tables["controller"]["_object"] = json.dumps({"columns": ["object"], "index": [0], "data": [[thing]]})
    tables |= {"name": thing, "extra": thing, "std_types": thing, "user_pf_options": {"algorithm": "planted"}}
    (path := tmp_path / "grid.json").write_text(json.dumps(document))
    grid = Grid.read(path)
    assert effects_of(grid)[0, 0] == pytest.approx(-1.45, rel=0.01)
    assert "controllers in grid.json are not run" in grid.warnings[0]
    (other := tmp_path / "lines.json").write_text(tables["line"]["_object"])
    for entry, reason in ((thing, "only read as data"), (tables["line"] | {"_object": str(other)}, "its own columns")):
        path.write_text(json.dumps(document | {"_object": tables | {"line": entry}}))
        assert reason in refusal(read_network, path)
    path.write_text(json.dumps(thing))
    assert "no pandapower network" in refusal(read_network, path)
    assert "planted" not in sys.modules


def test_all_faults_of_a_network_are_listed_by_element(tmp_path):
    net = two_buses()
    pp.create_load(net, 1, np.nan)
    net.load.loc[0, "bus"] = 9
    net.line["x_ohm_per_km"] = 0.0
    message = refusal(read_network, saved(net, tmp_path))
    for fault in ("load-0: its bus is 9, but there is no such bus", "load-1: p_mw must be", "line-0: its reactance"):
        assert fault in message


SMALL = json.loads(pp.to_json(networks.example_simple()))


@settings(max_examples=10)
@given(
    table=st.sampled_from(["bus", "line", "trafo", "load", "switch", "ext_grid", "gen"]),
    place=st.integers(0, 999),
    value=st.sampled_from([None, "x", -1, 0, 1e300, [], {}, True, 2**70]),
)
def test_a_damaged_cell_gives_a_result_or_a_named_error(tmp_path_factory, table, place, value):
    entry = SMALL["_object"][table]
    content = json.loads(entry["_object"])
    content["data"][0][place % len(content["columns"])] = value
    path = tmp_path_factory.mktemp("damaged") / "grid.json"
    path.write_text(
        json.dumps(SMALL | {"_object": SMALL["_object"] | {table: entry | {"_object": json.dumps(content)}}})
    )
    done = in_process("grid", "effectivity", path, "--out", out := path.with_name("e.csv"))
    assert "nan" not in out.read_text() if done.returncode == 0 else "grid.json: " in done.stderr
