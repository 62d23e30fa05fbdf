"""What the first release stored, opened by today's code. These tests stay as they are; a migration keeps them true."""

import json
import re
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

import flexclear
from central.dispatch.keyring import read_centre_key
from central.formats.outlook import read_outlook
from central.market.live import OrderTerms
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import money
from central.orders import settling
from central.platform.platform import Platform
from central.procurement.live import live_orders
from central.procurement.traffic_light import marketplaces, tendering
from edge_agent.config.enrolled import with_enrolment
from edge_agent.config.settings import load_config
from edge_agent.control.offline_release import opened_ledger, release_all, timekeeper_for
from edge_agent.store.database import GatewayStore as AgentStore
from edge_agent.store.safety_state import ledger_path
from edge_agent.uplink.trust import Trust
from protocol.envelope import unseal
from protocol.faults import InputError
from protocol.keys import read_key_file
from tests.samples.stored import FIRST, MARK, empty_tables, revive
from tests.support.clocks import HandClock
from tests.support.commands import in_process
from tests.support.platforms.centre import dump
from tests.support.simulator import LIMIT, LocalSimulator

LEFT_AT = datetime(2027, 3, 17, 11, 15, tzinfo=UTC)
GRID = Party("grid", Role.GRID_OPERATOR)
CALLED_AT = datetime(2026, 3, 20, 11, tzinfo=UTC)


@pytest.fixture(params=["folder", "backup"])
def platform(request, tmp_path):
    if request.param == "folder":
        revive(FIRST / "platform", tmp_path / "platform")
    else:
        assert in_process("restore", tmp_path / "platform", FIRST / "backup.zip").returncode == 0
    with Platform(tmp_path / "platform", HandClock(LEFT_AT)) as opened:
        yield opened


def net_eur(platform):
    parties = ("grid", "dairy", "house-a")
    return [money.get_statement(platform, COMMAND_LINE, party, "2027-03").total.net_eur for party in parties]


def test_a_platform_keeps_its_money_and_makes_the_correction_that_was_due(platform):
    assert net_eur(platform) == [Decimal("0.57"), Decimal("0.33"), Decimal("0.24")]
    assert [flag.seller for flag in money.list_flags(platform, COMMAND_LINE)] == ["a"]
    # New meter data halves 2 kW at 50 EUR/MWh for a quarter hour: 0.02 EUR less, and 0.01 of penalty.
    assert settling.correct(platform) == 1
    assert net_eur(platform) == [Decimal("0.54"), Decimal("0.30"), Decimal("0.24")]


# A restore ends the standing orders, by design.
@pytest.mark.parametrize("platform", ["folder"], indirect=True)
def test_a_platform_keeps_its_markets_and_its_standing_orders_still_trade(platform):
    states = {order.id: order.state for order in live_orders.list_orders(platform, COMMAND_LINE, "street")}
    assert [name for name, state in sorted(states.items()) if state == "standing"] == ["standing", "wanted"]
    leg = {"start": "2027-03-17T19:00:00Z", "direction": "up", "power_kw": 10, "price_eur_mwh": 95}
    live_orders.submit_order(platform, GRID, "street", OrderTerms(id="rest", side="request", node="feed", legs=[leg]))
    newest = live_orders.list_trades(platform, GRID, "street")[0]
    assert (newest.order, newest.power_kw, newest.price_eur_mwh) == ("rest", 4, 90)
    (offer,) = tendering.list_offers(platform, COMMAND_LINE, "street")
    assert (offer.terms.name, offer.terms.max_kw, offer.state) == ("battery", 10, "awarded")
    assert [each.phase for each in marketplaces.list_phases(platform, GRID, "street", date(2027, 3, 16))] == [
        "yellow"
    ] * 2


def test_a_platform_keeps_its_schedules_keys_and_outbox(platform):
    day = platform.day(date(2027, 3, 18))
    (sent,) = platform.store.schedules.calls(day.start, day.end)
    assert (sent.call.asset, sent.call.start, sent.call.limits_w) == ("a", day.time_of(72), (0, 0, 0, 0))
    assert [order.seller for order in platform.store.orders.of_day(day.date)] == ["a"] * 4
    key = read_centre_key(platform.folder)
    assert [each.public_key for each in key.successions] == [key.public_key]
    assert platform.store.webhooks.next_due("grid", LEFT_AT).url == "https://grid.example/notices"


def test_the_case_that_a_platform_froze_is_still_read(platform, tmp_path):
    for name, text in platform.store.days.files(date(2027, 3, 16), "case").items():
        (tmp_path / "case" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "case" / name).write_text(text)
    (problem,) = flexclear.load_case(tmp_path / "case").problems
    assert problem.demand == dict.fromkeys(range(72, 76), 4)


@pytest.fixture
def gateway(tmp_path):
    return revive(FIRST / "gateway", tmp_path / "gateway")


