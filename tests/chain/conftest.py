"""One site and its centre: a real broker, real Modbus sockets and the agent as a process."""

import os
import sys

import pytest

from central.dispatch import Dispatcher
from central.system.child import Child, stop_all
from protocol.keys import create_key_file, public_key_text
from tests.support.clocks import HandClock
from tests.support.platforms.centre import CENTRE_KEY, DAY, open_store, orders
from tests.support.simulator import clock_from, clock_toml
from tests.support.waiting import wait_until

DEVICES = """
weather = { cloudiness = 0, mean_temperature_c = 0 }
pv = [{ unit = 1, rated_kw = 10, cap_percent = 70 }]
heat_pumps = [{ unit = 2, meter_unit = 3, rated_kw = 4 }]
"""
AGENT = """
gateway = "gw-1"
key_file = "gateway.key"
centre_public_key = "{centre_key}"
store = "agent.db"
broker = {{ port = {broker_port} }}
timing = {{ control_interval_s = 60, sample_interval_s = 60, resend_interval_s = 300, stagger_s = 0 }}

[[assets]]
name = "pv-1"
kind = "pv"
rated_kw = 10.0
device = {{ profile = "sunspec", host = "127.0.0.1", port = {port}, unit = 1 }}

[[assets]]
name = "hp-1"
kind = "heat_pump"
rated_kw = 4.0
device = {{ profile = "waveshare-relay", host = "127.0.0.1", port = {port}, unit = 2 }}
meter = {{ profile = "eastron-sdm630", host = "127.0.0.1", port = {port}, unit = 3 }}
limits = {{ max_call_h = 2 }}
"""


class Chain:
    """The simulator stays at noon in real time, so its revert timer never does the agent's work."""

    steps = range(48, 52)
    orders = (*orders("pv-1", steps, limit_kw=3, power_kw=4), *orders("hp-1", steps, power_kw=1.5))

    def __init__(self, folder, store, dispatcher, broker, simulator):
        self.folder, self.store, self.dispatcher = folder, store, dispatcher
        self.broker, self.simulator = broker, simulator
        self.key = create_key_file(folder / "gateway.key")
        store.fleet.put_gateway("gw-1", public_key_text(self.key))
        self.agents = []

    def start_agent(self, step, speed=600):
        """The settings go through a pipe, so that the agent's clock reads `step` only once Python has loaded it."""
        config = self.folder / f"agent-{len(self.agents)}.toml"
        os.mkfifo(config)
        self.agents.append(
            Child("the agent", [sys.executable, "-m", "edge_agent", "run", config], config.with_suffix(".log"))
        )
        settings = AGENT.format(
            centre_key=public_key_text(CENTRE_KEY), broker_port=self.broker.port, port=self.simulator.port
        )
        with config.open("w") as pipe:
            self.clock = clock_from(DAY.time_of(step), speed)
            pipe.write(settings + clock_toml(self.clock))

    def kill_agent(self):
        self.agents[-1].process.kill()
        self.agents[-1].process.wait()

    def call(self, orders=orders):
        """Each call's decision, once the agent has answered."""
        self.dispatcher.dispatch(DAY, orders)
        wait_until(lambda: None not in [sent.accepted for sent in self.calls()], "the acknowledgement")
        return {sent.call.asset: sent.accepted for sent in self.calls()}

    def calls(self):
        return self.store.schedules.calls(DAY.start, DAY.end)

    def registers(self):
        return self.simulator.inverter_limit_percent(1), self.simulator.contacts(2)

    def wait_until_limited(self):
        wait_until(lambda: self.registers() == (30, (True, False)), "the limit and the block")
        assert self.simulator.inverter_power_w(1) == 3000
        assert self.simulator.meter_power_w(3) < 50

    def wait_until_released(self):
        wait_until(lambda: self.registers() == (70, (False, False)), "the installer's cap and open contacts")
        assert self.simulator.inverter_power_w(1) == 7000
        assert self.simulator.meter_power_w(3) > 1000

    def readings_of(self, steps):
        def arrived():
            readings = self.store.metering.readings(DAY.time_of(steps[0]), DAY.time_of(steps[-1] + 1))
            return readings if len(readings) == 2 * len(steps) else None

        return wait_until(arrived, "the reports", timeout_s=90)


@pytest.fixture
def chain(tmp_path, broker, start_simulator):
    simulator = start_simulator(DEVICES, clock_from(DAY.time_of(48)))
    with (
        open_store(tmp_path / "centre.db") as store,
        Dispatcher(store, CENTRE_KEY, broker.settings, HandClock(DAY.time_of(40)), resend_interval_s=1) as dispatcher,
    ):
        assert dispatcher.wait_until_connected(30)
        running = Chain(tmp_path, store, dispatcher, broker, simulator)
        yield running
        stop_all(running.agents)
        print(*(agent.output() for agent in running.agents), sep="\n")  # shown if the test failed
