"""The phases of a marketplace, and who learns what."""

from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal

import pytest

from central.cycle import retention
from central.market.marketplace import OfferState
from central.market.order import AssetState
from central.market.outlook import Measure
from central.market.party import COMMAND_LINE
from central.operations import assets, meter_data, money, parties
from central.platform.refusals import ConflictError, NotFoundError, RefusedError
from central.platform.uploads import File
from central.procurement import jobs
from central.procurement.day_ahead import bidding
from central.procurement.traffic_light import marketplaces, tendering
from protocol.faults import InputError
from tests.central.conftest import run_here
from tests.support.platforms.centre import dump
from tests.support.platforms.square import MILL, Square, evening
from tests.support.platforms.street import BATTERY, DAIRY, DAY, EVENING, GRID, at, demand, outlook, yellow_terms

REAL_JOB = jobs.run_job


def test_green_yellow_award_signed_schedule_and_statement(open_street):
    street = open_street()
    platform = street.platform
    bidding.put_demand(platform, GRID, demand({}))
    marketplaces.add_marketplace(platform, COMMAND_LINE, "street", GRID.name)
    marketplaces.prequalify(platform, COMMAND_LINE, "street", DAIRY.name, "n")

    def phases():
        return [each.phase for each in marketplaces.list_phases(platform, GRID, "street", DAY.date)]

    street.turn(11)
    marketplaces.put_outlook(platform, GRID, "street", outlook(at(11), evening(9)))
    street.turn(11.99)
    assert (phases(), tendering.list_tenders(platform, DAIRY, "street")) == (["green"] * 4, [])
    street.turn(12)
    assert phases() == ["yellow", "green", "green", "green"]
    street.turn(13)
    (tender,) = tendering.list_tenders(platform, DAIRY, "street")
    assert (tender.start, tender.end, tender.closes_at, tender.direction) == (at(18), at(19), at(17.25), "up")
    cheap = yellow_terms(EVENING, price=80, min_kw=2, lump_sum_eur=0.25, baseline_kw=0)
    for terms in (cheap, yellow_terms(EVENING, "genset", price=900)):
        tendering.submit_offer(platform, DAIRY, "street", terms)
    street.turn(17.24)
    assert (street.counted(), street.a.steps()) == ({}, [])

    street.turn(17.25)
    assert (street.counted(), street.a.steps()) == ({"a": [*EVENING], BATTERY: [*EVENING]}, [*EVENING])
    offers = {each.terms.name: each for each in tendering.list_offers(platform, DAIRY, "street")}
    assert (offers["battery"].state, offers["genset"].state) == ("awarded", "rejected")
    assert [(each.power_kw, each.lump_sum_eur) for each in offers["battery"].awards] == [(5, 0.25), *[(5, 0)] * 3]
    assert {each.kind for each in parties.list_notices(platform, DAIRY, most=2)} == {"offer_awarded", "offer_rejected"}

    street.clock.moment = at(19.1)
    street.a.report(evening(0))
    rows = "".join(f"battery,{DAY.local_time_of(step).isoformat()},5\n" for step in EVENING)
    taken = meter_data.put_meter_data(platform, DAIRY, File("m.csv", f"offer,time,power_kw\n{rows}".encode()))
    street.turn(30)
    net_eur = {each.party: each.total.net_eur for each in money.list_statements(platform, COMMAND_LINE)}
    # 4 kWh at 40 EUR/MWh; and 5 kWh at 80, with the lump sum.
    assert net_eur == {"house-a": Decimal("0.16"), "dairy": Decimal("0.65"), "grid": Decimal("0.81")}
    assert (taken.warnings, phases()) == ((), ["yellow"] * 4)


def test_what_the_operator_solves_itself_stays_green(square):
    square.foresee(13, evening(0), measures=(Measure.TAP_CHANGER,), fall=3)
    square.turn(17.25)
    assert (square.statuses(), square.ordered_kw(), square.told(COMMAND_LINE)) == ([("free", 4)], {}, [])


def test_fewer_than_18_forecasts_change_no_phase_either_way(square):
    assert "fewer than 18" in square.foresee(13, evening(4), forecasts=17).warnings[0]
    square.turn(14)
    assert (square.statuses(), square.told(COMMAND_LINE)) == ([("too_few_forecasts", 4)], [])
    square.foresee(14, evening(4))
    assert not square.foresee(15, evening(0), forecasts=17).changed
    assert square.statuses() == [("open", 4)]


