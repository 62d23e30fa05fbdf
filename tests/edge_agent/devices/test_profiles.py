"""Every shipped profile, against the simulator's register maps, which are written independently."""

import json

import pytest

from edge_agent.cli.catalogue import as_markdown
from edge_agent.devices.profile import load_profiles
from edge_agent.devices.roles import Cap, DeviceError, Measurement, SettingLostError, UnreachableError
from edge_agent.devices.settings import DeviceSettings, MeterSettings
from protocol.messages import Action
from tests.edge_agent.bench import Device
from tests.support import ROOT

BLOCK = Cap(Action.CAP_CONSUMPTION, 0)


def asset(table, make, more="unit = 1"):
    return f"[[{table}]]\nrated_kw = 8\ncounter_kwh = 5\nmake = '{make}'\n{more}"


# By profile: a simulated device that has it as unit 1.
DEVICES = {
    **{name: asset("pv", name) for name in ("sunspec", "fronius", "sma", "solaredge")},
    "kostal-plenticore": asset("pv", "kostal"),
    "solaredge-meter": asset("pv", "solaredge"),
    "sma-modbus": asset("pv", "sma", "unit = 2\nvendor_unit = 1"),
    **dict.fromkeys(("huawei-sun2000", "huawei-sun2000-export"), asset("pv", "huawei")),
    **dict.fromkeys(
        ("sunspec-meter", "fronius-meter"), asset("pv", "sunspec", "unit = 2\nmeter_unit = 1\nmeter = 'sunspec'")
    ),
    **{name: asset("heat_pumps", name) for name in ("luxtronik", "lambda", "idm")},
    **dict.fromkeys(("nibe-s", "nibe-s-limit"), asset("heat_pumps", "nibe")),
    **dict.fromkeys(("daikin-homehub", "daikin-homehub-limit"), asset("heat_pumps", "daikin")),
    "stiebel-isg": asset("heat_pumps", "stiebel"),
    "waveshare-relay": asset("heat_pumps", "sg-ready"),
    "eastron-sdm630": asset("heat_pumps", "sg-ready", "unit = 2\nmeter_unit = 1"),
    "eastron-sdm120": asset("heat_pumps", "sg-ready", "unit = 2\nmeter_unit = 1\nmeter = 'sdm120'"),
    "sunspec-battery": "[[batteries]]\nunit = 1\nrated_kw = 8\ncharge_percent = 10",
}
ON_THE_BENCH = {"alpha-innotec-sg-ready", "lambda-early", "xy-md02"}
PROFILES = load_profiles()


def settings(kind, name, server, **keys):
    """Without the waits that only the real device needs."""
    profile = PROFILES[name]
    link = profile.link.model_copy(update={"connect_wait_s": 0, "write_wait_s": 0})
    keys |= {"inverter_kw": 8} if kind is DeviceSettings and name == "sma-modbus" else {}
    values = {"profile": name, "host": "127.0.0.1", "port": server.port, "unit": 1, "timeout_s": 30} | keys
    return kind.model_validate(values, context={"profiles": {name: profile.model_copy(update={"link": link})}})


@pytest.fixture
def connect(simulate, site):
    def connect(name, more=""):
        rig = simulate(f"{DEVICES[name]}\n{more}")
        return rig, site.limiter(settings(DeviceSettings, name, rig), 8000)

    return connect


def test_every_profile_is_run():
    assert set(DEVICES) | ON_THE_BENCH == set(PROFILES)


def test_the_manual_lists_the_profiles_as_they_are():
    page = ROOT / "docs/reference/devices.md"
    assert page.read_text() == as_markdown(PROFILES) + "\n", (
        "run: flexclear-edge profiles --markdown > docs/reference/devices.md"
    )


@pytest.mark.parametrize("name", [name for name in DEVICES if PROFILES[name].measures])
def test_a_profile_measures_what_flows(simulate, site, name):
    rig = simulate(DEVICES[name])
    sign = -1 if "heat_pumps" in DEVICES[name] else 1
    seen = site.meter(settings(MeterSettings, name, rig)).measure()
    assert rig.power_w(1) > 2000
    assert seen.power_w == pytest.approx(sign * rig.power_w(1), abs=100)
    has_counter = PROFILES[name].measure is None or PROFILES[name].measure.fed_in_wh or PROFILES[name].measure.drawn_wh
    assert seen.energy_wh == (sign * 5000 if has_counter else None)


