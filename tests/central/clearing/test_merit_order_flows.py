"""The merit orders with power flows: on a grid whose values can be worked out by hand, and on a real one."""

import json

import numpy as np
import pandapower as pp
import pytest
from typer.testing import CliRunner

import flexclear
from central.cases import day_ahead
from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions
from central.cli import app
from central.market.demand import Component
from central.market.method import Method
from protocol.day import DeliveryDay
from protocol.faults import InputError
from tests.support.files.cases import (
    ORDINARY_DAY,
    SHORTEST,
    asset,
    baseline,
    effect,
    offer,
    powers_kw,
    problem,
    write_case,
    write_table,
)
from tests.support.files.tiny_cases import tiny_case

BOTH = pytest.mark.parametrize("method", [Method.MOL, Method.WMOL])
CONTINUOUS = {"Partial Call": "x"}


class Street:
    """The cable carries the load less all feed-in, at 1 A per kW. Feed-in at `b` also lifts its voltage."""

    nodes = ("n", "a", "b")
    components = (Component("current", "grid", "cable"), Component("voltage", "grid", "b"))
    allowed = (np.array([-100.0, 210.0]), np.array([100.0, 235.0]))

    def __init__(self, load_a, collapse_kw=np.inf):
        self.load_a, self.collapse_kw = load_a, collapse_kw

    def values_with(self, step, feed_in_kw):
        values = np.column_stack([self.load_a.get(step, 0) - feed_in_kw.sum(axis=1), 230 + feed_in_kw[:, 2]])
        return np.where(feed_in_kw.sum(axis=1, keepdims=True) > self.collapse_kw, np.nan, values)


def cleared(case, method, flow):
    result = day_ahead.clear_cases([case], method, ClearingOptions(flow=flow), Deadline(600))[0]
    assert flexclear.verify(case, result) == []
    return result


@BOTH
def test_the_flow_decides_the_calls_and_the_case_the_accounts(load, method):
    case = load([problem([5, 5])], [offer("a", range(3), terms=CONTINUOUS)])
    result = cleared(case, method, Street({0: 107, 1: 103, 2: 102}))
    assert powers_kw(result)["a"] == pytest.approx({0: 7, 1: 3, 2: 2}, abs=1e-3)
    (shortfall,) = result.shortfalls
    assert (shortfall.step, shortfall.missing, shortfall.obstacles) == (1, pytest.approx(2, abs=1e-3), ("grid_holds",))
    assert "AC power flows decided" in day_ahead.explain(case, result, "a")[-1]


@BOTH
def test_a_bid_that_breaks_another_limit_or_the_power_flow_is_passed_over(load, method):
    offers = [offer("lifts", [0], 20, 1, {"Node": "b"}), offer("collapses", [0], 90, 0), offer("dear", [0], 10, 90)]
    case = load([problem([8])], offers, [effect(), effect("b")])
    assert powers_kw(cleared(case, method, Street({0: 108}, collapse_kw=50))) == {"dear": {0: 10}}


@BOTH
def test_a_call_lasts_until_the_grid_can_take_its_rebound(load, method):
    case = load([problem([5])], [offer("a", range(4), terms={"Rebound Share": 1, "Rebound Duration, h": 0.25})])
    assert powers_kw(cleared(case, method, Street({0: 105, 1: 99}))) == {"a": {0: 10, 1: 10}}


@BOTH
def test_a_pool_acts_at_the_nodes_of_its_members(load, method):
    assets = [asset(f"hp-{n}", node="na"[n % 2]) for n in range(6)]
    baselines = [row for one in assets for row in baseline(one["asset"], -4)]
    case = load([problem([1])], [], [effect(), effect("a")], assets=assets, baselines=baselines)
    result = cleared(case, method, Street({0: 109}))
    assert 9 <= sum(call.power_kw for call in result.calls if call.step == 0) < 24


