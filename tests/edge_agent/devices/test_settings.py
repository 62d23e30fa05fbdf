import re

import pytest
from pydantic import ValidationError

from edge_agent.devices.profile import load_profiles
from edge_agent.devices.settings import DeviceSettings, MeterSettings, conflicts
from protocol.faults import InputError
from protocol.messages import Action
from tests.support import ROOT

HEAD = 'manufacturer = "Acme"\nmodel = "One"\nsource = "its manual"\nconfidence = "low"\n'
LIMIT = '[limit]\naction = "cap_consumption"\n'
BLOCKING = HEAD + LIMIT + "switches = [{ address = 7, limited = 1, normal = 0 }]\n"
RIPPLE = {"all_open_percent": 100, "steps": [{"percent": 60, "closed": [2]}, {"percent": 0, "closed": [3]}]}
SERIAL = {"host": None, "serial_port": "/dev/ttyUSB0"}
MANUAL = (ROOT / "docs/reference/profiles.md").read_text()


def device(profile="waveshare-relay", **keys):
    return DeviceSettings(**{"profile": profile, "host": "cellar"} | keys)


def test_a_profile_gives_defaults_that_the_site_can_override():
    assert (device("kostal-plenticore").port, device("kostal-plenticore").unit) == (1502, 71)
    assert (device("sma", unit=3).unit, device("huawei-sun2000").timeout_s) == (3, 10)
    assert MeterSettings(profile="eastron-sdm120", serial_port="/dev/ttyUSB0").baud == 2400


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"profile": "froneus"}, "did you mean 'fronius'"),
        ({"profile": "lambda"}, "only measures; name it as `meter`, and a relay board"),
        ({"profile": "xy-md02"}, "not a device profile"),
        ({"host": None}, "either `host` or `serial_port`"),
        ({"serial_port": "/dev/ttyUSB0"}, "either `host` or `serial_port`"),
        ({"host": "cellar:502"}, "a port goes in `port`"),
        ({"host": "a..b"}, "not a host name"),
        ({"baud": 2400}, "`baud` has no effect without `serial_port`"),
        (SERIAL | {"port": 1502}, "`port` has no effect"),
        (SERIAL | {"serial_port": "ttyUSB0"}, "full path"),
        (SERIAL | {"framing": "tcp"}, "remove `framing`"),
        (SERIAL | {"unit": 0}, "from 1 to 247"),
        ({"coils": (1, 1)}, "different numbers from 0 to 31"),
        ({"coils": (0, 255)}, "different numbers from 0 to 31"),
        ({"coils": (0,), "sg_ready": {"limited": [2]}}, "add its coil"),
        ({"sg_ready": {"normal": [1]}}, "close the same contacts"),
        ({"ripple_control": RIPPLE, "coils": (0, 1)}, "names its own coils"),
        ({"ripple_control": RIPPLE | {"steps": RIPPLE["steps"] * 2}}, "two steps"),
        ({"ripple_control": RIPPLE | {"all_open_percent": 0}, "timed_pulse": True}, "all open to be normal"),
        ({"profile": "sunspec", "coils": (0, 1)}, "has no coils"),
        ({"profile": "sma-modbus"}, "add `inverter_kw`"),
        ({"inverter_kw": 5}, "no use for `inverter_kw`"),
        ({"profile": "solaredge", "installer_cap_kw": 5}, "no use for `installer_cap_kw`"),
    ],
)
def test_a_faulty_device_is_refused_with_the_fix(keys, fix):
    with pytest.raises(ValidationError, match=re.escape(fix)):
        device(**keys)


@pytest.mark.parametrize(
    ("keys", "actions", "levels_w", "lowest_w"),
    [
        ({}, [Action.CAP_CONSUMPTION], (0,), 0),
        ({"coils": (5,), "sg_ready": {"limit_kw": 4.2}}, [Action.CAP_CONSUMPTION], (4200,), 4200),
        ({"ripple_control": RIPPLE}, [Action.CAP_FEED_IN], (0, 6000, 10_000), 0),
        ({"profile": "stiebel-isg"}, [Action.CAP_CONSUMPTION], (0,), 0),
        ({"profile": "nibe-s-limit"}, [Action.CAP_CONSUMPTION], None, 1100),
        ({"profile": "sunspec"}, [Action.CAP_FEED_IN], None, 0),
        ({"profile": "sunspec-battery"}, list(Action), None, 0),
    ],
)
def test_a_device_declares_only_the_levels_that_it_can_do(keys, actions, levels_w, lowest_w):
    abilities = device(**keys).abilities(10_000)
    assert (list(abilities.actions), abilities.levels_w, abilities.lowest_w) == (actions, levels_w, lowest_w)


