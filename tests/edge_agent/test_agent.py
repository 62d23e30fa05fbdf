"""The whole agent, over a real broker and real sockets."""

import base64
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime

import pytest

from central.dispatch.child import Child, stop_all
from edge_agent.agent import Agent
from edge_agent.devices import modbus, site
from edge_agent.store import Store
from protocol.envelope import seal
from protocol.messages import Acknowledgement, Report
from protocol.topics import FROM_ALL_GATEWAYS
from tests.edge_agent.bench import Inverter, Meter, Relay
from tests.edge_agent.gateway import (
    BLOCKED,
    CENTRE_KEY,
    GATEWAY_KEY,
    NORMAL,
    HandClock,
    at,
    block,
    cap,
    config,
    config_toml,
    on_disk,
    opened,
    receipt,
    schedule,
)
from tests.support.peer import Peer
from tests.support.simulator import clock_from, clock_toml
from tests.support.waiting import wait_until

RUN = [sys.executable, "-m", "edge_agent", "run"]


class RestlessClock(HandClock):
    """Stands still until the test moves it, while every tick is always just about to come."""

    def real_time_of(self, moment):
        return datetime.fromtimestamp(datetime.now(UTC).timestamp() + 0.02, UTC)


@pytest.fixture
def clock():
    return RestlessClock(at(0))


@pytest.fixture
def devices(bench):
    bench.units.update({1: Inverter(WMaxLimPct=7000, WMaxLim_Ena=1), 2: Relay(), 3: Meter(2000)})
    return bench.units[1], bench.units[2]


@pytest.fixture
def centre(broker):
    with Peer(broker, FROM_ALL_GATEWAYS) as peer:
        yield peer


@pytest.fixture
def options(bench, broker):
    return {"pv_port": bench.port, "pump_port": bench.port, "tables": f"[broker]\nport = {broker.port}\n"}


@contextmanager
def running(settings, store, clock):
    agent = Agent(settings, GATEWAY_KEY, store, clock)
    agent.start()
    try:
        yield
    finally:
        agent.stop()


def heard(centre, kind):
    return [message for packet in list(centre.heard) if isinstance(message := opened(*packet), kind)]


def order(centre, *calls):
    def acknowledged():
        centre.send(*seal(schedule(1, *calls), CENTRE_KEY))
        return heard(centre, Acknowledgement)

    assert all(each.accepted for each in wait_until(acknowledged, "the acknowledgement")[0].decisions)


def test_a_call_is_acknowledged_followed_reported_and_released(options, devices, centre, store, store_path, clock):
    inverter, relay = devices
    with running(config(**options), store, clock):
        order(centre, cap(0.25, 3000), block(0.25, 0.25))
        centre.send("flexclear/v1/down/gw-1/schedule", b"\xff nonsense")
        clock.moment = at(0.25)
        wait_until(lambda: (inverter["WMaxLimPct"], relay.closed) == (3750, BLOCKED), "the limits")
        samples = []
        inverter.after_read = lambda: samples.append(1)
        wait_until(lambda: len(samples) > 10, "some samples")
        clock.moment = at(0.5)
        wait_until(lambda: (inverter["WMaxLimPct"], relay.closed) == (7000, NORMAL), "the release")
        [report, *_] = wait_until(
            lambda: [each for each in heard(centre, Report) if each.readings[0].start == at(0.25)]
        )
        assert [(each.mean_power_w, each.level_percent) for each in report.readings] == [(5000, 30), (-2000, 0)]
        centre.send(*seal(receipt(*heard(centre, Report | Acknowledgement)), CENTRE_KEY))
        wait_until(lambda: not on_disk(store_path, "SELECT id FROM outbox"), "the outbox to empty")


def test_without_the_broker_the_call_ends_and_its_report_waits(options, devices, broker, centre, store, clock):
    _, relay = devices
    with running(config(**options), store, clock):
        order(centre, block(0, 0.25))
        wait_until(lambda: relay.closed == BLOCKED, "the block")
        broker.stop()
        clock.moment = at(0.25)
        wait_until(lambda: relay.closed == NORMAL, "the release")
        broker.start()

        def reported():
            clock.advance(10)
            return heard(centre, Report)

        assert wait_until(reported, "the report")[0].readings[0].start == at(0)


