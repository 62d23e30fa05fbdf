"""What the agent must leave as it found it. Each test names the public report that its fault comes from."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

from central.system.child import Child, stop_all
from tests.edge_agent.faults.rig import START, at, block, cap, house, inverter, pump, pv, write_config
from tests.support.simulator import clock_from, clock_toml
from tests.support.waiting import wait_until

EDGE = [sys.executable, "-m", "edge_agent"]
CAPPED = "cap_percent = 70"


@pytest.fixture
def start_process(world, broker, tmp_path):
    """Starts `flexclear-edge run`, with a clock that reads `moment`."""
    world.use_broker(broker)
    with ExitStack() as stack:

        def start(assets, *options, moment=START):
            tables = f"[broker]\nport = {broker.port}\n[timing]\nstagger_s = 0\n{clock_toml(clock_from(moment))}"
            child = Child(
                "the agent", [*EDGE, "run", write_config(tmp_path, assets, tables), *options], tmp_path / "log"
            )
            stack.callback(stop_all, [child])
            return child

        yield start


def highest_w(devices):
    return max(power_w for _, power_w in devices.powers_w[1])


@pytest.mark.parametrize(
    ("make", "profile"),
    [
        ("huawei", "huawei-sun2000-export"),
        ("huawei", "huawei-sun2000"),
        ("sunspec", "sunspec"),
        ("sunspec-700", "sunspec"),
        ("kostal", "kostal-plenticore"),
        ("solaredge", "solaredge"),
        ("sma", "sma"),
        ("fronius", "fronius"),
    ],
)
def test_an_installers_cap_outlasts_a_call_and_is_never_exceeded(world, make, profile):
    """github.com/evcc-io/evcc/pull/30053"""
    devices = world.simulate(inverter(make, CAPPED))
    # A Fronius shows its cap in no register, and lets an enabled limit override it.
    keys = "installer_cap_kw = 7" if make == "fronius" else ""
    gateway = world.gateway(pv(devices, profile, keys), timing="sample_interval_s = 60")
    gateway.call(cap(15, 3000, 9000))
    gateway.run_to(14)
    assert devices.physics(1).available_w > 7500, "the sun alone must not keep it under the cap"
    assert (devices.power_w(1), devices.writes()) == (7000, [])
    gateway.run_to(29)
    assert devices.power_w(1) == 3000
    gateway.run_to(44)
    assert devices.power_w(1) == 7000
    gateway.run_to(60)
    assert devices.power_w(1) == highest_w(devices) == 7000


@pytest.mark.parametrize("restart", ["during the call", "after the call"])
def test_an_installers_cap_outlasts_a_crash_in_mid_call(world, start_process, restart):
    """github.com/evcc-io/evcc/pull/30053"""
    devices = world.simulate(inverter("huawei", CAPPED))
    assets = pv(devices, "huawei-sun2000-export")
    world.centre.schedule(cap(0, 3000, 3000))
    agent = start_process(assets)
    wait_until(lambda: devices.power_w(1) == 3000, "the limit")
    agent.process.kill()
    agent.process.wait()
    assert (devices.holding(1, 47415), devices.holding(1, 47418)) == ([7], [300]), "nothing shows the cap any more"

    agent = start_process(assets, moment=at(10 if restart == "during the call" else 40))
    if restart == "during the call":
        wait_until(lambda: "limited pv to 3000 W" in agent.output(), "the call to go on")
        agent.process.terminate()
    wait_until(lambda: devices.power_w(1) != 3000, "the release")
    stop_all([agent])
    assert (devices.holding(1, 47415), devices.holding(1, 47418), highest_w(devices)) == ([7], [700], 7000)


def test_a_dry_run_and_a_probe_send_no_write(world, start_process):
    """github.com/OpenEMS/openems/issues/3815"""
    devices = world.simulate(inverter() + house("stiebel"))
    # A real run would end this block at its start.
    with devices.client() as client:
        client.write_registers(4000, [1, 0, 1], device_id=2)
    own_writes = devices.writes()
    assets = pv(devices) + pump(devices, "stiebel-isg")
    world.centre.schedule(cap(0, 3000), block(0, 1))

    agent = start_process(assets, "--dry-run")
    wait_until(lambda: "pv to 3000 W" in agent.output() and "pump to 0 W" in agent.output(), "the pretended limits")
    agent.process.terminate()
    assert agent.process.wait(30) == 0
    probe = subprocess.run([*EDGE, "probe", f"127.0.0.1:{devices.port}", "--json"], capture_output=True, check=True)
    assert json.loads(probe.stdout)["can_limit"]
    assert devices.writes() == own_writes

    start_process(assets)
    wait_until(lambda: devices.power_w(1) == 3000, "a real run to write what the dry run did not")