@pytest.mark.parametrize(
    ("one", "other", "shared"),
    [
        ({}, {"host": "Cellar.", "coils": (1, 2)}, True),
        ({"host": "::1"}, {"host": "0:0::1"}, True),
        ({}, {"ripple_control": RIPPLE}, False),
        ({}, {"unit": 2}, False),
        ({"profile": "sunspec"}, {"profile": "fronius"}, True),
        ({"profile": "nibe-s"}, {"profile": "nibe-s-limit"}, True),
        ({"profile": "sunspec"}, {"profile": "sunspec-battery"}, False),
    ],
)
def test_outputs_meet_when_two_assets_would_fight(one, other, shared):
    assert bool(device(**one).outputs & device(**other).outputs) is shared


def test_a_link_to_a_serial_port_is_that_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    one = device(host=None, serial_port=str(tmp_path / "tty"))
    other = device(host=None, serial_port=str(tmp_path / "by-id"), baud=2400)
    assert one.outputs == other.outputs
    assert [reason.split("differ in ")[1] for reason in conflicts([one, other, one])] == [
        "`baud` (2400 and 9600); give them all the same"
    ]


def test_one_endpoint_has_one_framing():
    assert list(conflicts([device(), device(framing="tcp"), device(framing="rtu", port=4196)])) == []
    assert "`framing` (rtu and tcp)" in next(conflicts([device(), device(framing="rtu")]))


def test_a_device_is_moved_if_only_its_place_differs():
    others = [device(host="attic"), device(port=503), device(), device(host="attic", unit=2)]
    assert [device().is_moved(other) for other in others] == [True, True, False, False]


def test_a_frozen_device_outlives_its_profile_file(tmp_path):
    (tmp_path / "acme.toml").write_text(BLOCKING)
    values = {"profile": "acme", "serial_port": "/dev/ttyUSB0", "baud": 2400}
    settings = DeviceSettings.model_validate(values, context={"profiles": load_profiles(tmp_path)})
    (tmp_path / "acme.toml").unlink()
    thawed = DeviceSettings.thaw(settings.freeze())
    assert (thawed.model_dump(), thawed.loaded_profile) == (settings.model_dump(), settings.loaded_profile)


def test_settings_stored_without_their_profile_are_thawed():
    assert DeviceSettings.thaw('{"host":"cellar","port":502,"unit":1,"profile":"sunspec","coils":null}') == device(
        "sunspec"
    )


def test_a_users_folder_adds_and_replaces_profiles_and_may_hold_other_files(tmp_path):
    for name in ("acme.toml", "sma.toml"):
        (tmp_path / name).write_text(BLOCKING)
    for name in (".#acme.toml", "._acme.toml", "~$acme.toml", "acme.toml~", "README"):
        (tmp_path / name).write_bytes(b"\xff")
    profiles = load_profiles(tmp_path)
    assert set(profiles) == {*load_profiles(), "acme"}
    assert (profiles["sma"].manufacturer, load_profiles()["sma"].manufacturer) == ("Acme", "SMA")


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        (BLOCKING + "[link]\nword_ordre = 1", "line 9, key link.word_ordre: there is no such setting; did you mean"),
        (HEAD, "add one of the sections"),
        (HEAD + LIMIT, "add a `setpoint`"),
        ("refresh_s = 30\n" + BLOCKING, "cyclic_writes = true"),
        (BLOCKING.replace("limited = 1", "limited = 70000"), "70000 does not fit the uint16 at 7"),
        (BLOCKING.replace("normal = 0", "normal = 0, table = 'input'"), "only holding registers"),
        (BLOCKING + "setpoint = { address = 7, unit = 'W', highest = 9 }", "overlap"),
        (HEAD + "temperature_c = { address = 1, scale = 0 }", "`scale` cannot be 0"),
        (HEAD + "temperature_c = { address = 65535, type = 'float32' }", "beyond the last address"),
        ("[", "not valid TOML"),
    ],
)
def test_a_faulty_profile_is_refused_with_file_and_fix(tmp_path, text, fix):
    (tmp_path / "acme.toml").write_text(text)
    with pytest.raises(InputError, match=rf"acme\.toml.*{re.escape(fix)}"):
        load_profiles(tmp_path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: this folder of profiles cannot be read"):
        load_profiles(tmp_path / "absent")


def test_the_manuals_profile_is_valid(tmp_path):
    (profile,) = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "acme.toml").write_text(profile)
    assert load_profiles(tmp_path)["acme"].limits
