from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.modbus.endpoint import Endpoint
from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.roles import Cap, UnreachableError
from edge_agent.devices.settings import DeviceSettings, MeterSettings
from protocol.messages import Action
from tests.edge_agent.devices.lines import Converter, Terminal, framed, own_addresses


@pytest.fixture(params=[Terminal, Converter])
def line(request):
    with closing(request.param()) as opened:
        yield opened


@pytest.fixture
def read(line):
    """Starts a read of two registers, and gives its future."""
    with ThreadPoolExecutor() as pool, closing(Endpoint(line.address)) as endpoint:

        def start(address, unit=1, timeout_s=20):
            return pool.submit(Unit(endpoint, unit, LinkHints(timeout_s=timeout_s)).read_registers, address, 2)

        yield start


def unanswered(line, read, address, unit=1):
    future, request = read(address, unit, timeout_s=0.05), line.request()
    assert isinstance(future.exception(), UnreachableError)
    return request


def test_noise_and_a_corrupt_frame_before_the_reply_are_skipped(line, read):
    future = read(10)
    reply = own_addresses(line.request())
    line.send(b"\x00\xff\x01\x03" + reply[:4] + b"\x55" + reply[5:] + reply)
    assert future.result() == [10, 11]


def test_an_exception_is_recognised(line, read):
    future = read(10)
    line.request()
    line.send(framed(b"\x01\x83\x02"))
    assert isinstance(future.exception(), ModbusRefusalError)


def test_another_units_late_reply_is_skipped(line, read):
    late = unanswered(line, read, 10, unit=2)
    future = read(20)
    request = line.request()
    line.send(own_addresses(late) + own_addresses(request))
    assert future.result() == [20, 21]


@pytest.mark.parametrize("late_reply", [own_addresses, lambda _: framed(b"\x01\x83\x04"), lambda _: b""])
@pytest.mark.parametrize("missed", [1, 3])
def test_a_reply_that_comes_during_the_next_read_is_not_taken_for_it(line, read, late_reply, missed):
    first, *others = [unanswered(line, read, 10 + n) for n in range(missed)]
    future = read(20)
    marker = line.request()
    line.send(late_reply(first) + b"".join(map(own_addresses, [*others, marker])))
    line.send(own_addresses(line.request()))
    assert future.result() == [20, 21]

    future = read(30)
    line.send(own_addresses(line.request()))
    assert future.result() == [30, 31]


def test_a_unit_that_refuses_the_other_length_is_still_read(line, read):
    unanswered(line, read, 10)
    future = read(20)
    line.request()
    line.send(framed(b"\x01\x83\x02"))
    line.send(own_addresses(line.request()))
    assert future.result() == [20, 21]


@pytest.mark.parametrize(("name", "cause"), [("absent", "No such file"), ("plain", "not a serial port")])
def test_a_wrong_serial_port_is_named(tmp_path, name, cause):
    (tmp_path / "plain").touch()
    with pytest.raises(UnreachableError, match=f"{name} cannot be reached: .*{cause}"):
        Unit(Endpoint(DeviceAddress(serial_port=str(tmp_path / name))), 1).read_coils(0, 1)


def test_a_second_master_is_kept_off_the_line():
    with closing(Terminal()) as line, closing(Endpoint(line.address)) as first:
        with pytest.raises(UnreachableError, match="does not answer"):
            Unit(first, 1, LinkHints(timeout_s=0.01)).read_coils(0, 1)
        with pytest.raises(UnreachableError, match="another program has the port"):
            Unit(Endpoint(line.address), 1).read_coils(0, 1)


@pytest.mark.parametrize("over", ["serial", "tcp"])
def test_a_heat_pump_is_blocked_and_measured_over_rtu(simulate, site, tmp_path, over):
    port = tmp_path / "tty"
    line = f"serial = {{ port = '{port}', create = true }}" if over == "serial" else "framing = 'rtu'"
    rig = simulate(f"{line}\n[[heat_pumps]]\nunit = 1\nmeter_unit = 2\nrated_kw = 4")
    place = (
        {"serial_port": str(port)} if over == "serial" else {"host": "127.0.0.1", "port": rig.port, "framing": "rtu"}
    )
    relay = site.limiter(DeviceSettings(profile="waveshare-relay", timeout_s=20, **place), 4000)
    meter = site.meter(MeterSettings(profile="eastron-sdm630", unit=2, timeout_s=20, **place))
    earlier = relay.own_setting()
    relay.limit(Cap(Action.CAP_CONSUMPTION, 0), earlier, 900)
    assert meter.measure().power_w > -100
    relay.restore(earlier)
    assert meter.measure().power_w < -1000
