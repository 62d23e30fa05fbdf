import threading
from datetime import timedelta

from hypothesis import given
from hypothesis import strategies as st

from edge_agent.control.repeating import Loop, next_tick
from protocol.clock import SystemClock
from protocol.day import STEP, step_start
from tests.edge_agent.gateway import at
from tests.support.waiting import wait_until


@given(st.floats(0.01, 5000), st.floats(0, 48))
def test_ticks_keep_their_interval_and_never_skip_a_quarter_hours_start(interval_s, now_h):
    now = at(now_h)
    tick = next_tick(now, interval_s)
    assert now < tick <= min(now + timedelta(seconds=interval_s, microseconds=2), step_start(now) + STEP)


def test_centred_ticks_lie_between_the_others():
    moments = [at(0)]
    for _ in range(4):
        moments.append(next_tick(moments[-1], 400, centred=True))
    assert [(moment - at(0)).total_seconds() for moment in moments[1:]] == [150, 450, 750, 1050]


def test_a_task_may_ask_for_an_earlier_turn_and_its_failure_is_logged_once(clock, caplog):
    assert [Loop("x", lambda due=due: due, clock, 60).step() for due in (None, at(0.01), at(1))] == [60, 36, 60]
    failing = Loop("dividing", lambda: 1 / 0, clock, 60)
    assert [failing.step(), failing.step()] == [60, 60]
    assert caplog.text.count("dividing failed") == 1


def test_a_loop_that_is_stuck_is_noticed():
    free = threading.Event()
    loop = Loop("x", lambda: free.wait() and None, SystemClock(), 900)
    loop.start()
    wait_until(lambda: loop.hangs_for(0.05))
    free.set()
    wait_until(lambda: not loop.hangs_for(0.05))
    loop.stop()
    loop.join(30)