def test_a_later_outlook_resizes_a_problem_unseen_and_withdraws_it_openly(square):
    square.foresee(13, evening(4))
    square.offer()
    square.foresee(14, evening(40))
    assert square.kinds(DAIRY) == ["tender_opened"]
    assert not square.foresee(14, evening(40)).changed
    with pytest.raises(ConflictError, match="newer outlook"):
        marketplaces.put_outlook(square.platform, GRID, "street", outlook(at(13.5), evening(0)))
    square.foresee(15, evening(0))
    assert square.kinds(DAIRY)[1:] == ["tender_cancelled", "offer_rejected"]
    assert (square.kinds(GRID), square.statuses()) == (["yellow", "green"], [("free", 4)])


def test_a_provider_learns_the_same_whatever_the_size_and_one_that_cannot_help_nothing(tmp_path, in_process):
    seen = []
    for number, amount in enumerate((1, 4, 777)):
        with ExitStack() as stack:
            square = Square(tmp_path / str(number), stack)
            square.foresee(13, evening(amount))
            tenders = tendering.list_tenders(square.platform, DAIRY, "street")
            with pytest.raises(ConflictError, match="no tender"):
                square.offer(who=MILL, node="far")
            seen.append((tenders, square.told(DAIRY), square.told(MILL)))
    assert seen[0] == seen[1] == seen[2] and len(seen[0][0]) == len(seen[0][1]) == 1 and seen[0][2] == []


def test_offers_are_sealed_and_firm_from_the_closing_time_even_if_the_service_is_late(square):
    marketplaces.prequalify(*square.desk, "street", MILL.name, "n")
    square.foresee(13, evening(4))
    first, second = square.offer(), square.offer(price=10)
    assert square.offer(price=10) == second and tendering.list_offers(square.platform, MILL, "street") == []
    assert square.store.marketplaces.offer("street", first.id).state is OfferState.WITHDRAWN
    with pytest.raises(NotFoundError):
        tendering.withdraw_offer(square.platform, MILL, "street", second.id)
    tendering.withdraw_offer(square.platform, MILL, "street", square.offer(who=MILL, price=1).id)
    for faulty in ({"min_kw": 11}, {"price": -1}, {"max_kw": float("nan")}, {"name": " "}, {"min_call_h": 2}):
        with pytest.raises(RefusedError, match=r"must be|needs a name"):
            square.offer(**faulty)
    square.clock.moment = at(17.25)
    for too_late in (square.offer, lambda: tendering.withdraw_offer(square.platform, DAIRY, "street", second.id)):
        with pytest.raises(ConflictError, match="has closed"):
            too_late()
    square.turn(17.25)
    assert square.ordered_kw() == {BATTERY: evening(4)}


def test_revoking_a_prequalification_during_the_clearing_keeps_the_offer_out(square, monkeypatch):
    square.foresee(13, evening(4))
    square.offer(price=1)

    def revoking(*arguments):
        monkeypatch.setattr(jobs, "run_job", run_here)
        marketplaces.revoke_prequalification(*square.desk, "street", DAIRY.name, "n")
        run_here(*arguments)

    monkeypatch.setattr(jobs, "run_job", revoking)
    square.turn(17.25)
    assert (square.ordered_kw(), square.states()) == ({"a": evening(4)}, {"battery": "rejected"})


def test_a_shortage_is_red_with_its_remainder_and_follows_later_outlooks(square):
    square.foresee(13, {72: 8, 73: 11})
    square.turn(17.25)
    lack = {"kind": "current", "grid_part_name": "feeder", "grid_component_name": "cable", "amount": 3}
    assert square.statuses() == [("bought", 1), ("unmet", 1)]
    assert square.told(GRID)[-1].data["remainder"] == [lack | {"start": "2027-03-16T17:15:00Z"}]
    square.foresee(17.5, {73: 12})
    assert "still needed: up to +4 A at feeder / cable" in square.told(GRID)[-1].text
    square.foresee(17.75, {73: 8})
    assert square.kinds(GRID) == ["yellow", "bought", "red", "red", "green"]
    assert square.kinds(DAIRY) == ["tender_opened"]


