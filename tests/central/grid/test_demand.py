"""From profiles and limits to demand."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.effectivity import pandapower_values
from central.grid.day import GridDay
from central.grid.model import Grid
from central.grid.options import GridOptions
from central.grid.profiles import read_profiles
from protocol.day import DeliveryDay
from tests.support.commands import in_process
from tests.support.files.grids import ZONE, day_rows, refusal, saved, two_buses, write_profiles


@pytest.fixture(scope="module")
def line():
    return Grid(two_buses(0.02, 0.005), Path("grid.json"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:8] + rows[11:], "gap: no row for 2027-03-16 02:00+01:00 to 2027-03-16 02:30+01:00"),
        (lambda rows: [*rows, *day_rows("bus-0", abs)[1:]], "gap: bus-0 has no row for 2027-03-16 00:00+01:00"),
        (lambda rows: [*rows, *day_rows("bus-7", abs)], "line 98, column element: unknown bus: grid.json has no bus-7"),
        (lambda rows: [*rows, *day_rows("bus-1", abs)], "give only one of the two"),
        (lambda rows: [*rows, rows[3]], "duplicate step: line 5"),
        (lambda rows: rows[:-4], "give the 96 of 2027-03-16"),
        (lambda rows: rows[::4], "every quarter hour is needed"),
        (lambda rows: day_rows("load-0", abs), "write a load's as negative numbers"),
        (lambda rows: [(rows[0][0], "load-0", ""), *rows[1:]], "line 2, column power_kw: the cell is empty"),
    ],
)
def test_faulty_profiles_are_refused_by_name(tmp_path, line, change, message):
    path = write_profiles(tmp_path / "p.csv", change(day_rows("load-0", lambda step: -5)))
    found = refusal(lambda: GridDay.of(line, read_profiles(path, line, ZONE), ZONE))
    assert message in found
    assert len(found.splitlines()) == 1


@pytest.mark.parametrize(("date", "steps"), [("2026-10-25", 100), ("2027-03-28", 92)])
@pytest.mark.parametrize("element", ["load-0", "bus-1"])
def test_profiles_follow_the_clock_change_and_keep_the_power_factor(tmp_path, line, date, steps, element):
    path = write_profiles(tmp_path / "p.csv", day_rows(element, lambda step: -step, date))
    day = GridDay.of(line, read_profiles(path, line, ZONE), ZONE)
    assert day.feed_in_kva[:, 1] == pytest.approx(-np.arange(steps) * (1 + 0.25j))


@pytest.mark.parametrize("first_step", [4, 10, 12, 14])
def test_profiles_may_start_in_either_pass_of_the_repeated_hour(tmp_path, line, first_step):
    path = write_profiles(tmp_path / "p.csv", day_rows("load-0", lambda step: -step, "2026-10-25")[first_step:])
    profiles = read_profiles(path, line, ZONE)
    assert profiles.start == DeliveryDay(np.datetime64("2026-10-25").item()).time_of(first_step)
    assert profiles.feed_in_kva["load-0"].real.tolist() == [-step for step in range(first_step, 100)]


def test_demand_is_the_way_back_to_the_limit_and_headroom_the_way_to_it(tmp_path):
    net = two_buses()
    profiles = write_profiles(tmp_path / "p.csv", day_rows("bus-1", lambda step: {70: -90, 50: 100}.get(step, -20)))
    arguments = ["--profiles", profiles, "--out", tmp_path / "d.json", "--max-loading", 50, "--prefix", "north-"]
    assert in_process("grid", "demand", saved(net, tmp_path), *arguments).returncode == 0
    (problem,) = json.loads((tmp_path / "d.json").read_text())["current_problems"]

    def current_a(kw):
        net.load["p_mw"] = -kw / 1000
        return pandapower_values(net, ["line-0"])[0]

    assert (problem["grid_component_name"], problem["step_index"]) == ("north-line-0", [50, 70])
    assert problem["demand"] == pytest.approx([-99.99 - current_a(100), 99.99 - current_a(-90)], abs=1e-4)
    room = problem["headroom"]
    assert (room["step_index"], room["rise"][70]) == (list(range(96)), None)
    assert [room["rise"][0], room["fall"][0]] == pytest.approx([99.99 - current_a(-20), 99.99 + current_a(-20)])


def test_a_networks_own_limits_hold_unless_an_option_replaces_them():
    net = two_buses()
    net.line["max_loading_percent"], net.bus["max_vm_pu"], net.bus["min_vm_pu"] = 80.0, [2.0, 1.03], 0.0
    assert Grid(net, Path()).high == pytest.approx([160, 440, 412])
    assert Grid(net, Path()).low == pytest.approx([-160, 360, 360])
    assert Grid(net, Path(), GridOptions(50, 0.95, 1.05)).high == pytest.approx([100, 420, 420])
