from datetime import date
from decimal import Decimal

import pytest

from central.assets.kinds import AssetKind
from central.market.order import BaselineMethod
from central.operations.money import list_flags, list_lines
from central.orders.settling import correct, freeze, prepare, reliability
from central.store.markets.submissions import Bid
from central.weather.steps import WeatherStep
from tests.support.platforms.books import BOSS, DAY, ago

SHORT_DAY, LONG_DAY = date(2027, 3, 28), date(2027, 10, 31)


def baselines(lines):
    return [None if line.baseline_kw is None else float(line.baseline_kw) for line in lines]


@pytest.mark.parametrize(("pick", "expected_kw"), [("middle", -3), ("highest", -6), ("lowest", -1.5)])
def test_x_of_y_takes_measured_uncalled_days_of_the_same_type(open_books, pick, expected_kw):
    books = open_books(f'[settlement.x_of_y]\nx = 2\ny = 4\npick = "{pick}"')
    books.asset("hp", "x_of_y")
    # Left out: the running day, a weekend, a called day, one with gaps, and a fifth.
    for back, load_kw in {1: 50, 2: 1, 3: 50, 5: 50, 7: 2, 8: 8, 9: 4, 12: 50}.items():
        books.report("hp", -load_kw, ago(back))
    books.report("hp", dict.fromkeys(range(60), -50), ago(6))
    books.order("hp", [80], ago(5))
    books.order("hp", [80], ago(7), withdrawn=True)
    freeze(books, books.day(DAY))
    books.report("hp", -70, ago(2))
    freeze(books, books.day(DAY))
    books.order("hp", [40])
    assert baselines(books.settled()) == [expected_kw]


@pytest.mark.parametrize(
    ("day", "history", "steps", "hours"),
    [
        (SHORT_DAY, ago(7, SHORT_DAY), [7, 8, 91], [1, 3, 23]),
        (LONG_DAY, ago(7, LONG_DAY), [8, 12, 99], [2, 2, 23]),
        (ago(-7, LONG_DAY), LONG_DAY, [8, 12, 95], [2, 3, 23]),
        (ago(-7, SHORT_DAY), SHORT_DAY, [7, 8, 12], [1, 4, 3]),  # It had no 2:00, so the nominated 4 kW stand in.
    ],
)
def test_x_of_y_follows_the_wall_clock(open_books, day, history, steps, hours):
    books = open_books("[settlement.x_of_y]\nweekend_x = 1")
    books.asset("hp", "x_of_y")
    past = books.day(history)
    books.report("hp", {step: -past.local_time_of(step).hour for step in range(past.steps)}, history)
    prepare(books, books.day(day))
    freeze(books, books.day(day))
    books.order("hp", steps, day)
    assert baselines(books.settled(day)) == [-hour for hour in hours]


def test_an_offer_gets_x_of_y_from_its_uploads_or_else_its_nomination(open_books):
    books = open_books("[settlement.x_of_y]\nx = 1")
    books.store.submissions.put_bids(DAY, [Bid("dairy", name, BaselineMethod.X_OF_Y, []) for name in ("new", "old")])
    books.upload("dairy/old", dict.fromkeys(range(96), -9), ago(2))
    freeze(books, books.day(DAY))
    for seller in ("dairy/new", "dairy/old"):
        books.order(seller, [0], baseline_method=BaselineMethod.X_OF_Y)
    assert [(line.baseline_method, line.baseline_kw) for line in books.settled()] == [("nominated", -4), ("x_of_y", -9)]


def test_meter_before_skips_called_steps_and_reaches_over_midnight(books):
    books.asset("hp", "meter_before")
    books.order("hp", [94, 95], ago(1))
    books.order("hp", [0, 1, 4, 40])
    books.report("hp", {89: -50, 90: -2, 91: -2, 92: -4, 93: -4, 94: 0, 95: 0}, ago(1))
    books.report("hp", {0: 0, 1: 0, 2: -6, 3: -6, 4: 0, 39: -5, 40: 0})
    assert baselines(books.settled()) == [-3, -3, -5, None]
    books.report("hp", {90: -6}, ago(1))
    assert correct(books) == 2
    assert baselines(line for line in list_lines(books, BOSS, DAY) if line.revision) == [-4, -4]