def test_a_gateway_keeps_its_enrolment_its_trust_its_calls_and_its_unsent_report(gateway):
    config = with_enrolment(load_config(gateway / "agent.toml"), gateway / "agent.toml")
    assert (config.broker.username, config.broker.password.get_secret_value()) == ("gw-1", MARK)
    trusted = Trust("gw-1", config.centre_public_key, config.store).key
    with closing(AgentStore(config.store)) as store:
        assert store.schedule().signer == trusted != config.centre_public_key
        calls = {each.call.asset: (each.start, each.call.limits_w) for each in store.commitments()}
        assert calls == {"hp-1": (CALLED_AT, (0,) * 4), "pv-1": (CALLED_AT, (3000,) * 4)}
        history = store.history("pv-1", CALLED_AT.replace(hour=10, minute=45), CALLED_AT.replace(hour=12))
        assert [each.mean_power_w for each in history] == [7000, 3000]
        (parcel,) = (each for each in store.parcels(CALLED_AT, 10) if each.topic.endswith("/report"))
    report = unseal(parcel.topic, parcel.payload, lambda _: read_key_file(config.key_file).verify_key, CALLED_AT)
    assert {each.asset: each.mean_power_w for each in report.readings}["pv-1"] == 3000


@pytest.mark.parametrize("lost", ["agent.db", "agent.db.ledger"])
def test_either_copy_of_a_gateways_ledger_knows_what_is_owed(gateway, lost):
    (gateway / lost).unlink()
    with opened_ledger(gateway / "agent.db", timekeeper_for(None)) as (_, ledger):
        owed = {hold.asset: hold.earlier for hold in ledger.entries.holds}
    assert owed == {"hp-1": {"contacts": [False, False]}, "pv-1": {"percent": 70, "enabled": True, "revert_s": 0}}


def test_a_limit_that_an_older_agent_left_is_released(gateway):
    devices = "pv = [{ unit = 1, rated_kw = 10, cap_percent = 30 }]\nheat_pumps = [{ unit = 2, rated_kw = 4 }]"
    with LocalSimulator(devices, HandClock(CALLED_AT)) as simulator:
        # The devices are where this test's simulator listens.
        ledger = ledger_path(gateway / "agent.db")
        text, count = re.subn(r'(?<=port\\":)\d+', str(simulator.port), ledger.read_text())
        assert count == 2
        ledger.write_text(text)
        (gateway / "agent.db").unlink()
        with simulator.client() as client:
            client.write_coil(0, True, device_id=2)
        assert release_all(gateway / "agent.db") == {"hp-1": True, "pv-1": True}
        assert (simulator.holding(1, LIMIT), simulator.holding(2, 0)) == ([7000], [0])


@pytest.mark.parametrize(
    ("name", "verdict"),
    [("day-ahead", "objective of 45.7728 EUR"), ("book", "welfare and payments are right"), ("areas", "8.1448 EUR")],
)
def test_a_result_still_verifies(name, verdict):
    done = in_process("verify", FIRST / name, FIRST / name / "result")
    assert (done.returncode, verdict in done.stdout) == (0, True), done.stdout + done.stderr


def test_a_result_and_an_outlook_read_as_they_were_written():
    result = flexclear.read_result(flexclear.load_case(FIRST / "day-ahead"), FIRST / "day-ahead/result")
    assert [(call.asset, call.step, call.limit_kw) for call in result.calls] == [("a", 72, 0), ("a", 73, 0)]
    assert [(each.step, round(each.missing, 2)) for each in result.shortfalls] == [(73, 3.62)]
    quarters = read_outlook(FIRST / "outlook.json").quarters
    assert [(each.demand, each.rise) for quarter in quarters for each in quarter.conditions] == [(10, 20)] * 2


@pytest.mark.parametrize(("name", "store"), [("platform", "platform.db"), ("gateway", "agent.db")])
def test_a_sample_has_rows_in_every_table_and_a_later_store_is_refused_untouched(tmp_path, name, store):
    path = revive(FIRST / name, tmp_path / name) / store
    assert empty_tables(path) == []
    with closing(sqlite3.connect(path)) as database, database:
        later = "SELECT migration_set, 'later', applied_at FROM _sqlite_migrations LIMIT 1"
        database.execute(f"INSERT INTO _sqlite_migrations (migration_set, name, applied_at) {later}")
    before = dump(path)
    with pytest.raises(InputError, match="a later release of flexclear wrote this store; upgrade"):
        Platform(path.parent) if name == "platform" else AgentStore(path)
    if name == "gateway":
        # An agent must still be able to release its devices.
        with opened_ledger(path, timekeeper_for(None)) as (stand_in, ledger):
            assert ("a later release" in stand_in.fault, len(ledger.entries.holds)) == (True, 2)
    assert dump(path) == before


def test_a_later_backup_is_refused(tmp_path):
    with zipfile.ZipFile(FIRST / "backup.zip") as old, zipfile.ZipFile(tmp_path / "later.zip", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'{"format": 1', b'{"format": 2'))
    done = in_process("restore", tmp_path / "platform", tmp_path / "later.zip")
    assert (done.returncode, "a later release" in done.stderr, (tmp_path / "platform").exists()) == (2, True, False)


@pytest.mark.parametrize("name", ["day-ahead", "book", "areas"])
def test_a_later_result_is_refused(tmp_path, name):
    summary = revive(FIRST / name / "result", tmp_path / "result") / "result.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format": 2}))
    done = in_process("verify", FIRST / name, summary.parent)
    assert (done.returncode, "format: it must be 1, not 2" in done.stderr) == (2, True), done.stderr


def test_the_keys_are_plainly_for_tests():
    keys = [path.read_text() for path in FIRST.rglob("*.key")]
    with zipfile.ZipFile(FIRST / "backup.zip") as archive:
        keys += [archive.read(name).decode() for name in archive.namelist() if name.endswith(".key")]
    assert [key[: len(MARK)] for key in keys] == [MARK] * 5
