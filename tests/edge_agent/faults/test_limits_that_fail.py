"""Devices that take a limit badly. Each test names the public report that its fault comes from."""

from itertools import pairwise

import pytest

from edge_agent.control.control_loop import MAX_REASSERTS
from edge_agent.simulator.frames import Frame
from protocol.messages import Cause
from tests.edge_agent.faults.rig import at, block, cap, house, inverter, pump, pv
from tests.support.simulator import LIMIT


def test_a_limit_lands_on_a_device_that_ignores_function_6(world):
    """github.com/sunspec/pysunspec2/issues/104"""
    devices = world.simulate(inverter())
    devices.misbehave(1, "ignores_fc6")
    assert devices.bus.exchange(Frame(1, bytes.fromhex("06 9cfb 0bb8"))).reply is None
    gateway = world.gateway(pv(devices))
    gateway.call(cap(0, 3000))
    gateway.run_to(1)
    assert devices.power_w(1) == 3000
    gateway.run_to(16)
    assert devices.power_w(1) > 7000
    assert world.centre.reading("pv", 0).shortfall is None


def test_ignored_function_6_is_reported_where_the_profile_relies_on_it(world):
    devices = world.simulate(house("daikin"))
    ignored = devices.misbehave(2, "ignores_fc6")
    gateway = world.gateway(pump(devices, "daikin-homehub", "timeout_s = 0.1"))
    gateway.call(block(0, 1))
    gateway.run_to(1)
    assert ignored.hits
    assert devices.power_w(2) > 1500
    assert world.centre.status("pump").shortfall.cause == Cause.UNREACHABLE


@pytest.mark.parametrize(("make", "profile"), [("fronius", "fronius"), ("sunspec", "sunspec")])
def test_a_changed_limit_takes_effect_on_a_device_that_latches_on_enable(world, make, profile):
    """github.com/callifo/fronius_modbus/pull/58"""
    devices = world.simulate(inverter(make))
    devices.misbehave(1, "latches_on_enable")
    gateway = world.gateway(pv(devices, profile))
    gateway.call(cap(0, 6000, 3000, 6000))
    gateway.run_to(14)
    assert devices.power_w(1) == 6000
    gateway.run_to(17)
    assert devices.power_w(1) == 3000

    # A plain write would not have done it.
    address = 40232 if make == "fronius" else LIMIT
    with devices.client() as client:
        for limit in (1000, 3000):
            assert not client.write_registers(address, [limit]).isError()
            assert devices.power_w(1) == 3000
    gateway.run_to(32)
    assert devices.power_w(1) == 6000
    gateway.run_to(46)
    assert devices.power_w(1) > 7000
    assert world.centre.reading("pv", 15).mean_power_w == pytest.approx(3000, rel=0.1)


def test_a_setting_that_keeps_falling_back_is_reasserted_a_few_times_and_then_reported(world):
    """github.com/pail23/stiebel_eltron_isg_component/issues/539"""
    devices = world.simulate(house("stiebel"))
    devices.misbehave(2, "falls_back", holds_s=45)
    gateway = world.gateway(pump(devices, "stiebel-isg"))
    gateway.call(block(0, 4))
    gateway.run_to(55)
    assert len(devices.blocks_min()) == 1 + MAX_REASSERTS
    assert all(end - start < 2 for start, end in devices.blocks_min())
    assert devices.writes(2)[-1].time_s < at(15).timestamp()
    assert world.centre.status("pump").shortfall.cause == Cause.SETTING_LOST
    assert [reading.shortfall.cause for reading in world.centre.readings("pump")] == [Cause.SETTING_LOST] * 3


@pytest.mark.parametrize(
    ("make", "profile", "address", "changes"),
    [
        ("huawei", "huawei-sun2000", 40125, 6),
        ("solaredge", "solaredge", 0xF300, 12),
        ("stiebel", "stiebel-isg", 4002, 12),
        ("nibe", "nibe-s", 6008, 7),
    ],
)
def test_flash_is_written_only_on_change_through_a_whole_day(world, make, profile, address, changes):
    """github.com/WillCodeForCats/solaredge-modbus-multi/issues/726"""
    is_pv = make in ("huawei", "solaredge")
    devices, unit = world.simulate(inverter(make) if is_pv else house(make)), 1 if is_pv else 2
    timing = "control_interval_s = 30\nsample_interval_s = 300"
    gateway = world.gateway((pv if is_pv else pump)(devices, profile), timing=timing)
    gateway.call(*(cap(minute, 3000, 3000) if is_pv else block(minute, 2) for minute in (15, 120, 1380)))
    gateway.run_to(24 * 60)
    values = [each.request.values for each in devices.writes(unit) if each.request.address == address]
    assert len(values) == 6
    assert all(before != after for before, after in pairwise(values))
    assert 6 <= devices.bus.device(unit).flash_writes <= changes