def test_a_problem_that_comes_too_late_is_red_at_once_and_its_later_part_is_traded(square):
    square.foresee(17.5, evening(4))
    assert (square.statuses(), square.kinds(GRID)) == ([("too_late", 2), ("open", 2)], ["red", "yellow"])
    square.turn(17.75)
    assert square.ordered_kw() == {"a": {74: 4, 75: 4}}


@pytest.mark.parametrize(("program", "said"), [("raise SystemExit(3)", "code 3"), ("while True: pass", "time limit")])
def test_a_clearing_that_crashes_or_overruns_is_red(square, monkeypatch, program, said):
    def broken(folder, _, stopping, module):
        (folder / "broken.py").write_text(program)
        REAL_JOB(folder, 30 if "Exit" in program else 0.01, stopping, "broken")

    monkeypatch.setattr(jobs, "run_job", broken)
    monkeypatch.setattr(jobs, "_GRACE_S", 0.1)
    square.foresee(13, evening(4))
    square.offer()
    square.turn(17.25)
    assert (square.statuses(), square.states()) == ([("clearing_failed", 4)], {"battery": "rejected"})
    assert [each["amount"] for each in square.told(GRID)[-1].data["remainder"]] == [4] * 4
    assert said in parties.list_notices(*square.desk)[0].text


def test_a_lost_order_is_bought_again_where_there_is_time_and_else_red(square):
    square.foresee(14, evening(4, range(72, 78)))
    square.turn(17.25)
    square.clock.moment = at(18)
    assets.set_state(*square.desk, "a", AssetState.SUSPENDED)
    square.turn(18)
    assert square.statuses() == [("unmet", 4), ("open", 2)]
    square.turn(18.25)
    assert square.ordered_kw() == {"b": {76: 4, 77: 4}}
    assert square.store.orders.pending("replacement") == [] and square.cycle.trouble() is None


def test_a_restart_in_any_state_loses_nothing_and_repeats_nothing(square, monkeypatch):
    square.foresee(13, evening(6))
    square.offer()

    def stopped(*arguments):
        run_here(*arguments)
        square.cycle.stopping.set()
        raise jobs.StoppingError

    monkeypatch.setattr(jobs, "run_job", stopped)
    square.turn(17.25)
    assert (square.statuses(), square.ordered_kw()) == ([("clearing", 4)], {})
    monkeypatch.setattr(jobs, "run_job", REAL_JOB)
    square.restart()
    square.turn(18.1)
    assert square.statuses() == [("clearing_failed", 1), ("bought", 3)]
    assert square.ordered_kw() == {"a": evening(4, EVENING[1:]), BATTERY: evening(2, EVENING[1:])}
    stored = dump(square.folder / "platform.db")
    square.restart()
    square.turn(18.1)
    assert dump(square.folder / "platform.db") == stored and square.kinds(DAIRY) == ["tender_opened", "offer_awarded"]


def test_what_an_outage_has_passed_by_is_handed_over_and_later_pruned(square):
    square.foresee(13, {72: 4, 90: 4})
    square.offer([72])
    square.turn(26)
    assert (square.statuses(), square.states()) == ([("too_late", 2)], {"battery": "rejected"})
    square.clock.moment = at(24 * 402)
    retention.tidy(square.platform)
    assert (square.statuses(), square.states(), square.store.phases.quarters("street", at(0), at(24))) == ([], {}, [])


def test_a_faulty_outlook_lists_every_fault_and_stores_nothing(square):
    good = outlook(at(13), evening(4))
    text = good.content.decode().replace("17:15:00", "17:16:00").replace('"demand"', '"demnad"', 1)
    square.clock.moment = at(13)
    with pytest.raises(InputError) as refused:
        marketplaces.put_outlook(square.platform, GRID, "street", replace(good, content=text.encode()))
    first, second = refused.value.faults
    assert (first.line, second.line) == (2, 3) and "'demand'" in first.message and "quarter hour" in second.message
    with pytest.raises(RefusedError, match="check the clock"):
        marketplaces.put_outlook(square.platform, GRID, "street", outlook(at(15), evening(4)))
    assert square.statuses() == []
