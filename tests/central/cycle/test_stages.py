"""The cycle, turned by hand, with a real broker and store. The clearing runs in this process, for speed."""

import pytest

import flexclear
from central.cycle.stages import RETRY_AFTER, Cycle
from central.formats.writing import write_files
from central.market.order import AssetState
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import assets, gateways, money, results
from central.operations.parties import list_notices
from central.platform.refusals import ConflictError
from central.procurement import jobs
from central.procurement.day_ahead import bidding, job
from protocol.messages import FieldTest
from tests.support.files.cases import BLOCKING, LONGEST, asset
from tests.support.platforms.centre import dump
from tests.support.platforms.street import BATTERY, DAIRY, DAY, EVENING, GRID, at, battery, demand, table


def test_each_stage_runs_at_its_time_once_and_a_past_day_clears_again(street, tmp_path):
    seen = []
    for hours in (-15.1, -15, -12.5, -12, 24, 30):
        street.turn(hours)
        seen.append(list(street.stages())[sum(map(len, seen)) :])
    assert seen == [[], ["weather"], ["pool"], ["gate", "clear", "dispatch"], ["watch"], ["settle"]]
    assert (street.counted(), street.a.steps(), street.told()) == ({"a": [*EVENING]}, [*EVENING], "all demand is met")
    before = dump(tmp_path / "platform/platform.db")
    street.cycle = Cycle(street.platform, street.dispatcher)
    street.turn(30, silent=street.gateways)
    assert dump(tmp_path / "platform/platform.db") == before

    write_files(tmp_path / "day", results.export_day(street.platform, COMMAND_LINE, DAY.date))
    case = flexclear.load_case(tmp_path / "day")
    then = flexclear.read_result(case, tmp_path / "day/result")
    assert (flexclear.verify(case, then), flexclear.clear(case).calls) == ([], then.calls)
    assert street.store.days.stages(DAY.date)["gate"].inputs.keys() >= {"demand.json", "baselines.csv", "assets.csv"}


def test_the_gate_freezes_bids_and_baselines(street):
    street.turn(-12)
    with pytest.raises(ConflictError, match="closed at 2027-03-15T12:00"):
        bidding.put_offers(street.platform, DAIRY, battery(EVENING), DAY.date)
    street.b.expect(power_w=-9000)
    street.a.tell(unavailable={"cause": "opted_out", "detail": "out"})
    street.turn(-11)
    assert {(order.seller, order.baseline_kw) for order in street.store.orders.of_day(DAY.date)} == {
        ("a", -4),
        ("b", -4),
    }


def test_a_refusal_is_replaced_and_the_grid_operator_hears_what_stays_unmet(street):
    street.a.refusal = street.b.refusal = "the owner's pause"
    street.turn(-12)
    assert (street.counted(), street.a.steps(), street.b.steps()) == ({BATTERY: [*EVENING]}, [], [])
    assert street.told() == "not all demand is met: current at feeder / cable lacks up to 1 A at 18:00-19:00"
    assert "its gateway refused: the owner's pause" in street.told(Party("house-a", Role.OWNER))


@pytest.mark.parametrize("where", ["gateway", "platform", "suspension"])
def test_an_opt_out_mid_call_is_withdrawn_and_replaced_for_the_steps_ahead(street, where):
    street.turn(-12)
    street.turn(18.3)
    if where == "gateway":
        street.a.tell(unavailable={"cause": "opted_out", "detail": "out"})
    elif where == "platform":
        assets.opt_out(street.platform, Party("house-a", Role.OWNER), "a", hours=2)
    else:
        assets.set_state(street.platform, COMMAND_LINE, "a", AssetState.SUSPENDED)
    street.turn(18.3)
    assert (street.counted(), street.a.steps(), street.b.steps()) == ({"a": [72], "b": [74, 75]}, [], [74, 75])
    assert street.told().endswith("lacks up to 4 A at 18:15-18:30")


