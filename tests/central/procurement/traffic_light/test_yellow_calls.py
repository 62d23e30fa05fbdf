"""What a marketplace buys, and how that counts together with the day-ahead market."""

import random
import threading
from decimal import Decimal

import pytest

from central.assets.restrictions import broken_restrictions, calls_of
from central.market.marketplace import Direction
from central.market.method import Method
from central.market.order import AssetState
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import assets, meter_data, money, results
from central.platform.refusals import ForbiddenError
from central.platform.uploads import File
from central.procurement import jobs
from central.procurement.day_ahead import bidding
from central.procurement.traffic_light import marketplaces
from tests.central.conftest import run_here
from tests.support.files.cases import BLOCKING, CALLS, LONGEST, SHORTEST, TOTAL, asset
from tests.support.platforms.square import evening
from tests.support.platforms.street import BATTERY, DAIRY, DAY, EVENING, GRID, battery, demand, table


@pytest.mark.parametrize("method", Method)
def test_a_call_lasts_its_shortest_length_and_harms_no_other_quarter_hour(open_square, method):
    square = open_square(pumps="a", **{SHORTEST: 0.75})
    marketplaces.set_rules(square.platform, GRID, "street", method)
    square.foresee(13, {73: 0}, rise=1)
    square.foresee(13, {72: 4})
    square.turn(17.25)
    assert (square.ordered_kw(), square.statuses()) == ({"a": evening(4, range(70, 73))}, [("bought", 1), ("free", 1)])


def test_a_call_that_goes_on_past_midnight_or_a_later_closing_gets_one_lump_sum(open_square):
    square = open_square(pumps="")
    square.foresee(20, evening(4, [94, 95, 96]))
    square.offer(range(94, 98), lump_sum_eur=2)
    square.turn(22.75)
    assert square.states() == {"battery": "open"}
    square.turn(23.25)
    square.foresee(23.3, {97: 4})
    square.offer([97], lump_sum_eur=2)
    square.turn(23.5)
    orders = [order for day in (DAY, DAY.shifted(1)) for order in square.store.orders.of_day(day.date)]
    assert [(order.step, order.fixed_eur) for order in orders] == [(94, 2), (95, 0), (0, 0), (1, 0)]


@pytest.mark.parametrize(("first", "asked", "paid"), [(72, (0, 2, 2), [0, 2, 0]), (94, (0.5, 0, 2), [0.5, 0, 1.5])])
def test_only_what_a_call_has_been_paid_is_taken_off_a_lump_sum(open_square, first, asked, paid):
    square = open_square(pumps="")
    for step, lump_sum_eur in enumerate(asked, first):
        square.foresee(step / 4 - 0.9, {step: 4})
        square.offer([step], lump_sum_eur=lump_sum_eur)
        square.turn(step / 4 - 0.75)
    orders = [order for day in (DAY, DAY.shifted(1)) for order in square.store.orders.of_day(day.date)]
    assert [order.fixed_eur for order in orders] == paid


def test_a_grid_operator_sees_a_yellow_order_at_its_marketplace_and_its_day_ahead_problem(open_square):
    square = open_square(pumps="")
    bidding.put_demand(square.platform, GRID, demand({72: 6}))
    square.turn(-8)
    square.foresee(13, {72: 4, 73: 4})
    square.offer([72], lump_sum_eur=0, baseline_kw=0)
    square.offer([73], lump_sum_eur=2, baseline_kw=0)
    square.turn(17.25)
    found = results.list_reliefs(square.platform, GRID, DAY.date)
    seen = [(each.marketplace, each.demand[72], each.ordered[72], each.unmet[72]) for each in found]
    assert seen == [(None, 6, 4, 2), ("street", 4, 4, 0)]
    square.turn(19)
    rows = "".join(f"battery,{DAY.local_time_of(step).isoformat()},4\n" for step in (72, 73))
    meter_data.put_meter_data(square.platform, DAIRY, File("m.csv", f"offer,time,power_kw\n{rows}".encode()))
    metered = money.delivered_relief(square.platform, GRID, DAY.date)
    assert [(each.marketplace, each.delivered[72]) for each in metered] == [(None, 4), ("street", 4)]
    assert results.list_reliefs(square.platform, Party("other", Role.GRID_OPERATOR), DAY.date) == []
    with pytest.raises(ForbiddenError):
        results.list_reliefs(square.platform, DAIRY, DAY.date)
    square.turn(30)
    square.cycle.settle()
    # 2 kWh at 100 EUR/MWh, and the lump sum that only the call's second offer asked.
    assert money.list_statements(square.platform, DAIRY)[0].total.net_eur == Decimal("2.20")


@pytest.mark.parametrize(
    ("spares", "amount", "expected"),
    [(False, 3, {"roof": -3}), (True, 3, {BATTERY: -3}), (True, 7, {"roof": -3, BATTERY: -4})],
)
def test_sparing_renewables_curtails_only_what_nothing_else_can_give(open_square, spares, amount, expected):
    square = open_square(pumps="")
    assets.put_assets(*square.desk, table([asset("roof", "pv", price=0, owner="house-a")]))
    assets.set_state(*square.desk, "roof", AssetState.ACTIVE, waive=True)
    square.enrol("roof", 9000)
    marketplaces.set_rules(square.platform, GRID, "street", spare_renewables=spares)
    square.foresee(9, {48: -amount})
    square.offer([48], direction=Direction.DOWN, max_kw=5, price=300)
    square.turn(11.25)
    assert square.ordered_kw() == {seller: {48: kw} for seller, kw in expected.items()}


