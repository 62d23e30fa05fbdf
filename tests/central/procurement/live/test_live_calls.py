"""Live trades as calls: dispatched, settled, and counted together with the other markets."""

from decimal import Decimal
from types import SimpleNamespace

import pytest

from central.cycle.stages import Cycle
from central.market.live import OrderTerms
from central.market.order import AssetState
from central.market.party import COMMAND_LINE
from central.operations import assets, gateways, meter_data, money, parties
from central.platform.refusals import ConflictError, NotFoundError
from central.platform.uploads import File
from central.procurement import jobs
from central.procurement.day_ahead import bidding
from central.procurement.traffic_light import marketplaces
from protocol.messages import AssetBaseline
from tests.central.conftest import run_here
from tests.support.files.cases import BLOCKING, CALLS, SHORTEST, TOTAL, asset
from tests.support.platforms.floor import HOUSE_A, HOUSE_B, LINES, Floor
from tests.support.platforms.street import DAIRY, DAY, EVENING, GRID, at, battery, demand, table


def test_a_trade_becomes_a_signed_schedule_and_then_a_statement_line(open_street):
    street = open_street()
    floor, noon = Floor(street.platform), [48, 49]
    marketplaces.prequalify(street.platform, COMMAND_LINE, "street", DAIRY.name, "n")
    street.turn(9)
    floor.offer_asset("noon", noon, HOUSE_B, price=120, asset="b")
    floor.requests(noon, price=300)
    legs = [{"start": at(12), "direction": "up", "power_kw": 10, "price_eur_mwh": 80, "baseline_kw": -10}]
    floor.submit(DAIRY, OrderTerms(id="u", side="offer", node="n", unit="cooler", legs=legs))
    floor.request("more", 48, kw=10)
    street.turn(9.1)
    # The gateway lists only what came under the centre's signature.
    assert street.b.steps() == noon
    street.clock.moment = at(13)
    street.b.report(dict.fromkeys(noon, 0))
    metered = File("m.csv", b"offer,time,power_kw\ncooler,2027-03-16 12:00,0\n")
    assert meter_data.put_meter_data(street.platform, DAIRY, metered).warnings == ()
    street.turn(31)
    net_eur = {
        who: money.get_statement(street.platform, who, who.name, "2027-03").total.net_eur
        for who in (HOUSE_B, DAIRY, GRID)
    }
    assert net_eur == {HOUSE_B: Decimal("0.24"), DAIRY: Decimal("0.20"), GRID: Decimal("0.44")}


def want_day_ahead(floor, kw=4):
    bidding.put_demand(floor.platform, GRID, demand(dict.fromkeys(EVENING, kw)))


def test_a_day_ahead_call_counts_against_live_offers(open_floor):
    floor = open_floor(**{CALLS: 2, BLOCKING: 1, TOTAL: 2, SHORTEST: 0.5})
    floor.offer_asset("before", [72, 73])
    want_day_ahead(floor)
    floor.square.turn(-11)
    assert floor.square.ordered_kw("day_ahead") == {"a": dict.fromkeys(EVENING, 4)}
    floor.requests([72, 73, 40, 41])
    assert floor.states(HOUSE_A) == {"before": "dropped"}
    for steps, words in (
        ([75, 76], "nothing to give at 18:45"),
        ([79, 80], "nothing to give at 19:45"),
        ([40], "shortest allowed"),
        (range(40, 45), "at most 1 h a day"),
        ([30, 31, 40, 41], "at most 1 a day"),
    ):
        with pytest.raises(ConflictError, match=words):
            floor.offer_asset("no", steps)
    assert floor.offer_asset("yes", [40, 41]).state == "filled"
    with pytest.raises(ConflictError, match="at most 0 a day"):
        floor.offer_asset("no", [10, 11])


@pytest.mark.parametrize("market", ["day_ahead", "yellow"])
def test_a_live_call_counts_against_a_later_clearing(open_floor, market):
    floor = open_floor(**{CALLS: 1})
    floor.offer_asset("morning", [40])
    floor.request("r", 40)
    if market == "day_ahead":
        want_day_ahead(floor)
    else:
        floor.square.foresee(13, dict.fromkeys(EVENING, 4))
    floor.square.turn(-11 if market == "day_ahead" else 17.25)
    assert floor.square.ordered_kw(market) == {"b": dict.fromkeys(EVENING, 4)}


def test_offers_that_become_possible_at_once_share_the_limits_also_over_midnight(open_floor):
    floor, today = open_floor(**{BLOCKING: 1}), DAY.shifted(-1)
    floor.set_points({0: 50})
    floor.set_points({95: 50}, day=today)
    floor.request("today", 95, day=today)
    floor.request("tomorrow", 0, kw=8)
    floor.offer_asset("first", [95], day=today)
    floor.offer_asset("next", [0])
    for name in ("one", "same"):
        floor.offer_asset(name, [0], HOUSE_B, asset="b")
    floor.network(LINES.format(100))
    assert floor.states(HOUSE_A) == {"first": "filled", "next": "dropped"}
    assert floor.states(HOUSE_B) == {"one": "filled", "same": "dropped"}