@pytest.mark.parametrize("name", [name for name in DEVICES if PROFILES[name].limits])
def test_a_profile_limits_and_another_run_releases(simulate, site, name):
    rig = simulate(DEVICES[name])
    device = settings(DeviceSettings, name, rig)
    driver, abilities = site.limiter(device, 8000), device.abilities(8000)
    free_w, earlier = abs(rig.power_w(1)), json.loads(json.dumps(driver.own_setting()))
    assert free_w > 3000
    assert rig.writes() == []
    for limit_w in abilities.levels_w or (2400, 1200):
        cap = Cap(abilities.actions[-1], limit_w)
        driver.limit(cap, earlier, 900)
        rig.wait(10)
        assert abs(rig.power_w(1)) == pytest.approx(limit_w, abs=50)
        assert driver.confirm(cap, earlier) in (None, pytest.approx(limit_w))
    worn = rig.bus.device(1).flash_writes
    driver.refresh(cap, earlier, 900)
    assert rig.bus.device(1).flash_writes == worn
    driver.insist(cap, earlier, 900)
    assert abs(rig.power_w(1)) == pytest.approx(limit_w, abs=50)

    driver = site.limiter(DeviceSettings.thaw(device.freeze()), 8000)
    driver.restore(earlier)
    rig.wait(10)
    assert abs(rig.power_w(1)) == pytest.approx(free_w, rel=0.05)
    written = len(rig.writes())
    driver.restore(earlier)
    assert len(rig.writes()) == written + name.startswith("sma")


@pytest.mark.parametrize("name", ["huawei-sun2000", "huawei-sun2000-export", "solaredge", "sma", "kostal-plenticore"])
def test_an_installers_cap_outlasts_a_call(connect, name):
    rig, driver = connect(name, "cap_percent = 70")
    earlier = driver.own_setting()
    for limit_w in (2400, 7200):
        driver.limit(Cap(Action.CAP_FEED_IN, limit_w), earlier, 900)
        rig.wait(10)
        assert rig.physics(1).limit_w == pytest.approx(min(limit_w, 5600))
    driver.restore(earlier)
    rig.wait(10)
    assert rig.physics(1).limit_w == pytest.approx(5600)


@pytest.mark.parametrize("name", ["stiebel-isg", "nibe-s", "daikin-homehub", "daikin-homehub-limit", "luxtronik"])
def test_a_block_found_standing_is_not_the_pumps_own_setting(connect, name):
    rig, driver = connect(name)
    driver.limit(BLOCK, driver.own_setting(), 900)
    assert rig.power_w(1) < 100
    driver.restore(driver.own_setting())
    assert rig.power_w(1) > 3000


@pytest.mark.parametrize("name", ["nibe-s-limit", "daikin-homehub-limit", "luxtronik"])
def test_an_installers_limit_on_a_pump_is_its_own_setting(connect, name):
    rig, driver = connect(name)
    driver.limit(Cap(Action.CAP_CONSUMPTION, 3000), driver.own_setting(), 900)
    earlier = driver.own_setting()
    for limit_w in (1500, 4200):
        driver.limit(Cap(Action.CAP_CONSUMPTION, limit_w), earlier, 900)
        assert rig.physics(1).limit_w == min(limit_w, 3000)
    driver.restore(earlier)
    assert rig.physics(1).limit_w == 3000


def test_solaredge_falls_back_when_the_refreshes_stop(connect):
    (rig, driver), cap = connect("solaredge"), Cap(Action.CAP_FEED_IN, 800)
    earlier = driver.own_setting()
    driver.limit(cap, earlier, 7200)
    for _ in range(10):
        rig.wait(60)
        assert driver.confirm(cap, earlier) == 800
        driver.refresh(cap, earlier, 7200)
    rig.wait(301)
    assert rig.physics(1).limit_w == 8000


def test_an_export_limit_of_another_kind_is_not_taken_over(connect):
    rig, driver = connect("huawei-sun2000-export")
    rig.bus.device(1).write(6, 47415, [6])
    with pytest.raises(DeviceError, match="mode 6"):
        driver.own_setting()


def test_a_register_that_goes_missing_is_named_and_the_rest_is_still_released(connect):
    rig, driver = connect("nibe-s-limit")
    earlier = driver.own_setting()
    driver.limit(Cap(Action.CAP_CONSUMPTION, 1100), earlier, 900)
    rig.misbehave(1, "register_gone", address=2741)
    for step in (driver.own_setting, lambda: driver.restore(earlier)):
        with pytest.raises(DeviceError, match="address 2741 with Modbus exception 2") as caught:
            step()
        assert not isinstance(caught.value, UnreachableError)
    assert rig.physics(1).limit_w == 100_000


def test_a_discarded_write_fails_the_read_back(connect):
    rig, driver = connect("daikin-homehub")
    rig.misbehave(1, "discards_writes")
    earlier = driver.own_setting()
    driver.limit(BLOCK, earlier, 900)
    with pytest.raises(SettingLostError, match="register 55"):
        driver.confirm(BLOCK, earlier)


def test_the_older_alpha_innotec_map_blocks_and_returns(bench, limiter):
    bench.units[1] = pump = Device({3, 6}, {14: 2})
    driver = limiter(bench, "alpha-innotec-sg-ready")
    earlier = driver.own_setting()
    driver.limit(BLOCK, earlier, 900)
    assert pump.memory[14] == 0
    driver.restore(earlier)
    assert pump.memory[14] == 2


def test_early_lambda_firmware_has_the_high_word_first(bench, meter):
    bench.units[1] = Device({3}, {103: 1500, 1020: 1, 1021: 2})
    assert meter(bench, "lambda-early").measure() == Measurement(-1500, -65538)
