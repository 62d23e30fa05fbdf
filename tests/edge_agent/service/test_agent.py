"""The whole agent, over a real broker and real sockets."""

import threading
from contextlib import closing, contextmanager

import pytest

from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.service.agent import Agent
from edge_agent.store.database import GatewayStore
from edge_agent.store.safety_state import SafetyState
from protocol.envelope import FROM_ALL_GATEWAYS, seal
from protocol.messages import Acknowledgement, Report
from tests.edge_agent.bench import Inverter, Meter, Relay
from tests.edge_agent.gateway import (
    BLOCKED,
    CENTRE_KEY,
    GATEWAY_KEY,
    NORMAL,
    at,
    block,
    cap,
    config,
    on_disk,
    opened,
    receipt,
    schedule,
)
from tests.support.peer import Peer
from tests.support.waiting import wait_until


@pytest.fixture
def devices(bench):
    bench.units.update({1: Inverter(WMaxLimPct=7000, WMaxLim_Ena=1, W=2900), 2: Relay(), 3: Meter(100)})
    return bench.units[1], bench.units[2]


@pytest.fixture
def centre(broker):
    with Peer(broker, FROM_ALL_GATEWAYS) as peer:
        yield peer


@pytest.fixture
def options(bench, broker, store_path):
    return {
        "pv_port": bench.port,
        "pump_port": bench.port,
        "tables": f"broker.port = {broker.port}\ntiming.stagger_s = 0",
        "store": store_path,
    }


@contextmanager
def running(settings, store, clock):
    agent = Agent(settings, GATEWAY_KEY, store, Timekeeper.simulated(clock))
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
        assert [(each.mean_power_w, each.level_percent) for each in report.readings] == [(2900, 30), (-100, 0)]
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


def test_a_hanging_endpoint_holds_up_no_other(options, devices, start_bench, centre, store, clock):
    # With this timeout, the test can pass only if nothing waits for the inverter.
    _, relay = devices
    hanging = start_bench()
    settings = config(**options | {"pv_port": hanging.port})
    pv = settings.assets[0].model_copy(
        update={"device": settings.assets[0].device.model_copy(update={"timeout_s": 600})}
    )
    agent = Agent(
        settings.model_copy(update={"assets": (pv, settings.assets[1])}),
        GATEWAY_KEY,
        store,
        Timekeeper.simulated(clock),
    )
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
        wait_until(lambda: clock.advance(10) or devices[1].closed == BLOCKED, "the block")


def test_a_device_removed_from_the_configuration_is_still_released(options, devices, bench, store, clock):
    bench.units[7] = forgotten = Relay(0)
    device = config(**options).assets[1].device.model_copy(update={"unit": 7})
    SafetyState(store, None, Timekeeper.simulated(clock)).begin(
        "gone", device.freeze(), 4000, {"contacts": [False, False]}
    )
    with running(config(**options), store, clock):
        wait_until(lambda: forgotten.closed == NORMAL, "the release")


def test_the_store_is_made_by_migrations(store_path):
    with closing(GatewayStore(store_path)), closing(GatewayStore(store_path)):
        applied = on_disk(store_path, "SELECT name FROM _sqlite_migrations")
    assert applied == [("first_tables",), ("signer_of_the_schedule",)]
