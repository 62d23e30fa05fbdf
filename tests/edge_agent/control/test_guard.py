"""The owner's limits, held against what really happened."""

from datetime import timedelta

import pytest

from edge_agent.control.guard import LEAD, Guard
from edge_agent.schedule.timetable import Commitment, Timetable
from protocol.messages import Cause
from tests.edge_agent.gateway import BLOCKED, NORMAL, at, block, cap, config


@pytest.fixture
def switched(relay, clock):
    """When the relay was switched."""
    moments = []
    relay.after_write = lambda: moments.append(clock.moment)
    return moments


def test_a_release_is_staggered_after_the_call_if_the_limits_have_room_and_else_before(rig, switched):
    rig.start("max_call_h = 0.5", "stagger_s = 120").order(block(0, 0.25), block(0.5, 0.5))
    rig.run(1.25)
    offset = switched[1] - at(0.25)
    assert LEAD < offset < timedelta(seconds=120)
    assert switched == [at(0), at(0.25) + offset, at(0.5), at(1) - offset]
    assert not any(each.shortfall for each in rig.readings("hp-1"))


def test_a_staggered_release_leaves_the_pause_before_the_next_call_whole(rig, switched):
    rig.start("blocking_h = 0.25", "stagger_s = 120").order(block(0, 0.25), block(0.5, 0.25))
    rig.run(0.6)
    assert switched[1] < at(0.25) and switched[2] == at(0.5)


def test_a_fleets_releases_spread_over_the_whole_stagger(rig):
    agent, call = rig.start().agent, block(0, 1)
    timetable, delays_s = Timetable([Commitment(call, call.start, call.end)]), []
    for number in range(600):
        settings = config().model_copy(update={"gateway": f"gw-{number}"})
        guard = Guard(settings, settings.assets[1], timetable, agent.ledger, agent.store, agent.time, lambda: None)
        delays_s.append((guard.rule(None).order.until - call.end).total_seconds())
    assert all(70 < sum(start <= delay_s < start + 10 for delay_s in delays_s) < 130 for start in range(0, 60, 10))


def test_the_pause_counts_from_a_release_that_came_late(rig, switched, clock):
    rig.start("blocking_h = 0.5").order(block(0, 0.25), block(0.75, 0.75))
    clock.moment = at(0.6)
    rig.start("blocking_h = 0.5").run(1.25)
    assert switched == [at(0), at(0.6), at(1.1)]
    assert rig.readings("hp-1")[-2].shortfall.detail == "the owner's pause is not over"


def test_an_overrun_comes_off_the_days_hours(rig, switched, clock):
    rig.start("max_hours_per_day = 1").order(block(0, 0.25), block(1, 0.75))
    clock.moment = at(0.75)
    rig.start("max_hours_per_day = 1").run(1.75)
    assert switched == [at(0), at(0.75), at(1), at(1.25) - LEAD]
    assert rig.readings("hp-1")[-1].shortfall.detail == "the day's 1 h are used up"


@pytest.mark.parametrize(
    ("limits", "then"), [("", BLOCKED), ("blocking_h = 1", NORMAL), ("max_calls_per_day = 1", NORMAL)]
)
def test_after_a_stop_a_call_goes_on_only_if_the_limits_allow_another_block(rig, relay, limits, then):
    rig.start(limits).order(block(0, 1))
    rig.run(0.1)
    rig.agent.release()
    rig.run(0.12)
    assert relay.closed == NORMAL
    rig.start(limits)
    assert relay.closed == then


def test_a_limit_that_was_edited_holds_for_calls_accepted_before(rig, switched, bench):
    rig.start().order(block(0, 2))
    rig.start("quiet_hours = ['0:15-7:00']").run(0.5)
    assert switched == [at(0), at(0.25) - LEAD]


def test_an_opt_out_releases_refuses_outlasts_a_restart_and_ends(rig, relay, inverter):
    calls = (block(0, 2), cap(0, *[5000] * 8))
    rig.start(timing="stagger_s = 300").order(*calls)
    rig.agent.opt_out(["hp-1"], 1800)
    rig.run_for(0)
    assert (relay.closed, inverter["WMaxLimPct"]) == (NORMAL, 6250)
    told = rig.status("hp-1").unavailable
    assert (told.cause, told.until) == (Cause.OPTED_OUT, at(0.5))
    rig.start().run(0.25)
    assert rig.order(block(0.25, 0.25), block(0.5, 0.25)) == ["the owner has opted out", None]
    rig.run(0.51)
    assert (relay.closed, rig.status("hp-1").unavailable) == (BLOCKED, None)


def test_a_cold_or_unknown_room_releases_until_it_is_clearly_warm_again(rig):
    agent, call, temperatures_c = rig.start().agent, block(0, 1), [19, 18, 18.4, 18.6, 18.1, None]
    asset = config().assets[1]
    asset = asset.model_copy(update={"limits": asset.limits.model_copy(update={"min_temperature_c": 18})})
    timetable = Timetable([Commitment(call, call.start, call.end)])
    guard = Guard(config(), asset, timetable, agent.ledger, agent.store, agent.time, iter(temperatures_c).__next__)
    rulings = [guard.rule(None) for _ in temperatures_c]
    assert [bool(each.order) for each in rulings] == [True, False, False, True, True, False]
    assert {each.shortfall.cause for each in rulings if not each.order} == {Cause.TEMPERATURE}
