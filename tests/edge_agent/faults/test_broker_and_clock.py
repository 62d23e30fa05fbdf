"""Faults of the broker and of time. Each test names the public report that its fault comes from."""

from datetime import date, timedelta

import pytest

from edge_agent.schedule.timekeeping import Timekeeper
from protocol.day import DeliveryDay
from protocol.messages import Cause, Quality
from tests.edge_agent.faults.rig import BLOCKED_W, START, at, block, house, pump
from tests.support.brokers import KINDS
from tests.support.waiting import wait_until

COARSE = "control_interval_s = 60\nsample_interval_s = 300"


def between(start, end):
    """A block's minutes. Its release may come a few seconds early."""
    return (pytest.approx(start, abs=0.1), pytest.approx(end, abs=0.1))


@pytest.mark.parametrize("broker", KINDS, indirect=True)
def test_calls_still_arrive_after_a_broker_restart_and_an_exception_in_a_callback(world, broker, monkeypatch, caplog):
    """github.com/eclipse-paho/paho.mqtt.python/issues/894 and /issues/7"""
    world.use_broker(broker)
    devices = world.simulate(house())
    gateway = world.gateway(pump(devices))
    links = (gateway.agent.link, world.centre.link)
    broker.stop()
    wait_until(lambda: not any(link.is_ready for link in links), "the connections to drop")
    broker.start()
    wait_until(lambda: all(link.is_ready for link in links), "the connections to return")

    with monkeypatch.context() as patch:
        patch.setattr("edge_agent.uplink.inbox.judge", lambda *_: 1 / 0)
        world.centre.schedule(block(0, 2))
        wait_until(lambda: "ZeroDivisionError" in caplog.text, "the callback to raise")
    caplog.clear()

    gateway.call(block(0, 1))
    gateway.run_to(31)
    assert devices.blocks_min() == [between(0, 15)]


def test_a_call_ends_on_time_without_the_broker_and_a_stale_value_is_not_reported_as_measured(world, broker):
    """github.com/evcc-io/evcc/issues/15735"""
    world.use_broker(broker)
    devices = world.simulate(house())
    gateway = world.gateway(pump(devices))
    gateway.call(block(0, 2))
    gateway.run_to(5)
    broker.stop()
    wait_until(lambda: not (gateway.agent.link.is_ready or world.centre.link.is_ready), "the connections to drop")
    # The meter goes too, or there would be nothing stale: the agent does not measure through the broker.
    devices.misbehave(3, "register_gone", address=0x34, for_s=1500)
    gateway.run_to(46)
    assert devices.blocks_min() == [between(0, 30)]
    assert not world.centre.readings("pump")

    broker.start()
    wait_until(lambda: gateway.agent.link.is_ready and world.centre.link.is_ready, "the connections to return")
    # The agent may have been back first, and spoken to nobody.
    gateway.run_to(59)
    gateway.wait_for(lambda: len(world.centre.readings("pump")) == 3)
    first, second, third = (world.centre.reading("pump", minute) for minute in (0, 15, 30))
    assert (first.quality, first.mean_power_w) == (Quality.PARTIAL, pytest.approx(-BLOCKED_W, abs=100))
    assert (second.quality, second.mean_power_w) == (Quality.MISSING, None)
    assert (third.quality, third.mean_power_w < -1500) == (Quality.GOOD, True)


@pytest.mark.parametrize("store", ["kept", "lost"])
def test_a_retained_call_that_is_over_causes_no_write_after_a_restart(world, broker, tmp_path, store):
    """github.com/snaptec/openWB/issues/2283"""
    world.use_broker(broker)
    devices = world.simulate(house())
    gateway = world.gateway(pump(devices))
    gateway.call(block(0, 1))
    gateway.run_to(16)
    gateway.stop()
    assert devices.blocks_min() == [between(0, 15)]
    writes = devices.writes()
    for path in tmp_path.glob("agent.db*") if store == "lost" else ():
        path.unlink()

    world.clock.moment = at(60)
    world.centre.heard.clear()
    gateway = world.gateway(pump(devices))
    # Only the broker's retained copy can bring this answer about.
    answer = gateway.wait_for(lambda: (found := world.centre.answer_to(1)) and found.issued_at == at(60) and found)
    gateway.run_to(90)
    assert devices.writes() == writes
    assert answer.decisions[0].accepted == (store == "kept")


class Machine:
    """A gateway just booted, without a real-time clock. Its wall clock is `error_s` off."""

    def __init__(self, clock, error_s):
        self._clock, self._booted = clock, clock.now()
        self.error_s = error_s
        self.has_ntp = False
        self.real_duration_s = clock.real_duration_s

    def now(self):
        return self._clock.now() + timedelta(seconds=self.error_s)

    def monotonic_s(self):
        return (self._clock.now() - self._booted).total_seconds()

    def timekeeper(self):
        return Timekeeper(
            self, "second boot", lambda: self._booted.timestamp() + self.error_s if self.has_ntp else None
        )


@pytest.mark.parametrize("later_step", ["by hand", "by a wrong time server"])
def test_booting_three_hours_behind_replays_no_call_and_a_later_step_stretches_no_block(world, later_step):
    """github.com/guysoft/OctoPi/issues/606 and github.com/raspberrypi/userland/issues/654"""
    devices = world.simulate(house())
    gateway = world.gateway(pump(devices))
    gateway.call(block(15, 8), block(240, 8))
    gateway.stop()

    world.clock.moment, world.centre.is_silent = at(210), True
    machine = Machine(world.clock, error_s=-3 * 3600)
    gateway = world.gateway(pump(devices), time=machine.timekeeper(), timing=COARSE)
    gateway.run_to(220)
    assert gateway.agent.time.now() == at(40), "by its own clock, the first call is running"
    assert (devices.writes(), world.centre.status("pump").unavailable.cause) == ([], Cause.CLOCK)

    machine.error_s, machine.has_ntp = 0, True
    gateway.run_to(300)
    machine.error_s, machine.has_ntp = -3600, later_step == "by a wrong time server"
    gateway.run_to(500)
    (start, end), *others = devices.blocks_min()
    assert (start, end) == between(240, 360)
    assert not others


@pytest.mark.parametrize(("day", "steps"), [(date(2026, 3, 29), 92), (date(2026, 10, 25), 100)])
def test_each_quarter_hour_happens_once_on_a_day_when_the_clocks_change(world, day, steps):
    """github.com/agronholm/apscheduler/issues/1021"""
    day = DeliveryDay(day)
    world.clock.moment, first = day.start, (day.start - START) // timedelta(minutes=1)
    devices = world.simulate(house())
    # 02:30 is skipped in spring and comes twice in autumn; so does the start of the second call.
    gateway = world.gateway(pump(devices), timing=f"{COARSE}\nbaseline_time = '02:30'")
    gateway.call(block(first + 90, 1), block(first + 150, 1))
    gateway.run_to(first + 15 * steps + 1)
    readings = world.centre.readings("pump")
    assert [reading.start for reading in readings] == [day.time_of(step) for step in range(steps)]
    assert readings[-1].start + timedelta(minutes=15) == day.end
    assert {reading.quality for reading in readings} == {Quality.GOOD}
    assert devices.blocks_min() == [between(first + 90, first + 105), between(first + 150, first + 165)]
    assert len({message.id for message in world.centre.heard if message.kind == "baselines"}) == 1
