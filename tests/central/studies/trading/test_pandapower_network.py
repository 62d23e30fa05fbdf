"""A book whose network is a pandapower file, against pandapower's own DC power flow."""

import copy
import csv
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from central.grid.dc import dc_network
from central.grid.model import Grid
from central.grid.network import quietly
from tests.central.studies.trading.folders import BIDS, refusal, run, summary_of, write_book

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def radial():
    return copy.deepcopy(_radial())


@cache
def _radial():
    """110 kV at bus 0, a transformer that turns the phase by 150 degrees, and 20 kV from bus 1 to 2, 3 and 4."""
    net = pp.create_empty_network(sn_mva=7)
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, va_degree=10)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_lines(net, [1, 2, 1], [2, 3, 4], [2.0, 3.0, 1.5], CABLE)
    pp.create_loads(net, [2, 3, 4], [1.0, 2.5, 0.7], 0.2, scaling=0.9)
    pp.create_sgen(net, 4, 3.1)
    return net


def ring(net):
    pp.create_line(net, 3, 4, 4.0, CABLE, parallel=2, df=0.8)


def ring_left_open(net):
    ring(net)
    pp.create_switch(net, 4, 3, "l", closed=False)


def switched_buses(net):
    ring(net)
    joined, apart, dead = pp.create_buses(net, 3, 20)
    pp.create_switch(net, 3, joined, "b")
    pp.create_switch(net, 2, apart, "b", z_ohm=0.5)
    pp.create_switch(net, 4, dead, "b", closed=False)
    pp.create_line(net, 2, 4, 1.0, CABLE, in_service=False)
    pp.create_loads(net, [joined, apart, dead], [0.4, 0.3, 5.0])


def parallel_transformers(net):
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=-2)
    net.trafo.loc[1, "shift_degree"] += 1.5
    pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV"), "t", closed=False)


def feeding_points(net):
    ring(net)
    second = pp.create_bus(net, 110)
    pp.create_ext_grid(net, second, va_degree=11)
    pp.create_transformer(net, second, 3, "25 MVA 110/20 kV")
    pp.create_line(net, 0, second, 30, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, second, 4.0)


def separate_grids(net):
    start, end = pp.create_buses(net, 2, 20)
    pp.create_gen(net, start, 1.0, slack=True)
    pp.create_line(net, start, end, 1.0, CABLE)
    pp.create_load(net, end, 0.6)


def three_windings(net):
    low = pp.create_bus(net, 10)
    pp.create_transformer3w(net, 0, 3, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0
    pp.create_load(net, low, 6.0)


def other_elements(net):
    ring(net)
    pp.create_gen(net, 2, 1.2)
    pp.create_storage(net, 3, 0.3, 1.0)
    pp.create_shunt(net, 4, 0.1, p_mw=0.2)
    pp.create_ward(net, 3, 0.1, 0, 0.05, 0)
    pp.create_impedance(net, 2, 4, 0.01, 0.03, 10)
    pp.create_load(net, 4, 0.8, const_z_p_percent=60)


def too_much_for_ac(net):
    ring(net)
    pp.create_gen(net, 2, 1.2)
    pp.create_load(net, 3, 400.0)


def solved(net):
    """By branch: its flow in kW and its loading in percent."""
    with quietly():
        pp.rundcpp(net, numba=False)
    kinds = [("line", "", "p_from_mw", 1), ("trafo", "", "p_hv_mw", 1), ("trafo3w", "-hv", "p_hv_mw", 1)]
    kinds += [("trafo3w", f"-{side}", f"p_{side}_mw", -1) for side in ("mv", "lv")]
    return {
        f"{kind}-{index}{ending}": np.nan_to_num([sign * 1000 * row[column], row.loading_percent])
        for kind, ending, column, sign in kinds
        for index, row in net[f"res_{kind}"].iterrows()
    }


@pytest.mark.parametrize(
    "change",
    [
        None,
        ring_left_open,
        switched_buses,
        parallel_transformers,
        feeding_points,
        separate_grids,
        three_windings,
        other_elements,
        too_much_for_ac,
    ],
)
def test_flows_and_loadings_are_pandapowers_before_and_after_a_transfer(change):
    net = radial()
    if change:
        change(net)
    network, injection_kw = dc_network(Grid(net, Path("grid.json")))
    for transfer_kw in (0, 750):
        pp.create_sgens(net, [3, 4], [transfer_kw / 1000, -transfer_kw / 1000])
        injection_kw[[network.bus_of["bus-3"], network.bus_of["bus-4"]]] += transfer_kw, -transfer_kw
        flows_kw = dict(zip((line.name for line in network.lines), network.flows_kw(injection_kw), strict=True))
        limits_kw = {line.name: line.limit_kw for line in network.lines}
        for name, (kw, percent) in solved(net).items():
            assert flows_kw.get(name, 0) == pytest.approx(kw, abs=1e-3), name
            if name in flows_kw and "3w" not in name:
                assert 100 * abs(flows_kw[name]) / limits_kw[name] == pytest.approx(percent, abs=1e-3), name


def grid_book(folder, net, bids, **files):
    write_book(folder, **{"buses": None, "lines": None, "setpoints": None, "bids": BIDS + bids} | files)
    pp.to_json(net, str(folder / "grid.json"))
    return folder


def test_a_trade_stops_where_pandapower_finds_the_line_full(tmp_path):
    net = radial()
    ring(net)
    book = grid_book(tmp_path, net, "r,request,bus-3,up,1,40,50,\no,offer,bus-1,up,1,40,20,\n")
    volume_mwh = summary_of(run(book))["volume_mwh"]
    pp.create_sgens(net, [1, 3], [volume_mwh, -volume_mwh])
    after = solved(net)
    assert max(percent for _, percent in after.values()) == pytest.approx(100, abs=1e-3)
    with (book / "result" / "flows.csv").open() as file:
        stated_kw = {row["line"]: 1000 * float(row["after_mw"]) for row in csv.DictReader(file)}
    assert stated_kw == pytest.approx({name: kw for name, (kw, _) in after.items()}, abs=1e-3)


def test_set_points_replace_the_saved_powers(tmp_path):
    bids = "r,request,bus-3,up,1,40,50,\no,offer,bus-1,up,1,40,20,\n"
    book = grid_book(tmp_path, radial(), bids, setpoints="period,bus,injection_mw\n1,bus-3,-8\n")
    assert summary_of(run(book))["volume_mwh"] == pytest.approx(3**0.5 * 20 * 0.252 - 8, abs=1e-5)


def test_faults_name_the_bid_or_the_element(tmp_path):
    net = radial()
    switched_buses(net)
    book = grid_book(tmp_path, net, "r,request,bus-7,up,1,1,50,\no,offer,Mill,up,1,1,20,\n")
    faults = refusal(book)
    assert "bids.csv, line 2, column bus: unknown bus 'bus-7': it is not in grid.json, or no feeding point" in faults
    assert "bids.csv, line 3, column bus: unknown bus 'Mill'" in faults
    assert "named by index, like bus-0" in faults
    assert "did you mean" not in faults
    net.load.loc[0, "p_mw"] = 9000.0
    assert "a flow is above 5000 MW; check the unit" in refusal(grid_book(tmp_path, net, ""))
    net.line.loc[1, "x_ohm_per_km"] = 0
    assert "line-1: its reactance is 0" in refusal(grid_book(tmp_path, net, ""))
    assert "keep only one of the two networks" in refusal(write_book(tmp_path))