def test_meter_before_counts_real_quarter_hours_through_a_clock_change(books):
    books.asset("hp", "meter_before")
    books.order("hp", [0, 14], LONG_DAY)
    books.order("hp", [0], after := ago(-1, LONG_DAY))
    books.report("hp", {step: -step for step in range(100)}, LONG_DAY)
    assert baselines(books.settled(LONG_DAY) + books.settled(after)) == [None, -11.5, -97.5]


def test_irradiance_scales_a_frozen_yield_up_to_the_rating_and_follows_new_weather(books):
    def shine(day, by_step):
        books.store.weather.put([WeatherStep(books.day(day).time_of(s), 5, sun, 1) for s, sun in by_step.items()])

    books.asset("pv", "irradiance", AssetKind.PV)
    for back in (2, 3):
        shine(ago(back), dict.fromkeys(range(48, 52), 200))
    books.report("pv", {48: 2, 49: 3, 50: 2}, ago(2))
    books.report("pv", {48: 0}, ago(3))
    books.order("pv", [48], ago(3))
    freeze(books, books.day(DAY))
    shine(DAY, {48: 500, 49: 900, 51: 500})
    books.order("pv", range(48, 52), power_kw=-4, baseline_kw=4)
    books.report("pv", 0)
    assert baselines(books.settled()) == [5, 10, None, 4]
    shine(DAY, {48: 300, 49: 900})
    assert correct(books) == 1
    assert list_lines(books, BOSS, DAY)[1].net_eur == Decimal("-0.38")


def test_a_baseline_beyond_every_earlier_day_is_flagged(books):
    for asset, baseline_kw in (("honest", -4.5), ("raised", -6)):
        books.asset(asset)
        for back, load_kw in ((1, 2), (2, 4), (3, 2)):
            books.report(asset, {70: -load_kw, 71: -load_kw}, ago(back))
        books.order(asset, [70, 71], baseline_kw=baseline_kw)
    books.settled()
    (flag,) = list_flags(books, BOSS)
    assert (flag.seller, flag.step, flag.baseline_kw, flag.usual_kw) == ("raised", 70, -6, -4)
    assert list_flags(books, BOSS, before=flag.key) == list_flags(books, BOSS, ago(1)) == []


def test_a_load_that_rises_in_the_hour_before_is_flagged_but_not_the_morning_sun(books):
    for asset, kind, sign in (("hp", AssetKind.HEAT_PUMP, -1), ("pv", AssetKind.PV, 1)):
        books.asset(asset, "meter_before", kind)
        books.report(asset, {step: sign * (2 if step < 36 else 5) for step in range(20, 40)})
        books.order(asset, [40], power_kw=-4 * sign)
    books.settled()
    assert [flag.seller for flag in list_flags(books, BOSS, DAY)] == ["hp"]
    assert "flagged" in books.notices()[-1]


def test_reliability_is_damped_and_recovers(books):
    for asset, steps, power_kw in (("good", 64, 0), ("once", 1, -4), ("bad", 64, -4), ("silent", 64, None)):
        books.asset(asset)
        books.order(asset, range(steps))
        books.report(asset, power_kw)
    books.settled()

    def after(days):
        return reliability(books, books.day(ago(-days)))

    assert set(after(0).values()) == {1}
    assert after(1) == pytest.approx({"good": 1, "once": 0.946, "bad": 0.216, "silent": 1})
    assert after(1)["bad"] < (unaided := after(10)["bad"]) < after(61)["bad"] == 1
    books.order("bad", range(64), ago(-9))
    books.report("bad", 0, ago(-9))
    books.settled(ago(-9))
    assert after(10)["bad"] > unaided + 0.2


def test_an_order_that_reliability_has_halved_does_not_hide_half_a_delivery(books):
    books.asset("hp")
    books.order("hp", range(96), power_kw=2, limit_kw=0)
    books.report("hp", -2)
    assert {line.delivered_kw for line in books.settled()} == {0}
    assert reliability(books, books.day(ago(-1)))["hp"] == pytest.approx(0.16, abs=0.02)