def test_pv_sells_its_levels_and_only_what_is_left_below_a_cap(floor):
    assets.put_assets(*floor.square.desk, table([asset("roof", "pv", owner="house-a")]))
    assets.set_state(*floor.square.desk, "roof", AssetState.ACTIVE, waive=True)
    floor.square.enrol("roof", 8000)
    floor.request("r", kw=20, way="down")
    for cap_percent in (60, 30):
        floor.offer_asset(f"cap-{cap_percent}", [72], asset="roof", way="down", cap_percent=cap_percent)
    assert floor.fills(HOUSE_A) == [("cap-60", "2", "100"), ("cap-30", "3", "100")]
    (call,) = floor.store.monitoring.asset_calls(DAY.date)
    assert (call.power_kw, call.limit_kw) == (-5, 3)


def report_baseline(floor, power_w):
    floor.store.metering.put_baselines([AssetBaseline(asset="a", power_w=[power_w] * 96)], DAY.start, at(-15))


def fall_silent(floor):
    floor.clock.moment = at(0)
    Cycle(floor.platform, SimpleNamespace(connected_since=at(-16)))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda floor: assets.opt_out(floor.platform, HOUSE_A, "a", None), "opted out"),
        (lambda floor: assets.set_state(*floor.square.desk, "a", AssetState.SUSPENDED), "suspended"),
        (lambda floor: gateways.revoke(*floor.square.desk, "gw-a"), "revoked"),
        (fall_silent, "silent"),
        (lambda floor: report_baseline(floor, -3999), "has changed"),
        (lambda floor: report_baseline(floor, -4500), "has changed"),
    ],
)
def test_an_asset_that_cannot_keep_its_offer_does_not_trade(floor, change, reason):
    floor.offer_asset("o", [72])
    change(floor)
    assert floor.request("r").state == "standing"
    assert reason in floor.square.told(HOUSE_A)[0].data["reason"]
    if reason != "has changed":
        with pytest.raises(ConflictError):
            floor.offer_asset("again", [72])


def test_an_ended_asset_no_longer_shows_its_payee_the_market(floor):
    floor.request("r")
    assets.set_state(*floor.square.desk, "a", AssetState.ENDED)
    assert floor.depth(HOUSE_B)
    with pytest.raises(NotFoundError):
        floor.depth(HOUSE_A)


def test_the_buyer_hears_of_a_trade_that_is_withdrawn(floor):
    floor.offer_asset("o", [72])
    floor.request("r")
    assets.opt_out(floor.platform, HOUSE_A, "a", None)
    assert "at n is withdrawn: +4 kW at 18:00" in parties.list_notices(floor.platform, GRID)[0].text


def test_a_unit_does_not_sell_twice_nor_without_prequalification(floor):
    for name, step in (("same", 72), ("other", 40)):
        floor.offer(name, [step])
    bidding.put_offers(floor.platform, DAIRY, battery(EVENING), DAY.date)
    want_day_ahead(floor, 11)
    floor.square.turn(-11)
    assert floor.states(DAIRY) == {"same": "dropped", "other": "standing"}
    marketplaces.revoke_prequalification(*floor.square.desk, "street", DAIRY.name, "n")
    floor.requests([40, 72])
    assert floor.trades() == []


def test_live_trades_cannot_keep_the_day_ahead_market_from_booking(floor, monkeypatch):
    steps = iter(range(3))

    def run_beside_a_trade(*arguments):
        run_here(*arguments)
        if (step := next(steps, None)) is not None:
            floor.offer_asset(f"o{step}", [72 + step])
            floor.requests([72 + step])

    monkeypatch.setattr(jobs, "run_job", run_beside_a_trade)
    want_day_ahead(floor)
    floor.clock.moment = at(-11)
    floor.square.cycle.trade()
    assert floor.square.ordered_kw("day_ahead") == {}
    floor.square.cycle.replace()
    assert floor.square.ordered_kw(None) == {"a": dict.fromkeys(EVENING, 4)}
    assert floor.square.ordered_kw("day_ahead") == {"a": {75: 4}}


def test_a_closing_restarts_twice_for_live_trades_and_then_goes_without_those_sellers(floor, monkeypatch):
    steps = []

    def run_beside_a_trade(*arguments):
        run_here(*arguments)
        steps.append(step := 84 + 2 * len(steps))
        floor.offer_asset(f"o{step}", [step])
        floor.requests([step])

    floor.square.foresee(13, dict.fromkeys(EVENING, 8))
    monkeypatch.setattr(jobs, "run_job", run_beside_a_trade)
    floor.square.turn(17.25)
    assert floor.square.ordered_kw("live") == {"a": {84: 4, 86: 4, 88: 4}}
    assert floor.square.ordered_kw("yellow") == {"b": dict.fromkeys(EVENING, 4)}
    assert floor.square.statuses() == [("unmet", 4)]


def test_adjacent_trades_are_each_settled_by_the_baseline_that_they_were_sold_with(floor):
    floor.requests([72, 73])
    nominated = {"start": at(18), "direction": "up", "power_kw": 4, "price_eur_mwh": 1, "baseline_kw": -4}
    floor.submit(DAIRY, OrderTerms(id="a", side="offer", node="n", unit="u", legs=[nominated]))
    floor.offer("b", [73], unit="u")
    floor.square.turn(-11)
    floor.clock.moment = at(20)
    rows = "".join(f"u,{DAY.local_time_of(step).isoformat()},{-4 * (step < 72)}\n" for step in range(66, 74))
    meter_data.put_meter_data(floor.platform, DAIRY, File("m.csv", f"offer,time,power_kw\n{rows}".encode()))
    floor.clock.moment = at(31)
    floor.square.cycle.settle()
    assert money.get_statement(floor.platform, DAIRY, "dairy", "2027-03").total.delivered_kwh == 2
