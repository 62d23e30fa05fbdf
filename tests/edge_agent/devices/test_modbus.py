import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.modbus import endpoint as endpoint_module
from edge_agent.devices.modbus.endpoint import Endpoint
from edge_agent.devices.modbus.turns import Rank, Turns
from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.roles import DeviceError, UnreachableError
from tests.edge_agent.bench import Device, Inverter, Meter, Relay
from tests.edge_agent.devices.lines import until

PATIENT, HASTY = LinkHints(timeout_s=30), LinkHints(timeout_s=0.05)


@pytest.fixture
def connect():
    with ExitStack() as stack:
        yield lambda port, **options: stack.enter_context(
            closing(Endpoint(DeviceAddress(host="127.0.0.1", port=port), **options))
        )


@pytest.fixture
def endpoint(bench, connect):
    return connect(bench.port)


def counting(functions=(3, 6, 16)):
    return Device(set(functions), {address: address for address in range(200)})


def test_devices_at_one_address_share_one_connection(bench, limiter, meter):
    bench.units.update({1: Inverter(), 2: Relay(), 3: Meter(900)})
    assert meter(bench, "sunspec").measure().power_w == 5000
    assert meter(bench, "eastron-sdm630", unit=3, host="localhost").measure().power_w == -900
    assert limiter(bench, "waveshare-relay", unit=2).own_setting() == {"contacts": [False, False]}
    assert len(bench.connections) == 1


def test_a_connection_dropped_while_idle_costs_no_failure(bench, endpoint):
    bench.units[1] = Relay(1)
    Unit(endpoint, 1, PATIENT).read_coils(0, 2)
    bench.drop_connections()
    assert Unit(endpoint, 1, PATIENT).read_coils(0, 2) == [False, True]


def test_an_unanswered_write_goes_out_once_and_spares_a_connection_that_others_use(bench, endpoint):
    bench.units[1] = Relay()
    Unit(endpoint, 1, PATIENT).read_coils(0, 1)
    with pytest.raises(UnreachableError, match="does not answer as unit 9"):
        Unit(endpoint, 9, HASTY).write_coils(0, [True])
    assert Unit(endpoint, 1, PATIENT).read_coils(0, 1) == [False]
    assert (len(bench.writes), len(bench.connections)) == (1, 1)


def test_a_connection_on_which_nobody_answers_is_replaced(bench, endpoint):
    with pytest.raises(UnreachableError):
        Unit(endpoint, 9, HASTY).read_coils(0, 1)
    bench.units[1] = Relay()
    Unit(endpoint, 1, PATIENT).read_coils(0, 1)
    until(lambda: len(bench.connections) == 2)


def test_others_are_served_while_a_silent_unit_is_awaited(bench, endpoint):
    bench.units[1] = counting()
    with ThreadPoolExecutor() as pool:
        silent = pool.submit(Unit(endpoint, 9, LinkHints(timeout_s=60, exclusive_s=0.01)).read_registers, 0, 1)
        until(lambda: bench.requests)
        assert [Unit(endpoint, 1, PATIENT).read_registers(n, 1) for n in range(3)] == [[0], [1], [2]]
        assert not silent.done()
        endpoint.close()
        assert isinstance(silent.exception(), UnreachableError)


def test_a_late_reply_is_not_taken_for_the_next(bench, endpoint):
    bench.units.update({1: counting(), 2: counting()})
    Unit(endpoint, 2, PATIENT).read_registers(0, 1)
    given_up = threading.Event()
    bench.units[1].after_read = given_up.wait
    with pytest.raises(UnreachableError):
        Unit(endpoint, 1, HASTY).read_registers(11, 1)
    given_up.set()
    assert Unit(endpoint, 1, PATIENT).read_registers(22, 1) == [22]
    assert len(bench.connections) == 1


def test_many_threads_each_get_their_own_replies(bench, endpoint):
    bench.units.update({unit: counting() for unit in range(4)})

    def read(n):
        return Unit(endpoint, n % 4, LinkHints(timeout_s=30, exclusive_s=0)).read_registers(n, 1)[0]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(read, range(200))) == list(range(200))


def test_writes_go_first_and_silent_units_last():
    turns, order = Turns(), []

    def speak(rank):
        turns.take(rank, rank)
        order.append(rank)
        turns.finish(rank, 0, answered=True)

    turns.take(9, Rank.SAMPLE)
    with ThreadPoolExecutor(4) as pool:
        for rank in reversed(Rank):
            pool.submit(speak, rank)
        until(lambda: turns.waiting == len(Rank))
        turns.finish(9, 0, answered=True)
    assert order == list(Rank)