@pytest.mark.parametrize("trouble", ["silent", "unanswered", "device_fault"])
def test_a_doubtful_gateway_keeps_its_call_and_gets_a_stand_in_only_shortly_before(street, trouble):
    street.a.answers = trouble != "unanswered"
    street.turn(-12)
    if trouble == "device_fault":
        street.a.tell(unavailable={"cause": trouble, "detail": "it answers wrongly"})
    silent = [street.a] * (trouble == "silent")
    street.turn(15, silent)
    assert street.counted() == {"a": [*EVENING]}
    street.turn(16.5, silent)
    assert (street.counted(), street.told()) == ({"b": [*EVENING]}, "all demand is met")
    assert {call.asset for call in street.store.monitoring.asset_calls(DAY.date)} == {"a", "b"}


def test_under_delivery_is_topped_up_penalised_and_lowers_the_next_offer(street):
    street.turn(-12)
    street.clock.moment = at(18.25)
    street.a.report({72: -3000})
    street.turn(18.26)
    assert [order.counted_share for order in street.store.orders.of_day(DAY.date, seller="a")] == [1, 0.2, 0.2, 0.2]
    assert street.b.steps() == [74, 75]
    street.clock.moment = at(19)
    street.a.report(dict.fromkeys(EVENING, -3000))
    later = DAY.shifted(2)
    street.a.expect(later)
    bidding.put_demand(street.platform, GRID, demand({40: 1}, later))
    street.turn(30)
    street.turn(36)
    assert 0.25 * 4 < street.store.orders.of_day(later.date)[0].power_kw < 0.9 * 4


@pytest.mark.parametrize("change", ["revoked", "moved"])
def test_an_asset_that_is_lost_between_pool_and_gate_is_not_counted_on(street, change):
    street.turn(-12.5)
    if change == "revoked":
        gateways.revoke(street.platform, COMMAND_LINE, "gw-a")
        street.gateways.remove(street.a)
    else:
        assets.put_assets(street.platform, COMMAND_LINE, table([asset("a", gateway="gw-b", owner="house-a")]))
        assets.set_state(street.platform, COMMAND_LINE, "a", AssetState.ACTIVE, waive=True)
    street.turn(-12)
    assert street.counted() == {"b": [*EVENING]}


@pytest.mark.parametrize("heard_at_h", [20, 29])
def test_an_opt_out_that_the_centre_hears_of_only_afterwards_is_not_penalised(street, heard_at_h):
    street.turn(-12)
    street.clock.moment = at(heard_at_h)
    street.a.report({72: 0})
    street.a.report(dict.fromkeys(EVENING[1:], -4000), shortfall={"cause": "opted_out", "detail": "out"})
    street.turn(heard_at_h)
    street.turn(30)
    assert [line.step for line in money.list_lines(street.platform, COMMAND_LINE, DAY.date)] == [72]
    assert any(notice.text.endswith("4 A at 18:15-19:00") for notice in list_notices(street.platform, GRID))


@pytest.mark.parametrize(("hours", "steps"), [(1, [*EVENING]), (30.5, [74, 75]), (None, None)])
def test_an_asset_stands_in_once_its_own_opt_out_is_over(street, hours, steps):
    street.turn(-12)
    for name, lasts_h in (("b", hours), ("a", None)):
        assets.opt_out(street.platform, COMMAND_LINE, name, lasts_h)
    street.turn(-12)
    assert street.counted().get("b") == steps
    street.turn(-11.7)
    assets.opt_in(street.platform, COMMAND_LINE, "b")
    street.turn(-11.4)
    assert (sorted(street.counted()["b"]), street.told()) == ([*EVENING], "all demand is met")


def test_the_pause_carries_over_midnight_for_assets_and_offers(open_street):
    street, after = open_street(**{BLOCKING: 1, LONGEST: 2}), DAY.shifted(1)
    for day, steps in ((DAY, [94, 95]), (after, range(6))):
        bidding.put_demand(street.platform, GRID, demand(dict.fromkeys(steps, 7), day))
        bidding.put_offers(street.platform, DAIRY, battery(steps, day, **{BLOCKING: 0.5}), day.date)
    street.a.expect(after)
    street.clock.moment = at(-15)
    street.b.expect(power_w=0)
    street.turn(-12)
    street.turn(12)
    assert street.counted(after) == {"a": [4, 5], BATTERY: [2, 3, 4, 5]}


