"""Invitations, enrolment, revocation and rotation, without a broker."""

import os
from datetime import timedelta

import pytest

from central.dispatch import keyring
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import gateways
from central.platform.platform import Platform
from central.platform.refusals import ForbiddenError, RefusedError
from protocol.faults import InputError
from protocol.keys import public_key_text
from protocol.messages import MAX_SUCCESSIONS, AssetStatus, Hindrance, Status
from tests.support.platforms.centre import KEYS, NOW, ODD, dump, header
from tests.support.platforms.linked import make_platform

KEY, OTHER_KEY = map(public_key_text, KEYS.values())


@pytest.fixture
def platform(tmp_path):
    with make_platform(tmp_path) as opened:
        yield opened


def invite(platform, name="gw-1"):
    return gateways.invite(platform, COMMAND_LINE, name).code


def test_a_lost_reply_is_repeated_to_the_same_key_until_the_gateway_is_heard(platform):
    code = invite(platform, ODD)
    first = gateways.enrol(platform, code, KEY)
    assert gateways.enrol(platform, f" {code.lower().replace('-', ' ')}", KEY) == first
    with pytest.raises(ForbiddenError):
        gateways.enrol(platform, code, OTHER_KEY)
    platform.store.fleet.note_heard({ODD: NOW}, NOW + timedelta(seconds=1))
    with pytest.raises(ForbiddenError):
        gateways.enrol(platform, code, KEY)
    stored = "".join(dump(platform.folder / "platform.db"))
    assert not any(secret in stored for secret in (code, code.replace("-", ""), first.password))


@pytest.mark.parametrize(
    "spoil",
    [
        invite,
        lambda platform: gateways.revoke(platform, COMMAND_LINE, "gw-1"),
        lambda platform: setattr(platform.clock, "moment", NOW + timedelta(days=7)),
    ],
)
def test_a_code_ends_with_the_next_code_a_revocation_or_its_time(platform, spoil):
    code = invite(platform)
    spoil(platform)
    with pytest.raises(ForbiddenError, match="wrong, used or expired"):
        gateways.enrol(platform, code, KEY)
    assert platform.store.fleet.usable_gateways() == set()


def test_a_bad_key_does_not_use_the_code_up(platform):
    code = invite(platform)
    with pytest.raises(RefusedError, match="not an Ed25519 key"):
        gateways.enrol(platform, code, "nonsense")
    assert gateways.enrol(platform, code, KEY).gateway == "gw-1"


def test_a_revoked_gateway_comes_back_only_with_a_new_code_and_gets_a_new_password(platform):
    first = gateways.enrol(platform, invite(platform), KEY)
    assert gateways.revoke(platform, COMMAND_LINE, "gw-1").state == "revoked"
    assert gateways.enrol(platform, invite(platform), KEY).password != first.password
    assert platform.store.fleet.usable_gateways() == {"gw-1"}


def test_the_fleets_health(platform):
    for name in ("gw-1", "silent", "gone"):
        gateways.register_key(platform, COMMAND_LINE, name, KEY)
    invite(platform, "waiting")
    gateways.revoke(platform, COMMAND_LINE, "gone")
    platform.store.fleet.note_heard({"gw-1": NOW}, NOW)
    cold = Hindrance(cause="temperature", detail="the room is cold")
    pump = AssetStatus(asset="hp-1", rated_w=4000, actions=(), levels_w=None, lowest_w=0, unavailable=cold)
    platform.store.gateway_status.put_status(Status(assets=(pump,), **header()), NOW)

    assert gateways.fleet_summary(platform, COMMAND_LINE) == gateways.FleetSummary(1, 2, 1, 1, 0, 1)
    heard, silent = gateways.list_gateways(platform, COMMAND_LINE, after="gone", most=2)
    assert (heard.last_heard, heard.silent, heard.troubles, silent.silent) == (NOW, False, {"hp-1": cold}, True)
    with pytest.raises(ForbiddenError):
        gateways.list_gateways(platform, Party("alder", Role.OWNER))


def test_a_rotation_that_breaks_off_leaves_the_old_key(platform, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    before = keyring.read_centre_key(platform.folder)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "fsync", killed)
        gateways.rotate_centre_key(platform, COMMAND_LINE)
    assert keyring.read_centre_key(platform.folder) == before


def test_rotations_leave_only_the_newest_private_key_and_a_bounded_line(platform, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    first_seed = (platform.folder / "centre.key").read_text().strip()
    for _ in range(MAX_SUCCESSIONS + 1):
        key = keyring.rotate(platform.folder)
    assert keyring.read_centre_key(platform.folder) == key
    assert len(key.successions) == MAX_SUCCESSIONS
    assert first_seed not in (platform.folder / "centre.key").read_text()
    modes = {path.name: path.stat().st_mode & 0o777 for path in platform.folder.glob("*key*")}
    assert modes == {"centre.key": 0o600, "logins.key": 0o600}


def test_a_path_cannot_add_a_line_to_mosquittos_configuration(platform):
    with pytest.raises(RefusedError, match="plainer"):
        gateways.write_broker_config(platform, COMMAND_LINE, platform.folder / "x\nallow_anonymous true")


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ('listen = "example.org"', "not an IP address"),
        ("anonymous = true", "for an external broker"),
        ('public.host = "mqtt://x"', "not a host"),
        ('external.port = 1\nreload_command = ["true"]', "name that file"),
    ],
)
def test_a_setting_that_would_be_ignored_or_misread_is_refused(tmp_path, table, reason):
    (tmp_path / "platform.toml").write_text(f"[broker]\n{table}")
    with pytest.raises(InputError, match=reason):
        Platform(tmp_path)