def test_a_hanging_endpoint_holds_up_no_other(options, devices, start_bench, centre, store, clock, monkeypatch):
    # With this timeout, the test can pass only if nothing waits for the inverter.
    monkeypatch.setattr(site, "Endpoint", lambda host, port: modbus.Endpoint(host, port, timeout_s=600))
    _, relay = devices
    hanging = start_bench()
    agent = Agent(config(**options | {"pv_port": hanging.port}), GATEWAY_KEY, store, clock)
    stopping = threading.Thread(target=agent.stop)
    agent.start()
    try:
        wait_until(lambda: hanging.requests, "a request to hang")
        order(centre, cap(0, *[0] * 8), block(0, 0.25), block(1, 1))
        for now_h, state in ((0, BLOCKED), (0.25, NORMAL), (1, BLOCKED)):
            clock.moment = at(now_h)
            wait_until(lambda state=state: relay.closed == state, f"the relay at {now_h} h")
        stopping.start()
        wait_until(lambda: relay.closed == NORMAL, "the release on stopping")
    finally:
        hanging.close()
        stopping.join() if stopping.ident else agent.stop()


def test_a_device_that_is_off_at_the_start_joins_later(options, devices, bench, start_bench, centre, store, clock):
    bench.close()
    with running(config(**options), store, clock):
        order(centre, block(0, 2))
        start_bench(bench.port).units.update(bench.units)
        clock.advance(60)
        wait_until(lambda: devices[1].closed == BLOCKED, "the block")


def test_a_device_removed_from_the_configuration_is_still_released(options, devices, bench, store, clock):
    bench.units[7] = forgotten = Relay(0)
    device = config(**options).assets[1].device.model_copy(update={"unit": 7})
    store.add_hold("hp-gone", device, {"contacts": [False, False]})
    with running(config(**options), store, clock):
        wait_until(lambda: not store.holds(), "the release")
    assert forgotten.closed == NORMAL


@pytest.fixture
def start_process(tmp_path, options):
    (tmp_path / "gateway.key").write_bytes(base64.b64encode(bytes(GATEWAY_KEY)))
    with ExitStack() as stack:

        def start(now_h):
            tables = options["tables"] + clock_toml(clock_from(at(now_h)))
            (tmp_path / "agent.toml").write_text(config_toml(**options | {"tables": tables}))
            child = Child("the agent", [*RUN, tmp_path / "agent.toml"], tmp_path / "agent.log")
            stack.callback(stop_all, [child])
            wait_until(lambda: "is running" in child.output() or not child.running, "the agent")
            return child

        yield start


def test_sigterm_releases_and_after_a_kill_the_next_start_does(start_process, devices, centre, tmp_path):
    inverter, relay = devices
    seen = []
    inverter.after_write = lambda: seen.append(inverter.controls)

    def limited():
        return (inverter["WMaxLimPct"], relay.closed) == (3000, BLOCKED)

    child = start_process(0)
    order(centre, cap(0, *[2400] * 4), block(0, 1))
    wait_until(limited, "the limits")
    second = subprocess.run([*RUN, tmp_path / "agent.toml"], capture_output=True, text=True)
    assert (second.returncode, "another agent is using this store" in second.stderr) == (2, True)
    child.process.send_signal(signal.SIGTERM)
    assert (child.process.wait(), inverter["WMaxLimPct"], relay.closed) == (0, 7000, NORMAL)
    assert "WARNING" not in child.output() and "ERROR" not in child.output()

    child = start_process(0.5)
    wait_until(limited, "the call to go on")
    child.process.kill()
    child.process.wait()

    start_process(1)
    wait_until(lambda: (inverter["WMaxLimPct"], relay.closed) == (7000, NORMAL), "the overdue release")
    assert seen == [(3000, 1, 0), (7000, 1, 0)] * 2


def test_bad_input_exits_with_2_lists_every_fault_and_creates_nothing(tmp_path):
    (tmp_path / "agent.toml").write_text(config_toml(limits="blocking = 2").replace("sunspec", "sunspek"))
    result = subprocess.run([*RUN, tmp_path / "agent.toml"], capture_output=True, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["agent.toml"]


def test_the_store_is_made_by_migrations(store_path):
    with closing(Store(store_path)), closing(Store(store_path)):
        assert on_disk(store_path, "SELECT name FROM _sqlite_migrations") == [("first_tables",)]