def test_the_enable_register_of_an_sma_is_never_rewritten_while_its_setpoint_is_refreshed(world):
    devices = world.simulate(inverter("sma"))
    gateway = world.gateway(pv(devices, "sma"))
    gateway.call(cap(0, 3000, 3000))
    gateway.run_to(31)
    assert len(devices.writes()) > 5
    assert devices.bus.device(1).flash_writes == 0


@pytest.mark.parametrize(
    ("make", "profile", "fault", "cause"),
    [
        ("sunspec", "sunspec", "discards_writes", Cause.SETTING_LOST),
        ("sunspec", "sunspec", "ignores_limit", Cause.NO_EFFECT),
        ("sma", "sma", "discards_writes", Cause.NO_EFFECT),
    ],
)
def test_an_acknowledged_write_without_effect_is_not_reported_as_delivered(world, make, profile, fault, cause):
    """github.com/TCzerny/ha-modbus-manager/issues/98"""
    devices = world.simulate(inverter(make))
    devices.misbehave(1, fault)
    gateway = world.gateway(pv(devices, profile))
    gateway.call(cap(0, 3000))
    gateway.run_to(16)
    assert devices.writes() and all(each.reply[0] == each.request.function for each in devices.writes())
    reading = world.centre.reading("pv", 0)
    assert (reading.shortfall.cause, reading.mean_power_w > 7000) == (cause, True)
    assert reading.level_percent != 30


def test_a_limit_is_applied_again_after_the_device_has_rebooted(world):
    """github.com/home-assistant/core/issues/68161"""
    devices = world.simulate(inverter())
    gateway = world.gateway(pv(devices))
    gateway.call(cap(0, 3000, 3000))
    gateway.run_to(3)
    assert devices.power_w(1) == 3000
    devices.unplug()
    devices.misbehave(1, "reboot", for_s=120)
    gateway.run_to(5)
    assert devices.power_w(1) > 7000
    assert world.centre.status("pv").shortfall.cause == Cause.UNREACHABLE
    devices.plug_in()
    gateway.run_to(8)
    assert (devices.power_w(1), devices.tcp.accepted) == (3000, 2)
    gateway.run_to(31)
    assert devices.power_w(1) > 7000
    assert world.centre.reading("pv", 0).shortfall and world.centre.reading("pv", 15).shortfall is None


def test_an_asset_leaves_the_bids_when_an_update_takes_its_register_away(world):
    """github.com/evcc-io/evcc/issues/28919"""
    devices = world.simulate(house("nibe"))
    gateway = world.gateway(pump(devices, "nibe-s-limit"))
    gateway.call(block(0, 1, limit_w=1100))
    gateway.run_to(1)
    assert devices.power_w(2) == 1100
    gateway.run_to(20)
    assert world.centre.status("pump").unavailable is None
    gone = devices.misbehave(2, "register_gone", address=2741)
    gateway.run_to(40)
    unavailable = world.centre.status("pump").unavailable
    assert unavailable.cause == Cause.DEVICE_FAULT
    assert "2741" in unavailable.detail and "illegal address" in unavailable.detail
    devices.bus.behave(gone)
    gateway.run_to(45)
    assert world.centre.status("pump").unavailable is None


def test_a_pump_is_freed_even_if_a_register_goes_away_during_its_call(world):
    devices = world.simulate(house("nibe"))
    gateway = world.gateway(pump(devices, "nibe-s-limit"))
    gateway.call(block(0, 1, limit_w=1100))
    gateway.run_to(1)
    assert devices.power_w(2) == 1100
    devices.misbehave(2, "register_gone", address=2741)
    gateway.run_to(16)
    assert devices.power_w(2) > 1500


def test_a_share_of_the_modules_becomes_the_right_share_of_a_smaller_inverter(world):
    """github.com/evcc-io/evcc/issues/32661"""
    devices = world.simulate(inverter(more="modules_kw = 10", rated_kw=8))
    gateway = world.gateway(pv(devices, rated_kw=10))
    gateway.call(cap(0, 6000))
    gateway.run_to(1)
    assert (devices.holding(1, LIMIT), devices.power_w(1)) == ([7500], 6000)
    gateway.run_to(16)
    assert devices.power_w(1) > 7000
    assert world.centre.reading("pv", 0).level_percent == 60
