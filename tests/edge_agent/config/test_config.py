import re
import tomllib
from datetime import time
from importlib.resources import files

import pytest

from edge_agent.config.settings import AgentConfig, load_config
from edge_agent.devices.roles import Cap
from edge_agent.schedule.admission import unfit
from protocol.faults import InputError
from protocol.messages import Action
from tests.edge_agent.gateway import config_toml
from tests.support import ROOT

GOOD = config_toml(limits="min_call_h = 0.5", tables='[timing]\nbaseline_time = "09:30"')


def load(tmp_path, text):
    (tmp_path / "agent.toml").write_text(text)
    return load_config(tmp_path / "agent.toml")


def test_paths_are_relative_to_the_file_and_a_heat_pump_has_a_longest_block(tmp_path):
    config = load(tmp_path, GOOD)
    assert (config.store, config.key_file) == (tmp_path / "agent.db", tmp_path / "gateway.key")
    assert config.timing.baseline_time == time(9, 30)
    assert [asset.owner_limits.max_call_h for asset in config.assets] == [None, 2]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("min_call_h", "min_cal_h", "did you mean 'min_call_h'"),
        ("sdm630", "sdm63", "did you mean 'eastron-sdm630'"),
        ('"sunspec"', '"eastron-sdm120"', "only measures"),
        ('kind = "pv"', 'kind = "heat_pump"', "cannot limit an asset of kind 'heat_pump'"),
        ("meter = ", "# ", "add a `meter`"),
        ("min_call_h = 0.5", "min_call_h = 3", "min_call_h = 3 and max_call_h = 2"),
        ("min_call_h = 0.5", "max_hours_per_day = 0.1", "raise max_hours_per_day"),
        ("min_call_h = 0.5", "floor_kw = 4.2", "not below rated_kw"),
        ("min_call_h = 0.5", "floor_kw = 2", "every level of the device is below floor_kw"),
        ("min_call_h = 0.5", "min_temperature_c = 18", "add a `thermometer`"),
        ("min_call_h = 0.5", "quiet_hours = ['22-6']", 'like "22:00-06:00"'),
        ("min_call_h = 0.5", "quiet_hours = ['22:10-06:00']", "on a quarter hour"),
        ("min_call_h = 0.5", "quiet_hours = ['0:00-12:00', '12:00-24:00']", "cover the whole day"),
        ("min_call_h = 0.5", "min_call_h = 2, quiet_hours = ['06:00-05:00']", "fits between the quiet_hours"),
        ("[timing]", 'profiles = "mine"\n[timing]', "there is no folder"),
        ('"hp-1"', '"pv-1"', "two assets are named 'pv-1'"),
        ("unit = 2", "unit = 2, coils = [1, 1]", "different numbers"),
        ("unit = 2", "unit = 2, coils = [0, 255]", "from 0 to 31"),
        ("unit = 1", "unit = 1, coils = [0, 1]", "has no coils"),
        ('"127.0.0.1", port = 5020, unit = 1', '"a..b"', "not a host name"),
        ("rated_kw = 4.0", "rated_kw = nan", "assets.1.rated_kw"),
        ('"09:30"', "600", "local time of day"),
        ('"09:30"', '"09:30Z"', "local time of day"),
        ('"agent.db"', '""', "path of a file"),
        ('centre_public_key = "', 'centre_public_key = "x', "not an Ed25519 key"),
        ("[timing]", 'timezone = "Berlin"\n[timing]', "not a time zone"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, fault):
    with pytest.raises(InputError) as raised:
        load(tmp_path, GOOD.replace(old, new))
    [found] = raised.value.faults
    assert fault in str(found)
    assert found.line is not None


def test_two_pumps_may_share_a_board_but_not_a_coil(tmp_path):
    second = GOOD[GOOD.rindex("[[assets]]") :].replace("hp-1", "hp-2")
    assert len(load(tmp_path, GOOD + second.replace("unit = 2", "unit = 2, coils = [2, 3]")).assets) == 3
    with pytest.raises(InputError, match="'hp-1' and 'hp-2' switch the same output"):
        load(tmp_path, GOOD + second.replace("unit = 2", "unit = 2, coils = [1, 2]"))


def test_a_floor_narrows_the_levels_and_a_profile_may_come_from_the_users_folder(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/cellar.toml").write_text((files("edge_agent.devices") / "profiles/luxtronik.toml").read_text())
    text = GOOD.replace("waveshare-relay", "cellar").replace("min_call_h = 0.5", "floor_kw = 3")
    pump = load(tmp_path, 'profiles = "mine"\n' + text).assets[1]
    assert unfit(pump, Cap(Action.CAP_CONSUMPTION, 2999)) == "a limit of 2999 W is below the owner's floor of 3000 W"
    assert (unfit(pump, Cap(Action.CAP_CONSUMPTION, 3000)), pump.abilities.lowest_w) == (None, 3000)


def test_the_manuals_example_is_valid():
    manual = (ROOT / "docs/technician.md").read_text()
    example = re.search(r"```toml\n(gateway.*?)```", manual, re.DOTALL)[1]
    assert [asset.name for asset in AgentConfig.model_validate(tomllib.loads(example)).assets] == ["hp-1"]