def test_random_cases_keep_every_rule_and_leave_the_grid_no_worse(tmp_path):
    relieved = 0
    for seed in range(18):
        tiny = tiny_case(seed, continuous=seed % 3 == 0)
        case = flexclear.load_case(tiny.write(tmp_path / str(seed)))
        load_a = dict(zip(tiny.steps, (104, 99, -103, 106, 90, 102), strict=False))
        after_a = dict(load_a)
        for award in cleared(case, Method.WMOL if seed % 2 else Method.MOL, Street(load_a)).awards:
            after_a[award.step] -= award.power_kw
        before, after = (sum(max(abs(value) - 100, 0) for value in one.values()) for one in (load_a, after_a))
        assert after <= before, seed
        relieved += after < before
    assert relieved >= 9


def test_an_offer_at_a_node_that_the_grid_lacks_is_refused_by_name(load):
    case = load([problem([5])], [offer("lost", [0], terms={"Node": "x"})], [effect("x")])
    with pytest.raises(ValueError, match="offer 'lost' is at node 'x'"):
        cleared(case, Method.MOL, Street({}))


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """A network and its folder. The one cable is overloaded at step 1."""
    folder, net, day = tmp_path_factory.mktemp("feeder"), pp.create_empty_network(), DeliveryDay(ORDINARY_DAY)
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.2, "NAYY 4x50 SE")
    pp.create_load(net, 1, 0.1)
    pp.to_json(net, folder / "grid.json")
    times = [day.local_time_of(step).isoformat() for step in range(day.steps)]
    rows = [{"time": at, "element": "load-0", "power_kw": -100 if at == times[1] else -20} for at in times]
    write_table(folder / "profiles.csv", rows)
    return net, folder


def run_clear(case, feeder, *more):
    files = ["--grid", feeder[1] / "grid.json", "--profiles", feeder[1] / "profiles.csv"]
    return CliRunner().invoke(app, ["clear", *map(str, [case, "--out", case / "out", *files, *more])])


def test_the_command_brings_a_real_grid_to_its_limit(tmp_path, feeder):
    offers = [offer("a", [0, 1, 2], 50, terms=CONTINUOUS | {"Node": "bus-1", SHORTEST: 0.5})]
    case = write_case(tmp_path, [problem({1: 20}, "line-0")], offers, [effect("bus-1", 1.5, "line-0")])
    done = run_clear(case, feeder, "--method", "wmol", "--max-loading", "90")
    assert done.exit_code == 0 and "AC power flows chose the calls" in done.stdout
    assert json.loads((case / "out" / "result.json").read_text())["by_power_flow"] is True
    assert "AC power flows chose the calls" in (case / "out" / "report.html").read_text()
    net = feeder[0]
    net.load.p_mw -= powers_kw(flexclear.read_result(flexclear.load_case(case), case / "out"))["a"][1] / 1000
    pp.runpp(net, numba=False)
    assert 89.9 < net.res_line.loading_percent[0] <= 90


def test_the_command_refuses_another_day_and_unknown_nodes_together(tmp_path, feeder):
    case = write_case(tmp_path, [problem([5])], [offer("lost", [0])], on=ORDINARY_DAY.replace(day=17))
    error = run_clear(case, feeder, "--method", "mol").exception
    assert isinstance(error, InputError) and not (case / "out").exists()
    assert "of 2027-03-16, but the case is of 2027-03-17" in str(error) and "'lost' is at node 'n'" in str(error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--grid g --profiles p", "flexclear grid check"),
        ("--method mol --grid g", "needs --profiles"),
        ("--method mol --profiles p", "only with --grid"),
        ("--method mol --max-loading 90", "only with --grid"),
        ("--method wmol --gap 0.01", "only to --method milp"),
        ("other --method mol --grid g --profiles p", "a single case"),
    ],
)
def test_the_command_refuses_options_that_do_not_apply(tmp_path, arguments, message):
    done = CliRunner().invoke(app, ["clear", "case", "--out", str(tmp_path), *arguments.split()])
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
