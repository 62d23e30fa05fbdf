"""The simulator over real sockets, read by clients that share no code with it."""

import re
import shutil
import socket
import subprocess
import tomllib
from datetime import UTC, datetime

import pytest
from pymodbus.constants import ExcCodes
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from edge_agent.simulator import serve
from edge_agent.simulator.settings import SimulatorSettings
from protocol.faults import InputError
from tests.support import ROOT
from tests.support.simulator import LIMIT, POWER, Simulator, clock_from
from tests.support.waiting import free_port

NOON = datetime(2026, 3, 20, 11, 20, tzinfo=UTC)
DEVICES = """
weather = { cloudiness = 0, mean_temperature_c = 0 }
pv = [{ unit = 1, rated_kw = 10 }, { unit = 4, rated_kw = 100, cap_percent = 70 }, { unit = 5, rated_kw = 3 }]
heat_pumps = [{ unit = 2, meter_unit = 3, rated_kw = 4 }]
"""


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("simulator"), DEVICES, clock_from(NOON)) as running:
        yield running


def scan(simulator, unit):
    device = SunSpecModbusClientDeviceTCP(slave_id=unit, ipaddr="127.0.0.1", ipport=simulator.port, timeout=10)
    device.scan()
    return device


@pytest.mark.parametrize(("unit", "rated_w", "share"), [(1, 10_000, 0.83), (4, 100_000, 0.70), (5, 3000, 0.83)])
def test_pysunspec2_reads_the_inverter(simulator, unit, rated_w, share):
    device = scan(simulator, unit)
    assert [model.model_id for model in device.model_list] == [1, 103, 120, 121, 123]
    assert device.models[1][0].Mn.value == "flexclear"
    assert device.models[120][0].WRtg.cvalue == device.models[121][0].WMax.cvalue == rated_w
    assert device.models[103][0].W.cvalue == pytest.approx(share * rated_w, rel=0.05)
    assert device.models[103][0].W.cvalue == pytest.approx(simulator.inverter_power_w(unit), rel=0.01)


def test_every_other_point_reads_as_not_implemented(simulator):
    device = scan(simulator, 1)
    known = {
        model.model_id: {name for name, point in model.points.items() if point.value is not None} - {"ID", "L", "Pad"}
        for model in device.model_list[1:]
    }
    assert known[103] - {"WH"} == {
        *("A", "AphA", "AphB", "AphC", "A_SF", "PhVphA", "PhVphB", "PhVphC", "V_SF"),
        *("W", "W_SF", "Hz", "Hz_SF", "WH_SF", "St", "Evt1", "Evt2"),
    }
    assert known[120] == {"DERTyp", "WRtg", "WRtg_SF", "VARtg", "VARtg_SF"}
    assert known[121] == {"WMax", "WMax_SF", "VRef", "VRef_SF", "VRefOfs", "VRefOfs_SF"}
    assert known[123] == {"Conn", "WMaxLim_Ena"} | {
        f"WMaxLimPct{part}" for part in ("", "_WinTms", "_RvrtTms", "_RmpTms", "_SF")
    }


def test_pysunspec2_limits_the_inverter(simulator):
    controls = scan(simulator, 1).models[123][0]
    controls.WMaxLimPct.cvalue, controls.WMaxLim_Ena.value = 30, 1
    controls.write()
    assert (simulator.inverter_limit_percent(1), simulator.inverter_power_w(1)) == (30, 3000)
    controls.WMaxLim_Ena.value = 0
    controls.write()
    assert simulator.inverter_power_w(1) > 7000


def test_contact_1_blocks_the_pump(simulator):
    assert simulator.meter_power_w(3) > 1000
    simulator.client.write_coils(0, [True, False], device_id=2)
    assert simulator.contacts(2) == (True, False)
    assert simulator.meter_power_w(3) < 50
    assert simulator.client.write_coil(0, False, device_id=2).bits[0] is False
    assert simulator.contacts(2) == (False, False)
    assert simulator.meter_power_w(3) > 1000


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_reads_the_meter(simulator):
    command = f"mbpoll -1 -o 10 -p {simulator.port} -a 3 -t 3:float -B -r 53 127.0.0.1"
    output = subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout
    assert float(output.split("[53]:")[1]) == pytest.approx(simulator.meter_power_w(3), rel=0.02)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (lambda client: client.write_register(POWER, 1, device_id=1), ExcCodes.ILLEGAL_ADDRESS),
        (lambda client: client.write_register(LIMIT, 10_001, device_id=1), ExcCodes.ILLEGAL_VALUE),
        (lambda client: client.read_holding_registers(0, device_id=1), ExcCodes.ILLEGAL_ADDRESS),
        (lambda client: client.read_holding_registers(0x34, count=2, device_id=3), ExcCodes.ILLEGAL_FUNCTION),
        (lambda client: client.read_input_registers(0x35, count=2, device_id=3), ExcCodes.ILLEGAL_ADDRESS),
        (lambda client: client.write_coils(7, [True, True], device_id=2), ExcCodes.ILLEGAL_ADDRESS),
        (lambda client: client.read_coils(0, device_id=99), ExcCodes.GATEWAY_NO_RESPONSE),
    ],
)
def test_a_wrong_request_gets_a_modbus_exception(simulator, request_, code):
    assert request_(simulator.client).exception_code == code


def test_sigterm_ends_it_cleanly(start_simulator):
    simulator = start_simulator(DEVICES)
    simulator.contacts(2)
    simulator.child.process.terminate()
    assert simulator.child.process.wait(30) == 0


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "there is no device"),
        ("pv = [{ unit = 1, rated_kw = 5 }]\nheat_pumps = [{ unit = 2, meter_unit = 1, rated_kw = 4 }]", "unit 1"),
        ("[[pv]]\nunit = 1\nrated_kw = 5\ntillt = 3", "line 4.*did you mean 'tilt'"),
        ("[[pv]]\nunit = 1\nrated_kw = 5\nmake = 'froniuss'", "line 4.*'fronius'"),
        ("[[pv]]\nunit = 1\nrated_kw = 5\nvendor_unit = 3", "only for the make sma"),
        (f"{DEVICES}faults = [{{ unit = 9, kind = 'asleep' }}]", "names unit 9"),
        (f"{DEVICES}faults = [{{ unit = 1, kind = 'register_gone' }}]", "needs the address"),
        (f"{DEVICES}faults = [{{ unit = 1, kind = 'reboot' }}]", "needs for_s"),
    ],
)
def test_bad_settings_are_refused(tmp_path, text, fault):
    (tmp_path / "simulator.toml").write_text(text)
    with pytest.raises(InputError, match=fault):
        serve(tmp_path / "simulator.toml")


def test_a_taken_port_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        (tmp_path / "simulator.toml").write_text(f"port = {taken.getsockname()[1]}\n{DEVICES}")
        with pytest.raises(InputError, match="is in use"):
            serve(tmp_path / "simulator.toml")


@pytest.mark.parametrize(("create", "fix"), [("true", "name a path that is free"), ("false", "set create = true")])
def test_a_file_that_is_no_serial_line_is_refused_and_left_alone(tmp_path, create, fix):
    config = tmp_path / "simulator.toml"
    text = f"port = {free_port()}\nserial = {{ port = '{config}', create = {create} }}\n{DEVICES}"
    config.write_text(text)
    with pytest.raises(InputError, match=fix):
        serve(config)
    assert config.read_text() == text


def test_the_documented_settings_are_valid():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/simulator.md").read_text(), re.DOTALL)
    settings = SimulatorSettings.model_validate(tomllib.loads("".join(blocks)))
    assert settings.faults and settings.serial and settings.clock
