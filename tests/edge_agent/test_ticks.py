from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from edge_agent.ticks import Ticks
from protocol.clock import SystemClock
from protocol.day import STEP, step_start
from tests.edge_agent.gateway import at
from tests.support.simulator import clock_from


@given(st.floats(0.01, 5000), st.floats(0, 48))
def test_ticks_keep_their_interval_and_never_skip_a_quarter_hours_start(interval_s, now_h):
    now = at(now_h)
    tick = Ticks(SystemClock(), interval_s).after(now)
    assert now < tick <= min(now + timedelta(seconds=interval_s, microseconds=2), step_start(now) + STEP)


def test_centred_ticks_lie_between_the_others():
    ticks, moments = Ticks(SystemClock(), 400, centred=True), [at(0)]
    for _ in range(4):
        moments.append(ticks.after(moments[-1]))
    assert [(moment - at(0)).total_seconds() for moment in moments[1:]] == [150, 450, 750, 1050]


def test_the_trigger_speaks_real_time_and_skips_what_it_missed():
    clock, now = clock_from(at(0), speed=0.5), datetime.now(UTC)
    fire_time = Ticks(clock, 900).get_next_fire_time(now - timedelta(days=1), now)
    assert at(0.25) <= clock.reading_at(fire_time) < at(0.25) + timedelta(milliseconds=1)
