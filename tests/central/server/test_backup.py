import fcntl
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from central.dispatch import Dispatcher
from central.dispatch.keyring import read_centre_key
from central.market.party import COMMAND_LINE, Role
from central.market.result import AssetCall
from central.operations import assets, gateways, parties, tokens, webhooks
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, ForbiddenError
from central.procurement.traffic_light import marketplaces, tendering
from central.server.backup import back_up, finish_restore, restore, restore_is_waiting, undisturbed
from central.server.init import init_platform
from protocol.faults import InputError
from protocol.link import BrokerSettings
from tests.support.platforms import street
from tests.support.platforms.market import ROLES, Market, new_public_key
from tests.support.waiting import wait_until

# Restores copies of a folder, each in a child that is killed at a later rename, until one gets through.
KILLER = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from central.server.backup import restore

folder, archive = map(Path, sys.argv[1:])
for number in itertools.count():
    copy = shutil.copytree(folder, folder.with_name(f"killed-{number}"))
    if not os.fork():
        renames = itertools.count()
        sys.addaudithook(lambda event, _: event == "os.rename" and next(renames) == number and os.kill(os.getpid(), 9))
        restore(copy, archive, 0)
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "backup.zip"


@pytest.fixture
def market(tmp_path, archive):
    """It has changed since its backup: a party, a key and the settings are new, and alder's token is revoked."""
    with Market(folder := tmp_path / "platform", "# old") as market:
        (folder / "tls").mkdir()
        (folder / "tls" / "site.pem").write_text("certificate")
        (folder / "own.key").write_text("old")
        back_up(market.platform, COMMAND_LINE, archive)
        market.secrets["late"] = market.add("late", Role.OWNER)
        tokens.revoke_token(market.platform, COMMAND_LINE, list(ROLES).index("alder") + 1)
        (folder / "own.key").write_text("new")
        (folder / "platform.toml").write_text("# new")
        yield market


def state(folder):
    with Platform(folder) as platform:
        has_late = platform.store.parties.named("late") is not None
    return has_late, *((folder / name).read_text() for name in ("own.key", "platform.toml", "tls/site.pem"))


OLD, NEW = (False, "old", "# old", "certificate"), (True, "new", "# new", "certificate")


def test_a_restore_keeps_the_present_aside_and_revoked_tokens_revoked(market, archive):
    market.close()
    aside = restore(market.folder, archive, 0).aside
    assert (state(market.folder), state(aside)) == (OLD, NEW)
    private = (archive, market.folder / "own.key", market.folder / "platform.db")
    assert {path.stat().st_mode & 0o777 for path in private} == {0o600}
    with Platform(market.folder) as platform:
        assert [name for name, secret in market.secrets.items() if not tokens.authenticate(platform, secret)] == [
            "alder",
            "late",
        ]
        assert [entry.action for entry in parties.audit_trail(platform, COMMAND_LINE, most=2)] == [
            "keep revoked",
            "restore",
        ]
        assert aside.name in parties.list_notices(platform, COMMAND_LINE)[0].text


def test_a_restore_undoes_no_rotation_revocation_or_opt_out(market, archive):
    here = market.fill().platform, COMMAND_LINE
    for name in ("kept", "revoked", "new key"):
        gateways.register_key(*here, name, new_public_key())
    code = gateways.invite(*here, "enrolled since").code
    back_up(*here, archive)
    gateways.revoke(*here, "revoked")
    gateways.register_key(*here, "new key", new_public_key())
    gateways.enrol(market.platform, code, new_public_key())
    rotated = gateways.rotate_centre_key(*here)
    assets.opt_out(*here, "alder-pump")
    market.close()
    restore(market.folder, archive, 0)
    assert read_centre_key(market.folder).public_key == rotated
    with Platform(market.folder) as platform:
        assert platform.store.fleet.usable_gateways() == {"kept"}
        assert [each.owner for each in platform.store.contracts.page() if each.opted_out_until] == ["alder"]
        with pytest.raises(ForbiddenError):
            gateways.enrol(platform, code, new_public_key())


def test_a_restore_brings_back_the_marketplaces_but_no_revoked_provider_or_old_webhook(market, archive):
    here = market.fill().platform, COMMAND_LINE
    for party in ("dairy", "mill"):
        webhooks.set_webhook(*here, party, "https://old.invalid")
    back_up(*here, archive)
    marketplaces.revoke_prequalification(*here, "hill", "mill", "street")
    webhooks.remove_webhook(*here, "mill")
    new = webhooks.set_webhook(*here, "dairy", "https://new.invalid")
    market.close()
    restore(market.folder, archive, 0)
    with Platform(market.folder) as platform:
        assert [each.provider for each in platform.store.marketplaces.prequalifications("hill")] == ["dairy"]
        assert len(tendering.list_offers(platform, COMMAND_LINE, "hill")) == 2
        assert platform.store.webhooks.addresses() == {"dairy": (new.url, new.secret)}


def test_a_backup_is_consistent_while_another_connection_writes(market, archive, tmp_path):
    stop = threading.Event()

    def write_pairs():
        while not stop.wait(0.005):
            with market.store.transaction():
                market.add(f"party-{len(market.store.parties.page())}", Role.OWNER)

    with ThreadPoolExecutor() as pool, Platform(market.folder) as other:
        writing = pool.submit(write_pairs)
        try:
            wait_until(lambda: other.store.parties.named("party-12"))
            back_up(other, COMMAND_LINE, archive)
        finally:
            stop.set()
    writing.result()
    assert restore(tmp_path / "elsewhere", archive, 0).aside is None
    with Platform(tmp_path / "elsewhere") as copy:
        assert len(copy.store.parties.page()) == len(copy.store.tokens.page()) > 12