@pytest.mark.parametrize(("back_at_h", "steps"), [(3, [*EVENING]), (18.3, [74, 75]), (40, None)])
def test_after_downtime_it_buys_what_can_still_be_delivered(street, back_at_h, steps):
    street.turn(back_at_h)
    assert street.counted().get("a") == steps
    assert street.stages()["clear"] == ("done" if steps else "skipped")
    assert steps or "nothing was bought" in street.told()


def test_steps_that_begin_during_the_search_are_not_bought_and_are_told_as_unmet(street, monkeypatch):
    def slow(folder, *_):
        job.clear_round(folder)
        street.clock.moment = at(18.3)

    monkeypatch.setattr(jobs, "run_job", slow)
    street.turn(17.9)
    assert street.counted() == {"a": [74, 75]}
    assert [notice.text[-11:] for notice in list_notices(street.platform, GRID)] == ["18:00-18:30"]


def test_a_failed_clearing_is_told_and_tried_again(street, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(job, "clear_round", lambda _: 1 / 0)
        street.turn(-12)
    street.turn(-11.99)
    assert (street.stages()["clear"], street.cycle.trouble()) == ("failed", "the stage clear of 2027-03-16 failed")
    assert "the stage clear failed" in street.told(COMMAND_LINE)
    street.turn(-12 + RETRY_AFTER.total_seconds() / 3600)
    assert (street.counted(), street.cycle.trouble()) == ({"a": [*EVENING]}, None)


def test_two_days_whose_replacement_fails_each_wait_before_the_next_try(street, monkeypatch):
    tomorrow, tried = DAY.shifted(1), []
    street.turn(-12)
    bidding.put_demand(street.platform, GRID, demand({4: 1}, tomorrow))
    street.turn(12)
    for day in (DAY, tomorrow):
        street.store.orders.mark_pending(day.date, "replacement")
    monkeypatch.setattr(job, "clear_round", lambda folder: tried.append(folder) or 1 / 0)
    for _ in range(5):
        street.cycle.replace()
    assert len(tried) == 2


def test_what_a_gateway_says_shapes_the_offer_and_its_nonsense_spoils_no_case(street):
    street.a.tell(levels_w=[1000], lowest_w=1000, quiet_hours=["18:00-18:30"])
    street.clock.moment = at(-15)
    street.b.expect(power_w=900_000_000)
    bidding.put_offers(street.platform, DAIRY, battery(EVENING, Node="1,5", **{"Price+": 1.234}), DAY.date)
    street.turn(-12)
    assert [(o.seller, o.step, o.power_kw, o.limit_kw) for o in street.store.orders.of_day(DAY.date)] == [
        ("a", 74, 3, 1),
        ("a", 75, 3, 1),
    ]


def test_limits_that_only_the_gateway_holds_are_kept_by_the_market_too(street):
    street.a.tell(limits={"max_call_h": 0.5, "blocking_h": 1})
    street.turn(-12)
    assert (len(street.counted()["a"]), street.told()) == (2, "all demand is met")


@pytest.mark.parametrize("outcome", ["passed", "failed"])
def test_a_passed_field_test_prequalifies(street, outcome):
    assets.put_assets(street.platform, COMMAND_LINE, table([asset("new", gateway="gw-a", owner="house-a")]))
    trial = {"limit_w": 0, "power_w": 0, "delivered_w": 2000, "reaction_s": 5, "outcome": outcome}
    fields = {"action": "cap_consumption", "before_w": -2000, "after_w": -2000, "released": True}
    street.a.say(FieldTest, asset="new", trials=[trial], **fields)
    street.turn(-16)
    assert street.store.contracts.named("new").state == ("prequalified" if outcome == "passed" else "registered")
