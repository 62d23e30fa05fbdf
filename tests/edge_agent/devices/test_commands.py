import json
import tomllib

import pytest
import typer
from typer.testing import CliRunner

from edge_agent.cli.devices import probe, profiles
from edge_agent.devices.settings import DeviceSettings
from tests.edge_agent.bench import Device, Inverter

APP = typer.Typer(rich_markup_mode=None)
APP.command()(probe)
APP.command()(profiles)


def run(*arguments):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False)


def found_at(server, *options):
    return json.loads(run("probe", f"127.0.0.1:{server.port}", "--json", "--timeout", 30, *options).stdout)


@pytest.mark.parametrize(
    ("table", "keys", "names", "can_limit"),
    [
        ("pv", "unit = 1", ["sunspec"], True),
        ("pv", "unit = 1\nmake = 'sunspec-700'", ["sunspec"], True),
        ("pv", "unit = 1\nmake = 'fronius-float'", ["fronius"], True),
        ("pv", "unit = 126\nmake = 'sma'\nvendor_unit = 3", ["sma"], True),
        ("pv", "unit = 9\nmake = 'sma'\nvendor_unit = 3", ["sma-modbus"], True),
        ("pv", "unit = 71\nmake = 'kostal'", ["kostal-plenticore"], True),
        ("pv", "unit = 1\nmake = 'solaredge'", ["solaredge", "solaredge-meter"], True),
        ("pv", "unit = 1\nmake = 'huawei'", ["huawei-sun2000"], True),
        ("heat_pumps", "unit = 1\nmake = 'luxtronik'", ["luxtronik"], True),
        ("heat_pumps", "unit = 1\nmake = 'nibe'", ["nibe-s"], True),
        ("heat_pumps", "unit = 1\nmake = 'daikin'", ["daikin-homehub"], True),
        ("heat_pumps", "unit = 1\nmake = 'idm'", ["idm"], False),
        ("heat_pumps", "unit = 1\nmake = 'lambda'", ["lambda", "lambda-early"], False),
        ("heat_pumps", "unit = 9\nmeter_unit = 1", ["eastron-sdm630", "eastron-sdm120"], False),
        ("heat_pumps", "unit = 9\nmeter_unit = 1\nmeter = 'sdm120'", ["eastron-sdm120"], False),
        ("heat_pumps", "unit = 9\nmeter_unit = 200\nmeter = 'sunspec'", ["sunspec-meter"], False),
    ],
)
def test_probe_recognises_a_device_without_writing(simulate, table, keys, names, can_limit):
    rig = simulate(f"[[{table}]]\nrated_kw = 8\ncounter_kwh = 5\n{keys}")
    found = found_at(rig)
    assert (found["profiles"], found["can_limit"], rig.writes()) == (names, can_limit, [])
    assert found["power_w"] == pytest.approx(rig.power_w(found["unit"]) * (1 if table == "pv" else -1), abs=100)
    proposal = tomllib.loads(found["configuration"])
    assert (proposal["assets"][0]["device"] if can_limit else proposal["meter"])["profile"] == names[0]


@pytest.mark.parametrize(
    ("devices", "name"),
    [
        ("[[heat_pumps]]\nmake = 'stiebel'", "stiebel-isg"),
        ("[[heat_pumps]]", "waveshare-relay"),
        ("[[batteries]]", "sunspec-battery"),
    ],
)
def test_probe_asks_for_a_meter_where_the_device_measures_nothing(simulate, devices, name):
    found = found_at(simulate(f"{devices}\nunit = 1\nrated_kw = 8"))
    (asset,) = tomllib.loads(found["configuration"])["assets"]
    assert (asset["device"]["profile"], found["can_limit"]) == (name, True)
    assert "meter = " in found["configuration"]


def test_probe_proposes_a_configuration_that_reaches_the_device(bench, site):
    bench.units[7] = Inverter()
    result = run("probe", f"127.0.0.1:{bench.port}", "--unit", 7, "--timeout", 30)
    summary, configuration = result.stdout.split("\n\n")
    assert (result.exit_code, "Acme" in summary, "5000 W" in summary) == (0, True, True)
    (asset,) = tomllib.loads(configuration)["assets"]
    assert (asset["kind"], asset["rated_kw"]) == ("pv", 8)
    assert site.meter(DeviceSettings(**asset["device"])).measure().power_w == 5000


def test_probe_waits_for_a_device_that_is_deaf_after_connecting(simulate):
    rig = simulate("deaf_s = 0.5\n[[pv]]\nunit = 1\nrated_kw = 8\nmake = 'huawei'")
    assert found_at(rig, "--unit", 1, "--timeout", 1)["rated_w"] == 8000


def test_probe_gives_null_for_what_is_unknown(bench):
    bench.units[1] = Inverter(models=(1, 103), W=0x8000)
    found = found_at(bench)
    keys = ("manufacturer", "model", "power_w", "rated_w", "can_limit")
    assert [found[key] for key in keys] == ["Acme", None, None, None, False]


def test_probe_reads_a_serial_line(simulate, tmp_path):
    simulate(f"serial = {{ port = '{tmp_path}/tty', create = true }}\n[[pv]]\nunit = 1\nrated_kw = 8")
    found = json.loads(run("probe", tmp_path / "tty", "--json", "--baud", 115200, "--timeout", 30).stdout)
    assert found["rated_w"] == 8000
    assert tomllib.loads(found["configuration"])["assets"][0]["device"]["baud"] == 115200


def test_probe_makes_nothing_of_a_device_that_answers_zero_everywhere(bench):
    bench.units[1] = Device({1, 3, 4}, dict.fromkeys(range(0x10000), 0))
    result = run("probe", f"127.0.0.1:{bench.port}", "--unit", 1, "--json", "--timeout", 30)
    assert (result.exit_code, json.loads(result.stdout)["can_limit"]) == (1, False)
    assert "fits no profile" in result.stderr


def test_probe_says_when_nothing_answers(bench):
    silent = run("probe", f"127.0.0.1:{bench.port}", "--timeout", 0.05)
    bench.close()
    refused = run("probe", f"127.0.0.1:{bench.port}", "--json")
    assert (silent.exit_code, refused.exit_code, refused.stdout) == (1, 1, "")
    assert "does not answer as any of the units 1, 126" in silent.stderr
    assert "Connection refused" in refused.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["127.0.0.1:http"], "the port in"),
        (["127.0.0.1:70000"], "65535"),
        ([":502"], "the host in"),
        (["127.0.0.1:502", "--unit", 256], "--unit"),
        (["127.0.0.1:502", "--framing", "ascii"], "'tcp' or 'rtu'"),
        (["127.0.0.1:502", "--timeout", "nan"], "--timeout"),
        (["/dev/ttyUSB0", "--unit", 0], "from 1 to 247"),
    ],
)
def test_probe_refuses_bad_arguments(arguments, cause):
    result = run("probe", *arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_profiles_lists_the_users_own_too(tmp_path):
    head = 'manufacturer = "Acme"\nmodel = "One"\nsource = "its manual"\nconfidence = "low"\n'
    (tmp_path / "acme.toml").write_text(head + "temperature_c = { address = 1 }")
    lines = run("profiles", "--folder", tmp_path).stdout.splitlines()
    assert lines[0].split(maxsplit=1) == ["acme", "Acme One: reads a temperature (confidence low)"]
    assert "Source: its manual." in run("profiles", "--folder", tmp_path, "--markdown").stdout
