from collections import Counter
from datetime import date, timedelta
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.schedule.admission import judge
from edge_agent.schedule.timetable import Timetable
from protocol.day import DeliveryDay
from protocol.messages import Action
from tests.edge_agent.gateway import DAY, at, block, cap, config


class Judge:
    def __init__(self, limits=""):
        self.assets, self.commitments = config(limits=limits).assets, ()

    def __call__(self, now_h, *calls, day=DAY):
        """The reason for each call; None if it was accepted."""
        verdict = judge(calls, self.commitments, self.assets, {}, at(now_h, day), DAY.timezone)
        assert [each.call_id for each in verdict.decisions] == [call.id for call in calls]
        assert all(each.accepted == (each.reason is None) for each in verdict.decisions)
        self.commitments = verdict.commitments
        return [each.reason for each in verdict.decisions]


@pytest.mark.parametrize(
    ("limits", "fine", "bad", "reason"),
    [
        ("", [cap(10, 0, 3000)], block(10, 1, asset="hp-9"), "no such asset"),
        ("", [], block(10, 1, action=Action.CAP_FEED_IN), "cannot do cap_feed_in"),
        ("", [], block(10, 1, asset="pv-1"), "cannot do cap_consumption"),
        ("", [], block(10, 1, limits_w=(0, 4200)), "no level of 4200 W"),
        ("", [block(10, 1), cap(10, 0)], block(10.75, 0.5), "overlaps"),
        ("", [], block(-1, 1), "already over"),
        ("", [block(5, 2)], block(10, 2.25), "at most 2 h"),
        ("", [block(23, 1)], block(24, 1.25), "would last 2.25 h"),
        ("quiet_hours = ['22:00-6:00']", [block(6, 1), block(21, 1)], block(29.75, 1), "quiet hours"),
        ("min_call_h = 0.5", [block(5, 0.5)], block(10, 0.25), "at least 0.5 h"),
        ("min_call_h = 0.5", [], block(-0.75, 1), "at least 0.5 h"),
        ("blocking_h = 2", [block(20, 1), block(23, 0.75)], block(25.5, 1), "pause between calls would be 1.75 h"),
        ("max_calls_per_day = 2", [block(1, 1), block(3, 1), block(25, 1)], block(5, 1), "would have 3 calls"),
        ("max_calls_per_day = 0", [], block(5, 1), "allows 0 a day"),
        ("max_hours_per_day = 2", [block(22.5, 2), block(26, 1.5)], block(30, 0.25), "2026-01-16 would have 2.25 h"),
    ],
)
def test_each_call_is_accepted_or_refused_with_its_reason(limits, fine, bad, reason):
    decide = Judge(limits)
    refusal, *others = decide(0, bad, *fine)
    assert reason in refusal
    assert others == [None] * len(fine)
    assert {each.call for each in decide.commitments} == set(fine)


@pytest.mark.parametrize(
    ("limits", "reason"),
    [("max_calls_per_day = 1", "2 calls"), ("max_hours_per_day = 2.5", "3 h of calls"), ("blocking_h = 3", "pause")],
)
def test_a_call_that_was_carried_out_counts_though_no_longer_listed(limits, reason):
    decide = Judge(limits)
    decide(0, block(1, 2))
    decide(4)
    assert reason in decide(4.5, block(5, 1))[0]


def test_a_call_cancelled_before_its_start_does_not_count():
    decide = Judge("max_calls_per_day = 1")
    decide(0, block(1, 2))
    assert decide(0.5, block(5, 1)) == [None]


def test_a_withdrawn_call_counts_until_it_was_withdrawn():
    decide = Judge("blocking_h = 1")
    decide(0, block(1, 2))
    decide(1.1)
    assert Timetable(decide.commitments).target("hp-1", at(1.1)) is None
    assert "pause" in decide(1.2, block(1, 2))[0]
    assert "pause" in decide(1.2, block(2, 1))[0]
    assert decide(1.2, block(2.25, 1)) == [None]


def test_a_running_call_can_be_extended_only_up_to_the_longest_call():
    decide = Judge("blocking_h = 2, max_calls_per_day = 1")
    decide(0, block(23, 1))
    assert decide(23.6, block(23.5, 1.5)) == [None]
    assert "at most 2 h" in decide(24.6, block(24.5, 0.75))[0]


def test_a_call_listed_again_stays_accepted_and_stays_one_commitment():
    decide, call = Judge("min_call_h = 2, max_calls_per_day = 1"), block(1, 2)
    assert [decide(now_h, call) for now_h in (0, 1.3, 2.9, 3.1)] == [[None]] * 4
    assert [(each.start, each.end) for each in decide.commitments] == [(at(1), at(3))]


def test_a_call_of_just_the_minimum_may_arrive_a_moment_late():
    assert Judge("min_call_h = 0.5")(1.01, block(1, 0.5)) == [None]


def test_a_new_call_cannot_push_out_a_promised_one():
    decide = Judge("blocking_h = 2")
    decide(0, block(10, 1))
    new, promised = decide(1, block(8, 1), block(10, 1))
    assert ("pause" in new, promised) == (True, None)


def test_the_long_day_in_autumn_is_one_day():
    day = DeliveryDay(date(2026, 10, 25))
    reasons = Judge("max_calls_per_day = 1")(0, *(block(hour, 0.25, day) for hour in (0, 24.5, 25)), day=day)
    assert [reason is None for reason in reasons] == [True, False, True]


def test_old_calls_are_forgotten():
    decide = Judge()
    decide(0, block(1, 1))
    decide(24 * 8)
    assert decide.commitments == ()


CALLS = st.lists(st.tuples(st.integers(-4, 40), st.integers(1, 10)), max_size=5, unique=True)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 120), st.booleans(), CALLS), min_size=1, max_size=8))
def test_no_series_of_schedules_breaks_a_limit(rounds):
    decide = Judge("max_calls_per_day = 2, max_hours_per_day = 2.5, max_call_h = 1.5, blocking_h = 1")
    minute, blocked, calls = 18 * 60, [], []
    for lasts_min, keep, drawn in [*rounds, (800, True, [])]:
        new = [block((minute // 15 + offset) / 4, steps / 4) for offset, steps in drawn]
        calls = list(dict.fromkeys([*(calls if keep else []), *new]))
        decide(minute / 60, *calls)
        timetable = Timetable(decide.commitments)
        for each in range(minute, minute + lasts_min):
            blocked.append((each // 1440, timetable.target("hp-1", at(0) + timedelta(minutes=each)) is not None))
        minute += lasts_min

    runs = [(is_on, len(list(run))) for is_on, run in groupby(is_on for _, is_on in blocked)]
    assert all(length <= 90 for is_on, length in runs if is_on)
    assert all(length >= 60 for is_on, length in runs[1:-1] if not is_on)
    assert all(minutes <= 150 for minutes in Counter(day for day, is_on in blocked if is_on).values())
    assert all(count <= 2 for count in Counter(day for (day, is_on), _ in groupby(blocked) if is_on).values())
