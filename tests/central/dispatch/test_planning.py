from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from central.assets.kinds import AssetKind
from central.dispatch.planning import next_schedule, to_calls
from protocol.day import STEP, DeliveryDay
from protocol.messages import Action
from tests.support.platforms.centre import DAY, NOW, orders

KINDS = {"pv-1": AssetKind.PV, "hp-1": AssetKind.HEAT_PUMP}


def plan(previous, steps, day=DAY, now=NOW):
    return next_schedule("gw-1", previous, day, to_calls(day, orders("hp-1", steps), KINDS), now)


def test_each_kind_gets_its_action_and_its_limits_in_watts():
    pv, pump = to_calls(DAY, orders("pv-1", [49], 3.0) + orders("pv-1", [48], 5.9996) + orders("hp-1", [70]), KINDS)
    assert (pv.action, pv.start, pv.limits_w) == (Action.CAP_FEED_IN, DAY.time_of(48), (6000, 3000))
    assert (pump.action, pump.limits_w) == (Action.CAP_CONSUMPTION, (0,))


@given(st.lists(st.integers(0, 99), unique=True))
def test_calls_are_the_longest_runs_also_on_a_long_day(steps):
    day = DeliveryDay(date(2026, 10, 25))
    calls = to_calls(day, orders("hp-1", steps), KINDS)
    assert [day.step_of(c.start + n * STEP) for c in calls for n in range(len(c.limits_w))] == sorted(steps)
    assert not {call.end for call in calls} & {call.start for call in calls}


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [(orders("hp-2", [1]), "not registered"), (orders("hp-1", [96]), "step 96"), (orders("hp-1", [1, 1]), "twice")],
)
def test_a_wrong_order_is_refused(wrong, reason):
    with pytest.raises(ValueError, match=reason):
        to_calls(DAY, wrong, KINDS)


def test_only_a_changed_call_gets_a_new_id():
    first = plan(None, [10, 20])
    second = plan(first, [10, 20, 21])
    assert [a.id == b.id for a, b in zip(first.calls, second.calls, strict=True)] == [True, False]
    assert second.version > first.version


@pytest.mark.parametrize("now", [NOW, DAY.time_of(15), DAY.end])
def test_the_same_calls_make_no_new_version(now):
    assert plan(plan(None, [10, 20]), [20, 10], now=now) is None


def test_running_and_coming_calls_of_other_days_stay():
    tomorrow = DAY.shifted(1)
    schedule = plan(plan(None, [10, 20, 21, 30]), [5], tomorrow, now=DAY.time_of(21))
    assert [call.start for call in schedule.calls] == [DAY.time_of(20), DAY.time_of(30), tomorrow.time_of(5)]


def test_a_cancellation_outlasts_what_it_cancels():
    far = DAY.shifted(30)
    first = plan(None, [95], far)
    cancellation = plan(first, [], far)
    assert cancellation.calls == ()
    assert cancellation.expires_at >= first.calls[0].end


def test_after_a_lost_store_the_version_still_rises_and_cancels():
    before = plan(plan(None, [10]), [95])
    after = plan(None, [], now=NOW + timedelta(seconds=1))
    assert after.version > before.version
    assert after.expires_at >= before.calls[0].end