def test_day_ahead_relief_is_not_bought_again_and_its_calls_count_against_the_limits(open_square):
    square = open_square(**{CALLS: 1})
    bidding.put_demand(square.platform, GRID, demand(evening(4)))
    square.turn(-12)
    square.foresee(13, evening(4))
    assert (square.statuses(), square.told(COMMAND_LINE)) == ([("covered", 4)], [])
    square.foresee(16, {80: 8})
    square.turn(19.25)
    assert (square.ordered_kw(), square.statuses()[-1]) == ({"b": {80: 4}}, ("unmet", 1))


def test_the_rebound_of_a_day_ahead_call_opens_the_marketplace_where_it_overloads(open_square):
    square = open_square(pumps="a", **{"Rebound Share": 0.5, "Rebound Duration, h": 0.25})
    bidding.put_demand(square.platform, GRID, demand(evening(4)))
    square.turn(-12)
    square.foresee(14, {76: 0}, fall=5)
    square.offer([76])
    square.turn(18.25)
    assert (square.ordered_kw(), square.statuses()) == ({BATTERY: {76: 3}}, [("bought", 1)])


@pytest.mark.parametrize("name", ["battery", "renamed"])
def test_a_day_ahead_award_is_not_sold_again(open_square, name):
    square = open_square(pumps="")
    bidding.put_demand(square.platform, GRID, demand(evening(2)))
    bidding.put_offers(square.platform, DAIRY, battery(EVENING), DAY.date)
    square.turn(-12)
    square.foresee(13, evening(9))
    square.offer(name=name, max_kw=3)
    square.turn(17.25)
    assert (square.ordered_kw(), square.statuses()) == ({f"dairy/{name}": evening(1)}, [("unmet", 4)])


def test_a_closing_does_not_wait_for_the_day_ahead_clearing_which_then_keeps_its_pause(open_square, monkeypatch):
    square = open_square(**{BLOCKING: 8})
    bidding.put_demand(square.platform, GRID, demand({0: 4}))
    square.foresee(-13, {-24: 4})
    has_started, may_end = threading.Event(), threading.Event()

    def slow(folder, time_limit_s, stopping, module):
        run_here(folder, time_limit_s, stopping, module)
        if ".day_ahead." in module:
            has_started.set()
            assert may_end.wait(60)

    monkeypatch.setattr(jobs, "run_job", slow)
    square.turn(-12, day_ahead=False)
    (trading := threading.Thread(target=square.cycle.trade)).start()
    try:
        assert has_started.wait(60)
        square.turn(-6.75, day_ahead=False)
        assert square.ordered_kw(day=DAY.shifted(-1)) == {"a": {72: 4}}
    finally:
        may_end.set()
        trading.join()
    assert square.ordered_kw(None) == {"b": {0: 4}}


def test_two_marketplaces_that_clear_at_once_do_not_both_buy_an_asset(square, monkeypatch):
    square.add_marketplace("upstream")
    square.foresee(13, evening(4))
    square.foresee(13, evening(8), "upstream")
    both, runs = threading.Barrier(2), []

    def together(*arguments):
        runs.append(arguments)
        is_first_try = len(runs) <= 2
        with one_solver:
            run_here(*arguments)
        if is_first_try:
            both.wait(60)

    one_solver = threading.Lock()
    monkeypatch.setattr(jobs, "run_job", together)
    square.turn(17.25)
    assert square.ordered_kw() == {"a": evening(4), "b": evening(4)}
    assert not square.kinds(GRID).count("red") and square.statuses("upstream") == [("bought", 4)]


@pytest.mark.parametrize("seed", range(2))
def test_all_markets_together_keep_every_limit(open_square, seed):
    rng = random.Random(seed)
    drawn = {CALLS: 2, TOTAL: 1.5, LONGEST: 0.75, SHORTEST: 0.5, BLOCKING: 0.5}
    square = open_square(**{column: value for column, value in drawn.items() if rng.random() < 0.7})
    square.add_marketplace("upstream")
    marketplaces.set_rules(*square.desk, "upstream", rng.choice(list(Method)))
    bidding.put_demand(square.platform, GRID, demand(evening(4, rng.sample(range(70, 84), 3))))
    if is_on_time := seed % 2:
        square.turn(-12)
    for name in ("street", "upstream"):
        square.foresee(15, {step: rng.choice([0, 4, 8]) for step in range(72, 84)}, name)
    for step in range(69, 82):
        square.turn(step / 4, day_ahead=bool(is_on_time or step > 72))
    assert square.ordered_kw() and square.store.days.stages(DAY.date)["clear"].outcome == "done"
    for name, by_step in square.ordered_kw(None).items():
        assert list(broken_restrictions(square.store.contracts.named(name).asset.restrictions, calls_of(by_step))) == []
        assert set(by_step.values()) == {4}
    assert not {"open", "clearing", "clearing_failed"} & dict(square.statuses() + square.statuses("upstream")).keys()
