"""Each shipped profile against the simulator, which was written apart from the drivers."""

import shutil
import subprocess
from contextlib import closing
from dataclasses import dataclass

import pytest

from edge_agent.config.settings import load_config
from edge_agent.devices.profile import load_profiles
from edge_agent.devices.site import Site
from protocol.messages import Action, Quality
from tests.edge_agent.faults.rig import (
    BLOCKED_W,
    asset,
    at,
    block,
    cap,
    device,
    house,
    inverter,
    pump,
    pv,
    write_config,
)

RIPPLE = (
    "ripple_control = { all_open_percent = 100, steps = [{ percent = 60, closed = [1] }, "
    "{ percent = 30, closed = [2] }, { percent = 0, closed = [3] }] }"
)


@dataclass
class Case:
    """`meter` is a profile and its unit."""

    devices: str
    profile: str
    unit: int
    limit_w: int
    meter: tuple[str, int] | None = None
    keys: str = ""

    @property
    def kind(self):
        return {"pv": "pv", "heat_pumps": "heat_pump", "batteries": "battery"}[self.devices[2:].partition("]")[0]]

    def asset(self, devices):
        limiter, meter = (
            device(devices, self.profile, self.unit, self.keys),
            self.meter and device(devices, *self.meter),
        )
        return asset("it", self.kind, 4 if self.kind == "heat_pump" else 10, device=limiter, meter=meter)

    def call(self, minute):
        action = Action.CAP_FEED_IN if self.kind == "pv" else Action.CAP_CONSUMPTION
        return cap(minute, self.limit_w, asset="it", action=action)


def plant(make, profile, more="", unit=1, **others):
    return Case(inverter(make, more), profile, unit, 3000, **others)


def heating(make, profile="waveshare-relay", more="", unit=2, limit_w=0, **others):
    return Case(house(make, more), profile, unit, limit_w, **others)


def metered(make, profile):
    return plant("sunspec", "sunspec", f"meter_unit = 9\nmeter = '{make}'", meter=(profile, 9))


SDM630 = ("eastron-sdm630", 3)
CASES = {
    **{f"sunspec on {make}": plant(make, "sunspec") for make in ("sunspec", "sunspec-float", "sunspec-700")},
    **{f"sunspec on {make}": plant(make, "sunspec") for make in ("fronius", "sma", "kostal")},
    "fronius": plant("fronius", "fronius"),
    "fronius, floats": plant("fronius-float", "fronius"),
    "sma": plant("sma", "sma"),
    "sma-modbus": plant("sma", "sma-modbus", "vendor_unit = 3", unit=3, keys="inverter_kw = 10"),
    "kostal": plant("kostal", "kostal-plenticore"),
    "solaredge": plant("solaredge", "solaredge"),
    "solaredge-meter": plant("solaredge", "solaredge", meter=("solaredge-meter", 1)),
    "huawei": plant("huawei", "huawei-sun2000"),
    "huawei-export": plant("huawei", "huawei-sun2000-export"),
    "ripple control": plant("ripple-control", "waveshare-relay", "meter_unit = 3", meter=SDM630, keys=RIPPLE),
    "sunspec-meter": metered("sunspec", "sunspec-meter"),
    "fronius-meter": metered("sunspec-float", "fronius-meter"),
    "sdm120": metered("sdm120", "eastron-sdm120"),
    "battery": Case(
        "[[batteries]]\nunit = 1\nrated_kw = 10\ncapacity_kwh = 50", "sunspec-battery", 1, 2000, ("sunspec", 1)
    ),
    "sg ready": heating("sg-ready", meter=SDM630),
    "sg ready, pulsed": heating("sg-ready", meter=SDM630, keys="timed_pulse = true"),
    "sg ready 1.1": heating(
        "sg-ready-1.1", more="dimmed_kw = 1.2", limit_w=1200, meter=SDM630, keys="sg_ready = { limit_kw = 1.2 }"
    ),
    "stiebel": heating("stiebel", "stiebel-isg", meter=SDM630),
    "alpha innotec": heating("alpha-innotec", "alpha-innotec-sg-ready", meter=SDM630),
    "luxtronik": heating("luxtronik", "luxtronik", limit_w=1200),
    "nibe": heating("nibe", "nibe-s"),
    "nibe-limit": heating("nibe", "nibe-s-limit", limit_w=1200),
    "daikin": heating("daikin", "daikin-homehub"),
    "daikin-limit": heating("daikin", "daikin-homehub-limit", limit_w=1200),
    **{
        make: heating(make, more="relay_unit = 4", unit=4, meter=(make, 2))
        for make in ("lambda", "lambda-early", "idm")
    },
}


def test_no_shipped_profile_is_left_out():
    tested = {name for case in CASES.values() for name in (case.profile, *(case.meter or ())[:1])}
    assert tested | {"xy-md02"} == set(load_profiles())


