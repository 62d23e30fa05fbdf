"""A gateway whose wall clock is wrong, or is set while it runs."""

from datetime import timedelta

import pytest

from edge_agent.schedule.timekeeping import Timekeeper
from protocol.messages import Cause, Quality
from tests.edge_agent.gateway import BLOCKED, NORMAL, at, block


class Machine:
    def __init__(self, clock, error_h, boot="first"):
        self._clock, self._booted, self._boot = clock, clock.moment, boot
        self.error, self.is_synchronised = timedelta(hours=error_h), False

    def now(self):
        return self._clock.moment + self.error

    def monotonic_s(self):
        return (self._clock.moment - self._booted).total_seconds()

    real_duration_s = None

    def timekeeper(self):
        return Timekeeper(
            self, self._boot, lambda: (self._booted + self.error).timestamp() if self.is_synchronised else None
        )


def boot(rig, machine, *, online):
    rig.is_ready = online
    return rig.start(time=machine.timekeeper())


@pytest.mark.parametrize("error_h", [-3, 0, 5000, -490_000])
def test_no_call_starts_until_the_centre_has_confirmed_the_time(rig, clock, relay, error_h):
    boot(rig, Machine(clock, error_h), online=False)
    assert rig.order(block(-3, 1), block(0, 1)) is None
    rig.run(0.1)
    assert relay.closed == NORMAL
    rig.is_ready = True
    rig.on_ready()
    rig.run_for(0)
    assert rig.sent[0].assets[1].unavailable.cause == Cause.CLOCK
    assert (relay.closed, rig.status("hp-1").unavailable) == (BLOCKED, None)
    assert abs(rig.agent.time.now() - clock.moment) < timedelta(seconds=1)


@pytest.mark.parametrize("step_h", [-3, 3])
def test_setting_the_clock_neither_stretches_nor_cuts_a_block(rig, clock, relay, step_h):
    boot(rig, machine := Machine(clock, 0), online=True).order(block(0, 0.5))
    machine.error = timedelta(hours=step_h)
    rig.run(0.49)
    assert relay.closed == BLOCKED
    rig.run(0.5)
    assert relay.closed == NORMAL


def test_a_time_server_that_contradicts_the_centre_releases(rig, clock, relay):
    boot(rig, machine := Machine(clock, 0), online=True).order(block(0, 0.5))
    machine.error, machine.is_synchronised = timedelta(hours=-1), True
    rig.run_for(30)
    assert (relay.closed, rig.status("hp-1").unavailable.detail) == (
        NORMAL,
        "the gateway's clock and the centre's differ by 3600 s",
    )
    machine.error = timedelta()
    rig.run_for(30)
    assert relay.closed == BLOCKED


def test_trust_outlasts_a_restart_but_not_a_reboot(rig, clock, relay):
    boot(rig, machine := Machine(clock, -3), online=True).order(block(0, 1))
    boot(rig, machine, online=False).run_for(60)
    assert relay.closed == BLOCKED
    boot(rig, rebooted := Machine(clock, 0, boot="second"), online=False)
    assert relay.closed == NORMAL
    rebooted.is_synchronised = True
    rig.run_for(30)
    assert relay.closed == BLOCKED


def test_a_slow_answer_and_an_old_confirmation_are_not_trusted(clock):
    time = Machine(clock, -3).timekeeper()
    clock.advance(21)
    assert not time.heard_centre(clock.moment, asked_at_s=0) and time.doubt
    assert time.heard_centre(clock.moment, asked_at_s=20) and not time.doubt
    clock.advance(15 * 86_400)
    assert time.doubt


@pytest.mark.parametrize(("error_h", "quality"), [(-3, Quality.GOOD), (-3.1, Quality.PARTIAL)])
def test_what_was_measured_by_a_wrong_clock_is_reported_at_its_true_time(rig, clock, error_h, quality):
    boot(rig, Machine(clock, error_h), online=False).run(0.75)
    rig.is_ready = True
    rig.on_ready()
    rig.run_for(0)
    readings = rig.readings("pv-1")
    assert [each.start for each in readings] == [at(0), at(0.25), at(0.5)]
    assert (readings[1].mean_power_w, readings[1].quality) == (5000, quality)


def test_the_machines_own_clock_can_be_trusted_by_choice():
    time = Timekeeper.of_machine(trust_system_clock=True)
    assert time.doubt is None and time.mark().boot == Timekeeper.of_machine(trust_system_clock=False).mark().boot


def test_a_time_server_that_sets_the_clock_back_replays_no_finished_call(rig, clock, relay):
    (machine := Machine(clock, 0)).is_synchronised = True
    boot(rig, machine, online=False).order(block(0, 0.25), block(0.5, 0.25))
    switched = []
    relay.after_write = lambda: switched.append(clock.moment)
    rig.run(0.6)
    machine.error = timedelta(hours=-0.5)
    rig.run(1.5)
    assert switched == [at(0.25), at(0.5), at(0.75)]
