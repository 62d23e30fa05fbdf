import json
import math
from functools import partial

import pytest

from edge_agent.control import RECHECK_S, Controller, assign_holds
from edge_agent.devices.site import Site
from edge_agent.store import Hold
from edge_agent.timetable import Commitment, Timetable
from tests.edge_agent.bench import Inverter, Relay
from tests.edge_agent.gateway import BLOCKED, NORMAL, at, block, cap, config, on_disk


@pytest.fixture
def start(bench, store, clock):
    """A controller for one call, as a newly started agent would make it."""
    site = Site()

    def start(call):
        assets = config(pv_port=bench.port, pump_port=bench.port).assets
        [asset] = [each for each in assets if each.name == call.asset]
        wanted = partial(Timetable([Commitment(call, call.start, call.end)]).target, asset.name)
        hold = assign_holds(store.holds(), assets)[0].get(asset.name)
        return Controller(asset.name, asset.device, site.limiter(asset.device), wanted, hold, store, clock)

    yield start
    site.close()


@pytest.fixture
def run(clock):
    def run(controller, until_h):
        """Ticks every 5 s, the last time at `until_h`."""
        controller.tick()
        while clock.moment < at(until_h):
            clock.advance(5)
            controller.tick()

    return run


def test_the_device_follows_each_step_and_is_written_only_on_change(bench, start, run, clock, store):
    bench.units[1] = inverter = Inverter(WMaxLimPct=7000, WMaxLim_Ena=1)
    seen = []
    inverter.after_write = lambda: seen.append((clock.moment, inverter["WMaxLimPct"]))
    controller = start(cap(1, 4000, 4000, 2000, 7900))
    run(controller, 1.6)
    assert controller.applied_w == 2000
    run(controller, 3)
    assert seen == [(at(1), 5000), (at(1.5), 2500), (at(1.75), 7000)]
    assert (controller.applied_w, store.holds()) == (math.inf, [])


def test_a_tick_with_nothing_due_touches_neither_device_nor_store(bench, start, run, store):
    bench.units[2] = Relay()
    controller = start(block(1, 1))
    run(controller, 0.9)
    assert bench.requests == []
    run(controller, 1)
    bench.requests.clear()
    store.close()
    run(controller, 1.5)
    assert bench.requests == [(2, 1, 0)] * round(1800 / RECHECK_S)


def test_the_earlier_setting_is_on_disk_before_the_first_write(bench, start, run, store_path):
    bench.units[1] = inverter = Inverter(WMaxLimPct=7000, WMaxLim_Ena=1)
    seen = []
    inverter.before_write = lambda: seen.extend(on_disk(store_path, "SELECT earlier_setting FROM holds"))
    run(start(cap(0, 1000)), 0)
    assert [json.loads(setting)["percent"] for (setting,) in seen] == [70]


def test_nothing_is_written_if_the_earlier_setting_cannot_be_stored(bench, start, run, store, caplog):
    bench.units[2] = Relay()
    controller = start(block(0, 1))
    store.close()
    run(controller, 0.1)
    assert (bench.writes, controller.applied_w) == ([], math.inf)
    assert "store cannot be written" in caplog.text


def test_a_broken_store_does_not_keep_a_block_standing(bench, start, run, store):
    bench.units[2] = relay = Relay()
    run(controller := start(block(0, 1)), 0.5)
    store.close()
    run(controller, 1)
    assert relay.closed == NORMAL


@pytest.mark.parametrize("back_at_h", [0.3, 5])
def test_after_a_crash_the_installers_cap_comes_back_and_not_our_limit(bench, start, run, clock, back_at_h):
    bench.units[1] = inverter = Inverter(WMaxLimPct=7000, WMaxLim_Ena=1)
    seen = []
    inverter.after_write = lambda: seen.append(inverter.controls)
    run(start(cap(0, 2400, 2400)), 0.1)
    clock.moment = at(back_at_h)
    run(start(cap(0, 2400, 2400)), 0.5)
    assert seen == [(3000, 1, 0), (7000, 1, 0)]


def test_the_revert_timer_outlasts_the_call_by_a_margin(bench, start, run):
    bench.units[1] = inverter = Inverter()
    run(start(cap(0, 2400, 2400)), 0.1)
    assert inverter.controls == (3000, 1, 1800 + 300)


def test_a_limit_lost_in_a_reboot_is_set_again(bench, start, run):
    bench.units[2] = Relay()
    run(controller := start(block(0, 1)), 0.2)
    bench.units[2] = rebooted = Relay()
    bench.drop_connections()
    run(controller, 0.25)
    assert (rebooted.closed, controller.applied_w) == (BLOCKED, 0)


def test_a_discarded_write_is_not_taken_for_a_limit(bench, start, run, caplog):
    bench.units[2] = relay = Relay()
    relay.ignores_writes = True
    run(controller := start(block(0, 1)), 0.5)
    assert controller.applied_w is None
    assert caplog.text.count("switching hp-1 fails") == 1
    assert 1 < len(bench.writes) < 40


def test_a_release_is_tried_until_the_device_is_back(bench, start_bench, start, run, store):
    bench.units[2] = relay = Relay()
    run(controller := start(block(0, 0.25)), 0.1)
    bench.close()
    run(controller, 0.5)
    assert (controller.applied_w, len(store.holds())) == (None, 1)
    start_bench(bench.port).units[2] = relay
    run(controller, 0.52)
    assert (relay.closed, store.holds()) == (NORMAL, [])


def test_stopping_releases_for_good(bench, start, run):
    bench.units[2] = relay = Relay()
    run(controller := start(block(0, 1)), 0.1)
    assert relay.closed == BLOCKED
    controller.stop()
    run(controller, 0.5)
    assert relay.closed == NORMAL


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
    hold = Hold(1, name, assets[1].device.model_copy(update=device), {})
    assert assign_holds([hold], assets) == (({"hp-1": hold}, []) if follows else ({}, [hold]))