def test_a_backup_replaces_no_other_file(market):
    with pytest.raises(InputError, match="is no backup"):
        back_up(market.platform, COMMAND_LINE, market.folder / "platform.db")
    assert state(market.folder) == NEW


def rewritten(archive, changed):
    with zipfile.ZipFile(archive) as packed:
        files = {name: packed.read(name) for name in packed.namelist()}
    with zipfile.ZipFile(archive, "w") as packed:
        for name, content in (files | changed(files)).items():
            packed.writestr(name, content)


def manifest(files, /, **changed):
    return {"flexclear-backup.json": json.dumps(json.loads(files["flexclear-backup.json"]) | changed)}


def test_a_faulty_archive_changes_nothing(market, archive):
    market.close()
    sound, present = archive.read_bytes(), sorted(market.folder.rglob("*"))
    middle = len(sound) // 2
    for spoiled in (b"", sound[:middle], sound[:middle] + bytes(8 * [sound[middle] ^ 1]) + sound[middle + 8 :]):
        archive.write_bytes(spoiled)
        with pytest.raises(InputError, match="damaged"):
            restore(market.folder, archive, 0)
    for message, changed in [
        ("no place in a backup", lambda files: manifest(files, files=["../out.key"]) | {"../out.key": ""}),
        ("later release", lambda files: manifest(files, format=2)),
        ("damaged", lambda _: {"platform.db": b""}),
        ("damaged", lambda files: {"platform.db": files["platform.db"][:-4096] + b"\xff" * 4096}),
        ("no such setting", lambda _: {"platform.toml": "colour = 1"}),
    ]:
        archive.write_bytes(sound)
        rewritten(archive, changed)
        with pytest.raises(InputError, match=message):
            restore(market.folder, archive, 0)
    assert (sorted(market.folder.rglob("*")), state(market.folder)) == (present, NEW)


def test_a_ruined_store_can_be_restored_and_is_kept(market, archive):
    market.close()
    (market.folder / "platform.db").write_bytes(b"ruined" * 1000)
    aside = restore(market.folder, archive, 0).aside
    assert (state(market.folder), (aside / "platform.db").read_bytes()) == (OLD, b"ruined" * 1000)
    with Platform(market.folder) as platform:
        assert "revoke again" in parties.list_notices(platform, COMMAND_LINE)[0].text


def test_a_running_service_is_waited_for_and_a_deaf_one_leaves_all_as_it_was(market, archive):
    with (market.folder / "serve.lock").open("a") as lock, ThreadPoolExecutor() as pool:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(ConflictError, match="nothing has changed"):
            restore(market.folder, archive, 0)
        assert not restore_is_waiting(market.folder)
        restoring = pool.submit(restore, market.folder, archive, 60)
        wait_until(lambda: restore_is_waiting(market.folder))
        market.add("at the last moment", Role.OWNER)
        market.close()
        finish_restore(market.folder)
        aside = restoring.result().aside
    assert state(market.folder) == OLD
    with Platform(aside) as before:
        assert before.store.parties.named("at the last moment")


def test_a_restore_waits_for_a_command_that_has_the_store_open(market, archive):
    market.close()
    with ThreadPoolExecutor() as pool, undisturbed(market.folder):
        restoring = pool.submit(restore, market.folder, archive, 60)
        wait_until(lambda: restore_is_waiting(market.folder))
        assert state(market.folder) == NEW
    assert (state(restoring.result().aside), state(market.folder)) == (NEW, OLD)


def test_a_kill_at_any_step_leaves_the_old_state_or_the_new(market, archive, tmp_path):
    # Copied while open, so the newest changes are only in the store's log, as after a kill of the service.
    folder = shutil.copytree(market.folder, tmp_path / "crashed")
    subprocess.run([sys.executable, "-c", KILLER, folder, archive], check=True)
    first, *others = sorted(tmp_path.glob("killed-*"), key=lambda path: int(path.name.removeprefix("killed-")))
    assert len(others) >= 10
    assert (restore_is_waiting(first), state(first)) == (False, NEW)
    restore(first, archive, 0)
    assert not list(first.glob(".*"))
    for killed in others:
        assert (killed / "platform.toml").exists()
        with undisturbed(killed):
            (aside,) = killed.glob("before-restore-*")
            assert (state(killed), state(aside)) == (OLD, NEW)
        with closing(sqlite3.connect(killed / "platform.db")) as store:
            assert store.execute("SELECT party FROM tokens WHERE revoked_us").fetchall() == [("alder",)]


@pytest.mark.parametrize("is_lost", [False, True], ids=["in place", "on a new machine"])
def test_after_a_restore_a_gateway_gets_a_schedule_that_outranks_the_one_it_has(tmp_path, archive, is_lost):
    init_platform(folder := tmp_path / "platform")
    with Platform(folder) as platform:
        street.furnish(platform)
        gateways.register_key(platform, COMMAND_LINE, "gw-a", new_public_key())
        dispatcher = Dispatcher(platform.store, read_centre_key(folder), BrokerSettings(), platform.clock)
        day = platform.today().shifted(1)
        [backed_up] = dispatcher.dispatch(day, [AssetCall("a", "gw-a", "pool", 40, 1, 0, 0, 0)])
        back_up(platform, COMMAND_LINE, archive)
        [held] = dispatcher.dispatch(day, [AssetCall("a", "gw-a", "pool", 60, 1, 0, 0, 0)])
    restore(folder := tmp_path / "elsewhere" if is_lost else folder, archive, 0)
    with Platform(folder) as platform:
        [sent] = platform.store.schedules.unacknowledged(platform.clock.now())
    assert (sent.calls, sent.version > held.version) == (backed_up.calls, True)