@pytest.mark.parametrize("name", CASES)
def test_a_call_limits_measures_and_restores(world, name):
    case = CASES[name]
    devices = world.simulate(f"{case.devices}\ncounter_kwh = 100")
    gateway = world.gateway(case.asset(devices), timing="sample_interval_s = 30")
    sign, limited_w = 1 if case.kind == "pv" else -1, case.limit_w or BLOCKED_W

    def flow_w():
        return abs(devices.power_w(case.unit))

    gateway.call(case.call(15))
    gateway.run_to(7.5)
    free_w = flow_w()
    assert free_w > 1.3 * limited_w and not devices.writes()
    gateway.run_to(29)
    assert flow_w() == pytest.approx(limited_w)
    gateway.run_to(46)
    assert flow_w() > 0.95 * free_w

    before, during, after = readings = world.centre.readings("it")
    assert before.mean_power_w == pytest.approx(sign * free_w, rel=0.03)
    assert during.mean_power_w == pytest.approx(sign * limited_w, abs=10)
    assert (before.level_percent, after.level_percent) == (100, 100)
    assert [(reading.quality, reading.shortfall) for reading in readings] == [(Quality.GOOD, None)] * 3
    assert world.centre.status("it").unavailable is None
    assert not gateway.agent.ledger.entries.holds


# Their counters are missing, or too coarse to be of use.
UNCOUNTED = {"huawei-export", "luxtronik", "nibe", "nibe-limit", "daikin", "daikin-limit", "idm"}


@pytest.mark.parametrize("name", sorted(CASES.keys() - UNCOUNTED - {"battery"}))
def test_the_energy_counter_is_read_with_its_scale_sign_and_word_order(world, tmp_path, name):
    case = CASES[name]
    devices = world.simulate(f"{case.devices}\ncounter_kwh = 1234.5")
    (settings,) = load_config(write_config(tmp_path, case.asset(devices))).assets
    with closing(Site()) as site:
        energy_wh = site.meter(settings.meter or settings.device).measure().energy_wh
    assert energy_wh == (1_234_500 if case.kind == "pv" else -1_234_500)


@pytest.mark.parametrize(
    "name",
    ["sunspec on sunspec", "sunspec on sunspec-700", "fronius", "kostal", "solaredge", "battery", "sg ready, pulsed"],
)
def test_a_device_with_a_timer_frees_itself_when_the_gateway_falls_silent(world, name):
    case = CASES[name]
    devices = world.simulate(case.devices)
    gateway = world.gateway(case.asset(devices), timing="sample_interval_s = 60")
    gateway.call(case.call(0))
    gateway.run_to(10)
    limited_w = case.limit_w or BLOCKED_W
    assert abs(devices.power_w(case.unit)) == limited_w
    world.clock.moment = at(17)
    assert abs(devices.power_w(case.unit)) > limited_w + 1000


def test_the_room_sensor_ends_a_block_at_the_owners_lowest_temperature(world):
    devices = world.simulate(house(more="thermometer_unit = 4"))
    sensor = device(devices, "xy-md02", 4)
    gateway = world.gateway(pump(devices, thermometer=sensor, limits="{ min_temperature_c = 20.7 }"))
    gateway.call(block(0, 8))
    gateway.run_to(46)
    ((_, end),) = devices.blocks_min()
    assert 20 < end < 45
    assert devices.physics(2).indoor_c > 20.7


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_confirms_the_agents_writes(world):
    devices = world.simulate(inverter() + house())

    def mbpoll(options):
        command = f"mbpoll -1 -0 -o 10 -p {devices.port} {options} 127.0.0.1"
        output = subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout
        return [int(line.split()[1]) for line in output.splitlines() if line.startswith("[")]

    def state():
        return mbpoll("-a 1 -t 4 -r 40187 -c 5"), mbpoll("-a 2 -t 0 -r 0 -c 2")

    before = state()
    gateway = world.gateway(pv(devices) + pump(devices))
    gateway.call(cap(0, 3000), block(0, 1))
    gateway.run_to(1)
    (limit, _, revert_s, _, enabled), contacts = state()
    assert (limit, enabled, contacts) == (3000, 1, [1, 0])
    assert 900 <= revert_s <= 1000
    gateway.run_to(16)
    assert state() == before == ([10_000, 0, 0, 0, 0], [0, 0])


def test_a_whole_call_over_rtu_on_a_pseudo_terminal(world, tmp_path):
    devices = world.simulate(f"serial = {{ port = '{tmp_path}/line', create = true }}\n{inverter()}{house()}")
    gateway = world.gateway(pv(devices) + pump(devices), timing="sample_interval_s = 60")
    gateway.call(cap(0, 3000), block(0, 1))
    gateway.run_to(16)
    assert [world.centre.reading(name, 0).mean_power_w for name in ("pv", "pump")] == [
        pytest.approx(3000, rel=0.15),
        pytest.approx(-BLOCKED_W, abs=150),
    ]
    assert devices.blocks_min() == [(0, pytest.approx(15, abs=0.1))]
    assert (devices.power_w(1) > 7000, devices.tcp.accepted) == (True, 0)
