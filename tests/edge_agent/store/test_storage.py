"""A card that fills up or rots, and a week without an uplink."""

import pytest

from edge_agent.store.database import MAX_OTHER_PARCELS
from edge_agent.store.opening import open_store
from edge_agent.store.safety_state import ledger_path
from protocol.faults import InputError
from protocol.messages import Cause, Quality
from tests.edge_agent.gateway import BLOCKED, NORMAL, at, block, cap, on_disk


def fill_up(store):
    """SQLite's own "database or disk is full", from the next page on."""
    store._database.execute("PRAGMA max_page_count = 1")


def test_a_full_store_releases_says_so_and_loses_no_reading(rig, relay, caplog):
    rig.start().order(block(0, 2), block(2.5, 2))
    rig.is_ready = False
    fill_up(rig.agent.store)
    while not rig.agent.store.fault:
        rig.run_for(900)
    rig.is_ready = True
    rig.on_ready()
    rig.run_for(0)
    assert (relay.closed, rig.status("hp-1").unavailable.cause) == (NORMAL, Cause.STORE)
    assert "database or disk is full; releasing every device" in caplog.text
    rig.agent.store._database.execute("PRAGMA max_page_count = 100000")
    rig.run(4)
    assert (relay.closed, rig.status("hp-1").unavailable) == (BLOCKED, None)
    assert sorted((each.start, each.quality) for each in rig.readings("pv-1")) == [
        (at(step / 4), Quality.GOOD) for step in range(16)
    ]


def test_nothing_is_switched_unless_both_copies_of_the_ledger_take_it(rig, bench, store_path):
    rig.start()
    store_path.with_name("agent.db.ledger.new").mkdir()
    rig.order(block(0, 1))
    rig.run(0.25)
    assert (bench.writes, rig.status("hp-1").unavailable.cause) == ([], Cause.STORE)


@pytest.mark.parametrize("damage", ["header", "pages", "deleted", "ledger"])
def test_after_damage_the_inverter_still_gets_its_own_setting_back(rig, inverter, relay, store_path, clock, damage):
    rig.start("max_calls_per_day = 1").order(block(0, 0.5), cap(0, 1000, 1000))
    rig.kill()
    data = store_path.read_bytes()
    if damage == "deleted":
        store_path.unlink()
    elif damage == "ledger":
        ledger_path(store_path).write_bytes(b"\0" * 100)
    else:
        store_path.write_bytes(data[: 8192 * (damage == "pages")].ljust(len(data), b"\xff"))
    clock.moment = at(1)
    rig.start("max_calls_per_day = 1")
    assert (inverter["WMaxLimPct"], relay.closed) == (7000, NORMAL)
    assert store_path.with_name("agent.db.damaged-1").exists() == (damage in ("header", "pages"))
    rig.order(block(1, 1), cap(1, 4000))
    assert (inverter["WMaxLimPct"], relay.closed) == (5000, NORMAL)


def test_with_both_copies_gone_the_pump_is_released_and_rests_for_a_day(rig, relay, store_path):
    rig.start().order(block(0, 2))
    rig.kill()
    for path in (store_path, ledger_path(store_path)):
        path.write_bytes(b"\xff" * 5000)
    rig.start().order(block(0, 2))
    assert (relay.closed, rig.status("hp-1").unavailable.until) == (NORMAL, at(25))


def test_a_store_that_cannot_be_opened_releases_and_tells_the_centre(rig, inverter, store_path):
    rig.start().order(cap(0, 1000, 1000))
    rig.kill()
    store_path.unlink()
    store_path.mkdir()
    assert rig.start().order(cap(0, 1000)) is None
    assert (inverter["WMaxLimPct"], rig.status("pv-1").unavailable.cause) == (7000, Cause.STORE)


def test_somebody_elses_file_is_refused_and_left_alone(store_path):
    store_path.write_text("my notes\n" * 100)
    with pytest.raises(InputError, match="not a database"):
        open_store(store_path)
    assert store_path.read_text() == "my notes\n" * 100


def test_a_week_of_reports_waits_through_restarts_and_arrives_once(rig, clock):
    rig.is_ready = False
    for day in range(1, 8):
        rig.start()
        clock.moment = at(24 * day)
        rig.run_for(0)
    rig.is_ready = True
    rig.on_ready()
    rig.run_for(0)
    assert [each.start for each in rig.readings("hp-1")] == [at(step / 4) for step in range(7 * 96)]
    assert rig.agent.store.count_parcels() == 0


def test_a_flood_of_schedules_does_not_fill_the_store(rig, store_path):
    rig.start().is_ready = False
    for _ in range(MAX_OTHER_PARCELS + 5):
        rig.order()
    assert on_disk(store_path, "SELECT count(*) FROM outbox") == [(MAX_OTHER_PARCELS,)]
