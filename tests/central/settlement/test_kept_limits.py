"""Contracted assets in the ledger. By default a step is 4 kW off a load of 4 kW, for 1 EUR."""

import csv
import json
from decimal import Decimal

import pytest

from central.assets.kinds import AssetKind
from central.operations.money import get_statement, list_lines, statement_csv
from central.orders.monitoring import OfflineCheck, watch
from central.orders.settling import correct, freeze, reliability
from protocol.messages import Cause, Hindrance, Reading
from tests.support.platforms.books import ALDER, BOSS, DAY, MONTH, NORTH, ago

CALL = range(40, 44)


def called(books, asset="hp", metered_kw=None, **changed):
    books.asset(asset, rated_kw=5)
    books.order(asset, CALL, limit_kw=0, **changed)
    if metered_kw is not None:
        books.report(asset, dict(zip(CALL, metered_kw, strict=True)))


def total(books):
    return get_statement(books, ALDER, "alder", MONTH).total


@pytest.mark.parametrize("baseline_kw", [-4, -1, None])
def test_standby_earns_the_whole_order_whatever_the_baseline(books, baseline_kw):
    called(books, metered_kw=[-0.15] * 4, baseline_kw=baseline_kw)
    lines = books.settled()
    assert {(one.limit_kw, one.limit_kept, one.verified, one.net_eur) for one in lines} == {(0, True, True, 1)}
    assert (lines[0].baseline_kw, lines[0].metered_kw) == (baseline_kw, Decimal("-0.15"))
    assert reliability(books, books.day(ago(-1))) == {"hp": 1}


@pytest.mark.parametrize(
    ("settings", "net_eur"),
    [("", "-2.5"), ("breach_factor = 2", "-1"), ("penalty_eur_mwh = 100", "-0.05"), ("penalty_factor = 0", "0")],
)
def test_a_broken_limit_costs_its_excess_and_the_calls_pay(open_books, settings, net_eur):
    books = open_books(f"[settlement]\n{settings}")
    called(books, metered_kw=[0, -2, 0, 0], fixed_eur=3)
    assert [line.limit_kept for line in books.settled()] == [True, False, True, True]
    assert total(books).net_eur == Decimal(net_eur)


def test_counts_reach_both_sides_and_follow_a_correction(books):
    called(books, metered_kw=[0, -2, None, 0])
    books.settled()
    assert reliability(books, books.day(ago(-1)))["hp"] == pytest.approx(0.95, abs=0.005)
    books.report("hp", {41: 0, 42: 0})
    correct(books)
    for party in (ALDER, NORTH):
        statement = get_statement(books, party, party.name, MONTH)
        assert [(row.amounts.kept_steps, row.amounts.broken_steps) for row in statement.days] == [(2, 1), (2, -1)]
        assert (statement.total.kept_steps, statement.total.broken_steps, statement.total.net_eur) == (4, 0, 4)
    rows = csv.DictReader(statement_csv(books, ALDER, "alder", MONTH).splitlines())
    assert [(row["kept_steps"], row["broken_steps"]) for row in rows] == [("2", "1"), ("2", "-1")]


def test_of_two_orders_the_lower_limit_counts(books):
    books.asset("pv", kind=AssetKind.PV)
    books.order("pv", CALL, power_kw=-2, baseline_kw=8, limit_kw=6)
    books.order("pv", CALL, power_kw=-3, baseline_kw=8, limit_kw=3, round=1)
    books.report("pv", 6)
    assert {(line.limit_kw, line.limit_kept, line.deficiency_kw) for line in books.settled()} == {(3, False, 3)}


def test_a_short_call_goes_by_what_the_device_drew_that_day(books):
    books.asset("hp")
    books.order("hp", [40], limit_kw=0)
    books.report("hp", {40: -0.8})
    assert not books.settled()[0].limit_kept
    books.report("hp", {20: -4})
    assert (correct(books), total(books).net_eur) == (1, 1)


def test_a_rating_that_is_raised_afterwards_widens_no_tolerance(books):
    called(books, metered_kw=[-4] * 4)
    books.asset("hp", rated_kw=500)
    assert {line.limit_kept for line in books.settled()} == {False}


@pytest.mark.parametrize("cause", [Cause.OPTED_OUT, Cause.TEMPERATURE, Cause.OWNER_LIMIT])
def test_a_limit_lifted_for_the_owner_costs_nothing_even_if_told_after_the_settlement(books, cause):
    called(books)
    books.settled()
    books.report("hp", {40: 0, 41: 0})
    lifted = Hindrance(cause=cause, detail="the limit is lifted")
    running = {"mean_power_w": -4000, "baseline_w": None, "level_percent": 100, "quality": "good"}
    readings = [Reading(asset="hp", start=books.day(DAY).time_of(s), shortfall=lifted, **running) for s in (42, 43)]
    books.store.metering.put_readings(readings, books.now)
    books.go_to(ago(-61))
    correct(books)
    assert (total(books).net_eur, total(books).broken_steps) == (2, 0)


def test_a_day_with_the_first_releases_terms_keeps_its_rules(books):
    freeze(books, books.day(DAY))
    released = {"penalty_factor": 0.5, "correction_days": 60}
    books.store.ledger._connection.write("UPDATE settlement_days SET terms = ?", [[json.dumps(released)]])
    called(books, metered_kw=[0, -2, None, None])
    assert [line.net_eur for line in books.settled()] == [1, Decimal("0.25"), 0, 0]
    assert reliability(books, books.day(ago(-1)))["hp"] == pytest.approx(0.975, abs=0.001)
    books.report("hp", {42: -4})
    books.go_to(ago(-61))
    assert correct(books) == 1
    assert total(books).net_eur == Decimal("0.75")
    assert {(line.limit_kept, line.lapsed) for line in list_lines(books, BOSS, DAY)} == {(None, False)}


def test_the_watch_doubts_a_broken_limit_and_not_a_wrong_baseline(books):
    books.store.fleet.usable_gateways = lambda: {"gateway"}
    called(books, "standby", [-0.15, -0.15, None, None], power_kw=0.2, baseline_kw=-0.2)
    called(books, "stopping", [-1, 0, None, None], power_kw=1, baseline_kw=-1)
    called(books, "ignoring", [0, -3, None, None], baseline_kw=-9)
    books.now = books.day(DAY).time_of(42)
    watch(books, books.day(DAY), OfflineCheck(books, None))
    shares = {order.seller: order.counted_share for order in books.store.orders.of_day(DAY, from_step=42)}
    assert shares == {"standby": 1, "stopping": 1, "ignoring": 0.2}