def test_a_resting_unit_waits_and_holds_up_no_other():
    turns = Turns()
    turns.take(1, Rank.WRITE)
    turns.finish(1, rest_s=3600, answered=True)
    threading.Thread(target=turns.take, args=(1, Rank.WRITE), daemon=True).start()
    until(lambda: turns.waiting)
    turns.take(2, Rank.SAMPLE)
    assert turns.waiting == 1


def test_a_unit_gets_the_rest_that_its_profile_asks_for(bench, endpoint, monkeypatch):
    bench.units[1], rests_s, finish = counting(), [], endpoint.turns.finish
    monkeypatch.setattr(endpoint.turns, "finish", lambda unit, s, **how: rests_s.append(s) or finish(unit, 0, **how))
    unit = Unit(endpoint, 1, LinkHints(timeout_s=30, request_gap_s=1, write_wait_s=2))
    unit.read_registers(5, 1)
    unit.write_registers(5, [7])
    assert rests_s == [1, 2]


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (1, ModbusRefusalError),
        (2, ModbusRefusalError),
        (4, ModbusRefusalError),
        (6, UnreachableError),
        (10, UnreachableError),
        (11, UnreachableError),
    ],
)
def test_an_exception_reply_is_an_error_and_not_a_value(bench, endpoint, code, kind):
    bench.units[1] = device = counting()
    device.exception = code
    with pytest.raises(kind, match=f"exception {code}"):
        Unit(endpoint, 1, PATIENT).read_registers(0, 2)


@pytest.mark.parametrize("reply", [b"\x03\x02\x00\x01", b"\x04\x04\x00\x01\x00\x02", b"\x03\x09\x00"])
def test_a_malformed_reply_is_an_error(bench, endpoint, reply):
    bench.answer = lambda *_: reply
    with pytest.raises(DeviceError) as caught:
        Unit(endpoint, 1, PATIENT).read_registers(0, 2)
    assert type(caught.value) is DeviceError


def test_another_protocol_on_the_port_is_named(connect):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        read = pool.submit(Unit(connect(server.getsockname()[1]), 1, PATIENT).read_registers, 0, 1)
        with server.accept()[0] as peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n")
            assert "not Modbus TCP" in str(read.exception())


def test_a_reply_in_pieces_is_put_together(connect):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        read = pool.submit(Unit(connect(server.getsockname()[1]), 1, PATIENT).read_registers, 0, 1)
        with server.accept()[0] as peer:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for byte in peer.recv(99)[:2] + struct.pack(">HHBBBH", 0, 5, 1, 3, 2, 777):
                peer.sendall(bytes([byte]))
            assert read.result() == [777]


@pytest.mark.parametrize(("usual", "known"), [(6, 16), (16, 6)])
def test_a_write_function_that_the_device_lacks_is_tried_once(bench, endpoint, usual, known):
    bench.units[1] = device = counting({3, known})
    unit = Unit(endpoint, 1, LinkHints(timeout_s=30, write_function=usual))
    unit.write_registers(5, [70])
    unit.write_registers(6, [80])
    assert (device.memory[5], device.memory[6]) == (70, 80)
    assert [function for _, function, _ in bench.writes] == [usual, known, known]


def test_a_long_read_is_split(bench, endpoint):
    bench.units[1] = counting()
    assert Unit(endpoint, 1, LinkHints(timeout_s=30, max_read=80)).read_registers(0, 170) == list(range(170))
    assert [address for *_, address in bench.requests] == [0, 80, 160]


def test_a_read_only_endpoint_sends_no_write(bench, connect):
    bench.units[1] = counting()
    unit = Unit(connect(bench.port, read_only=True), 1, PATIENT)
    for write, value in ((unit.write_registers, [1]), (unit.write_coils, [True]), (unit.write_coil_word, 7)):
        with pytest.raises(DeviceError, match="read-only"):
            write(0, value)
    assert unit.read_registers(3, 1) == [3]
    assert bench.writes == []


def test_refused_connections_are_spaced_out_until_the_endpoint_is_back(bench, connect, start_bench, monkeypatch):
    clock, attempts, open_stream = SimpleNamespace(now_s=0.0), [], endpoint_module.open_stream
    monkeypatch.setattr(endpoint_module, "open_stream", lambda *to: attempts.append(clock.now_s) or open_stream(*to))
    unit = Unit(connect(bench.port, monotonic_s=lambda: clock.now_s), 1, PATIENT)
    bench.close()
    for second in range(100):
        clock.now_s = second
        with pytest.raises(UnreachableError, match="cannot be reached: Connection refused"):
            unit.read_coils(0, 1)
    assert attempts[-1] - attempts[-2] == 5
    start_bench(bench.port).units[1] = Relay(0)
    clock.now_s += 5
    assert unit.read_coils(0, 1) == [True]
