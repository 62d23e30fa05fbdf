"""`grid check` with contracted assets, whose limits do more or less than was awarded."""

import json

import pandapower as pp
import pytest

import flexclear
from tests.support.commands import in_process
from tests.support.files.grids import day_rows, saved, two_buses, write_profiles

STEP = 50


def cleared(folder, net, powers_kw, assets, baseline_kw):
    """The line of `two_buses` carries about 136 kW. `powers_kw` are by element, at `STEP`."""
    saved(net, folder)
    profile(folder, powers_kw)
    (case := folder / "case").mkdir()
    header = "asset,gateway,node,kind,rated_kw,price,latitude,longitude,tilt,azimuth,levels\n"
    (case / "assets.csv").write_text(header + "".join(f"{n},g,bus-1,{rest}\n" for n, rest in assets.items()))
    rows = (f"{name},{step},{baseline_kw * (step == STEP)}\n" for name in assets for step in range(96))
    (case / "baselines.csv").write_text("asset,step_index,power_kw\n" + "".join(rows))
    hours = (f"2027-03-16T{hour:02}:00,5,0\n" for hour in range(24))
    (case / "weather.csv").write_text("time,temperature_c,ghi_w_m2\n" + "".join(hours))
    files = ["--out", case / "demand.json", "--effectivity", case / "effectivity.csv"]
    in_process("grid", "demand", folder / "grid.json", "--profiles", folder / "profiles.csv", *files)
    result = flexclear.clear(loaded := flexclear.load_case(case))
    flexclear.write_result(loaded, result, folder / "result")
    return result


def profile(folder, powers_kw):
    rows = [row for name, kw in powers_kw.items() for row in day_rows(name, lambda s, kw=kw: kw if s == STEP else 0)]
    write_profiles(folder / "profiles.csv", rows)


def check(folder, *options):
    parts = [folder / name for name in ("grid.json", "case", "result")]
    in_process("grid", "check", *parts, "--profiles", folder / "profiles.csv", "--out", folder / "out", *options)
    return json.loads((folder / "out/check.json").read_text())


def line_a(summary):
    return next(abs(one["after"]) for one in summary["findings"] if one["unit"] == "A")


def expected_a(feed_in_kw):
    pp.runpp(net := two_buses(-feed_in_kw / 1000), numba=False)
    return pytest.approx(1000 * net.res_line.i_ka[0], rel=1e-3)


def with_generators(count):
    net = two_buses(0)
    pp.create_sgens(net, [1] * count, 0)
    return net


PUMP = {"pump": "heat_pump,60,50,,,,,"}
PLANT = {"plant": "pv,200,50,48,11,30,180,60"}


@pytest.mark.parametrize("element", ["load-0", "bus-1"])
def test_a_blocked_pump_loses_its_whole_load_and_not_the_firm_part(tmp_path, element):
    (call,) = cleared(tmp_path, two_buses(), {element: -140}, PUMP, -40).calls
    assert call.power_kw < 39
    assert line_a(check(tmp_path)) == expected_a(-100)


@pytest.mark.parametrize("profile_kw", [145, 190])
def test_a_capped_plant_feeds_in_its_cap_whatever_the_market_expected(tmp_path, profile_kw):
    (call,) = cleared(tmp_path, with_generators(1), {"sgen-0": 160}, PLANT, 160).calls
    assert call.limit_kw == 120
    profile(tmp_path, {"sgen-0": profile_kw})
    assert line_a(check(tmp_path)) == expected_a(120)


def test_a_plant_beside_another_goes_by_its_baseline(tmp_path):
    cleared(tmp_path, with_generators(2), {"sgen-0": 150, "sgen-1": 10}, PLANT, 150)
    assert line_a(check(tmp_path)) == expected_a(130)


def test_a_cap_that_cuts_nothing_is_found_and_corrected(tmp_path):
    net = with_generators(1)
    pp.create_storage(net, 1, 0, 1)
    cleared(tmp_path, net, {"sgen-0": 110, "storage-0": 45}, {"plant": "pv,200,50,48,11,30,180,"}, 160)
    summary = check(tmp_path, "--correct")
    assert (summary["rounds"][0]["remaining"], summary["holds"]) == (1, True)
    assert line_a(summary) == expected_a(60 + 45)
