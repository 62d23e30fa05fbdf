"""Making a device follow its calls, and telling when it does not."""

import json

import pytest

from edge_agent.control.control_loop import MAX_REASSERTS
from edge_agent.control.leftover_limits import assign_holds
from edge_agent.store.safety_state import Hold, ledger_path
from protocol.messages import Cause
from tests.edge_agent.bench import Meter, Relay
from tests.edge_agent.gateway import BLOCKED, NORMAL, at, block, cap, config, on_disk
from tests.support.waiting import wait_until


def test_the_device_follows_each_step_and_is_written_only_on_change(rig, inverter, clock):
    inverter.set(W=1500)
    seen = []
    inverter.after_write = lambda: seen.append((clock.moment, inverter["WMaxLimPct"]))
    rig.start().order(cap(0.25, 4000, 4000, 2000, 7900))
    rig.run(1.5)
    assert seen == [(at(0.25), 5000), (at(0.75), 2500), (at(1), 7000)]
    assert [each.level_percent for each in rig.readings("pv-1")] == [100, 40, 40, 20, 56, 100]
    assert rig.agent.ledger.entries.holds == ()


def test_the_earlier_setting_is_in_both_copies_before_the_first_write(rig, inverter, store_path):
    copies = []
    inverter.before_write = lambda: copies.extend(
        [*on_disk(store_path, "SELECT entries FROM ledger")[0], ledger_path(store_path).read_bytes()]
    )
    rig.start().order(cap(0, 1000))
    assert [json.loads(copy)["holds"][0]["earlier"]["percent"] for copy in copies] == [70, 70]


@pytest.mark.parametrize("back_at_h", [0.3, 5])
def test_after_a_crash_the_installers_cap_comes_back_and_not_our_limit(rig, inverter, clock, back_at_h):
    inverter.set(W=2400)
    seen = []
    inverter.after_write = lambda: seen.append(inverter.controls)
    rig.start().order(cap(0, 2400, 2400))
    clock.moment = at(back_at_h)
    rig.start().run(0.5)
    assert seen == [(3000, 1, 0), (7000, 1, 0)]


def test_the_revert_timer_outlasts_the_call_by_a_margin_and_follows_an_extension(rig, inverter):
    inverter.set(W=2400, WMaxLimPct=10000, WMaxLim_Ena=0)
    rig.start().order(first := cap(0, 2400, 2400))
    assert inverter.controls == (3000, 1, 1800 + 60)
    rig.order(first, cap(0.5, 2400))
    assert inverter.controls == (3000, 1, 2700 + 60)


def test_a_limit_lost_in_a_reboot_is_set_again_and_the_gap_is_reported(rig, bench):
    rig.start().order(block(0, 1))
    rig.run(0.1)
    bench.units[2] = rebooted = Relay()
    bench.drop_connections()
    rig.run(0.5)
    assert rebooted.closed == BLOCKED
    assert [each.shortfall and each.shortfall.cause for each in rig.readings("hp-1")] == [Cause.SETTING_LOST, None]


def test_a_discarded_write_is_tried_a_few_times_and_not_taken_for_a_limit(rig, bench, relay, caplog):
    relay.ignores_writes = True
    rig.start().order(block(0, 0.5))
    rig.run(0.3)
    assert len(bench.writes) == 1 + MAX_REASSERTS
    assert caplog.text.count("switching hp-1 fails") == 1
    assert rig.status("hp-1").shortfall.cause == rig.readings("hp-1")[0].shortfall.cause == Cause.SETTING_LOST
    relay.ignores_writes = False
    rig.order(block(0, 0.5), block(0.75, 0.5))
    rig.run(0.8)
    assert (relay.closed, rig.status("hp-1").shortfall) == (BLOCKED, None)


def test_a_limit_that_reads_back_but_has_no_effect_is_a_shortfall_until_it_has(rig, bench, relay):
    bench.units[3] = Meter(2000)
    rig.start().order(block(0, 1))
    rig.run(0.5)
    assert relay.closed == BLOCKED
    assert rig.status("hp-1").shortfall.detail == "2000 W were measured under a limit of 0 W"
    bench.units[3] = Meter(20)
    rig.run(1)
    causes = [(each.level_percent, each.shortfall and each.shortfall.cause) for each in rig.readings("hp-1")]
    assert (causes[1], causes[3]) == ((None, Cause.NO_EFFECT), (0, None))


def test_a_release_is_tried_until_the_device_is_back(rig, bench, start_bench, relay):
    rig.start().order(block(0, 0.25))
    bench.close()
    rig.run(0.5)
    assert (len(rig.agent.ledger.entries.holds), rig.status("hp-1").unavailable.cause) == (1, Cause.UNREACHABLE)
    start_bench(bench.port).units.update(bench.units)

    def released():
        rig.run_for(60)
        return relay.closed == NORMAL and not rig.status("hp-1").unavailable

    wait_until(released)


def test_a_block_that_nobody_recorded_is_ended_at_the_start(rig, relay):
    relay.memory[0] = 1
    rig.start()
    assert relay.closed == NORMAL


def test_a_fault_in_the_agent_itself_releases(rig, relay, caplog):
    rig.start().order(block(0, 1))
    assert relay.closed == BLOCKED
    rig.agent.assets["hp-1"].controller.rule = lambda _: 1 / 0
    rig.run_for(30)
    assert (relay.closed, "switching hp-1 failed" in caplog.text) == (NORMAL, True)


def test_a_dry_run_says_what_it_would_do_and_writes_and_sends_nothing(rig, bench, relay, store_path, caplog):
    caplog.set_level("INFO")
    relay.memory[0] = 1
    rig.start(dry_run=True).order(block(0, 0.25), cap(0, 1000))
    rig.run(0.5)
    assert "limited pv-1 to 1000 W" in caplog.text and "released hp-1" in caplog.text
    assert (bench.writes, rig.sent, ledger_path(store_path).exists()) == ([], [], False)


@pytest.mark.parametrize(
    ("name", "device", "follows"),
    [
        ("old name", {}, True),
        ("hp-1", {"port": 1}, True),
        ("hp-1", {"coils": (2, 3)}, False),
        ("x", {"port": 1}, False),
    ],
)
def test_a_hold_follows_its_device_through_an_edited_configuration(name, device, follows):
    assets = config().assets
    hold = Hold(name, assets[1].device.model_copy(update=device).freeze(), 4000, {}, None)
    assert assign_holds([hold], assets) == (({"hp-1": hold}, []) if follows else ({}, [hold]))
