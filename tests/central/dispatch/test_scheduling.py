from dataclasses import replace

import pytest

from central.assets.kinds import AssetKind
from central.dispatch.counters import Counters
from central.dispatch.scheduling import Scheduler
from protocol.envelope import seal
from tests.support.clocks import HandClock
from tests.support.platforms.centre import CENTRE_KEY, DAY, NOW, ODD, orders


@pytest.fixture
def schedule(store):
    scheduler = Scheduler(store, HandClock(NOW), Counters(), lambda _: None)
    return lambda calls: {each.gateway: [call.asset for call in each.calls] for each in scheduler.schedule(DAY, calls)}


def notice(store):
    return store.parties.notices(None, None, 1)[0].text


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        (orders("pv-1", [1, 1]), "twice"),
        (orders("pv-1", [1], limit_kw=float("inf")), "infinity"),
        ([replace(*orders("pv-1", [1]), gateway="nobody")], "'nobody' is unknown"),
    ],
)
def test_a_wrong_order_holds_up_no_other(store, schedule, wrong, reason):
    assert schedule([*wrong, *orders("hp-1", [70]), *orders("hp-2", [70])]) == {"gw-1": ["hp-1"], ODD: ["hp-2"]}
    assert reason in notice(store)


def test_the_call_of_a_moved_asset_is_cancelled_at_its_old_gateway(store, schedule):
    schedule(orders("hp-1", [70]))
    store.fleet.put_asset("hp-1", ODD, AssetKind.HEAT_PUMP)
    assert schedule(orders("hp-1", [70])) == {"gw-1": []}
    assert "not registered" in notice(store)


def test_a_revoked_gateway_gets_no_call_and_a_waiting_one_no_empty_schedule(store, schedule):
    schedule(orders("hp-1", [70]))
    store.fleet.revoke("gw-1", NOW)
    store.fleet.add_gateway("waiting")
    assert schedule(orders("hp-1", [70])) == {"gw-1": []}


def test_only_the_gateways_whose_orders_changed_are_read(store, schedule, monkeypatch):
    schedule(orders("hp-1", [70]) + orders("hp-2", [70]))
    read, newest = set(), store.schedules.newest
    monkeypatch.setattr(store.schedules, "newest", lambda name: read.add(name) or newest(name))
    assert schedule(orders("hp-2", [70]) + orders("hp-1", [71])) == {"gw-1": ["hp-1"]}
    assert read == {"gw-1"}


def test_a_schedule_too_large_to_send_keeps_its_earliest_calls(store, schedule):
    calls = []
    for name in (f"{number}" + "x" * 190 for number in range(25)):
        store.fleet.put_asset(name, "gw-1", AssetKind.HEAT_PUMP)
        calls += [replace(each, asset=name) for each in orders("hp-1", range(0, 96, 2))]
    schedule(calls)
    stored = store.schedules.newest("gw-1")
    assert len(seal(stored, CENTRE_KEY)[1]) > 200_000
    assert stored.calls[0].start == DAY.start
    assert "more calls than one message holds" in notice(store)
