"""Data that never comes. By default a step is 4 kW off a load of 4 kW, for 1 EUR."""

import random
from collections import Counter
from decimal import Decimal

import pytest

from central.assets.kinds import AssetKind
from central.market.order import BaselineMethod
from central.operations.money import get_statement, list_lines
from central.orders.settling import correct, freeze
from central.weather.steps import WeatherStep
from tests.support.platforms.books import BOSS, DAY, NORTH, ago


def nets(books):
    found = Counter()
    for line in list_lines(books, BOSS, DAY):
        found[line.seller] += line.net_eur
    return dict(found)


def end_window(books):
    books.go_to(ago(-61))
    return correct(books)


def test_silence_is_booked_as_total_failure_once_the_window_has_ended(books):
    for name in ("told", "silent"):
        books.asset(name)
        books.order(name, [0, 1], limit_kw=0)
        books.order(f"dairy/{name}", [0, 1])
    books.report("told", -4)
    books.upload("dairy/told", {0: -4, 1: -4})
    books.settled()
    assert "total failure" in books.notices("dairy")[0]
    books.go_to(ago(-60))
    assert (correct(books), nets(books)["silent"]) == (0, 0)
    assert (end_window(books), correct(books)) == (4, 0)
    assert nets(books) == {"told": -10, "silent": -10, "dairy/told": -1, "dairy/silent": -1}
    line = list_lines(books, BOSS, DAY, "silent")[-1]
    assert (line.lapsed, line.verified, line.limit_kept) == (True, False, None)
    assert (line.metered_kw, line.deficiency_kw) == (None, 4)
    assert "2 quarter hour(s) without data" in books.notices("dairy")[0]
    march = get_statement(books, NORTH, "north", "2027-03").total
    assert (march.net_eur, march.unverified_kwh, march.broken_steps) == (-11, -4, 0)


def test_data_on_the_last_day_is_paid_in_full(books):
    books.asset("hp")
    books.order("hp", [0, 1], limit_kw=0)
    books.order("dairy/tank", [0, 1])
    books.settled()
    books.go_to(ago(-60))
    correct(books)
    books.report("hp", 0)
    books.upload("dairy/tank", {0: 0, 1: 0})
    end_window(books)
    assert nets(books) == {"hp": 2, "dairy/tank": 2}


def test_leaving_out_the_low_steps_before_a_call_raises_no_baseline(books):
    for name, before_kw in (("told", {0: 0, 1: 0, 2: -8, 3: -8}), ("picked", {2: -8, 3: -8}), ("none", {})):
        books.order(f"dairy/{name}", [4], baseline_kw=None, baseline_method=BaselineMethod.METER_BEFORE)
        books.upload(f"dairy/{name}", before_kw | {4: -4})
    books.settled()
    end_window(books)
    assert set(nets(books).values()) == {Decimal("-0.5")}


def test_an_asset_with_a_limit_needs_no_hour_before(books):
    books.asset("hp", "meter_before")
    books.order("hp", [40], limit_kw=0)
    books.report("hp", {40: 0})
    books.settled()
    assert (end_window(books), nets(books)) == (0, {"hp": 1})


def test_irradiance_that_the_platform_lacks_is_not_held_against_the_seller(books):
    for asset in ("capped", "by-baseline"):
        books.asset(asset, "irradiance", AssetKind.PV)
        books.report(asset, {48: 2}, ago(2))
        books.report(asset, {48: 0})
    books.store.weather.put([WeatherStep(books.day(ago(2)).time_of(48), 5, 200, 1)])
    freeze(books, books.day(DAY))
    books.order("capped", [48], power_kw=-4, baseline_kw=4, limit_kw=0)
    books.order("by-baseline", [48], power_kw=-4, baseline_kw=4)
    assert {line.baseline_kw for line in books.settled()} == {None}
    assert (end_window(books), nets(books)) == (0, {"capped": 1, "by-baseline": 0})


def test_a_platform_that_was_down_throughout_the_window_waits_for_the_data(books):
    books.order("dairy/tank", [0])
    books.go_to(ago(-70))
    books.settled()
    assert correct(books) == 0
    books.upload("dairy/tank", {0: 0})
    books.go_to(ago(-71))
    assert (correct(books), nets(books), books.store.ledger.correctable()) == (1, {"dairy/tank": 1}, [])


@pytest.mark.parametrize("method", [BaselineMethod.NOMINATED, BaselineMethod.METER_BEFORE])
def test_no_choice_of_what_to_tell_makes_a_failure_cheaper(books, method):
    draw = random.Random(3)
    failed_kw = {0: -2, 1: -2, 2: -6, 3: -6} | dict.fromkeys(range(4, 8), -4)
    for number in range(30):
        books.order(seller := f"dairy/{number}", range(4, 8), baseline_method=method, fixed_eur=1)
        books.upload(seller, {step: failed_kw[step] for step in draw.sample(range(8), draw.randint(1, 8))})
    books.settled()
    end_window(books)
    assert set(nets(books).values()) == {-2}
