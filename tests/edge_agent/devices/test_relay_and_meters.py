import math

import pytest

from edge_agent.devices.meter import RegisterMeter
from edge_agent.devices.modbus import Unit
from edge_agent.devices.profile import profiles
from edge_agent.devices.relay import SgReadyRelay
from edge_agent.devices.roles import SettingLostError
from tests.edge_agent.bench import Meter, Relay


def relay(endpoint, coils=None):
    return SgReadyRelay(Unit(endpoint, 1), profiles()["waveshare-relay"], coils)


@pytest.mark.parametrize("coils", [(0, 1), (1, 0), (2, 6), (6, 2)])
def test_a_block_leaves_other_relays_alone_and_never_forces_the_pump_on(bench, endpoint, coils):
    first, second = coils
    bench.units[1] = board = Relay(second, 4)
    seen, driver = [], relay(endpoint, coils)
    board.after_write = lambda: seen.append(board.closed)
    earlier = driver.own_setting()
    driver.limit(0, earlier, 900)
    assert (board.closed, driver.confirm(0, earlier)) == ({first, 4}, 0)
    driver.restore(earlier)
    assert board.closed == {second, 4}
    assert all(4 in closed and not {first, second} <= closed for closed in seen)


def test_a_block_found_standing_is_neither_written_again_nor_restored(bench, endpoint):
    bench.units[1] = board = Relay(0)
    driver = relay(endpoint)
    earlier = driver.own_setting()
    driver.limit(0, earlier, 900)
    assert bench.writes == []
    driver.restore(earlier)
    assert board.closed == set()


def test_a_stuck_relay_fails_the_release(bench, endpoint):
    bench.units[1] = board = Relay(0)
    board.ignores_writes = True
    with pytest.raises(SettingLostError):
        relay(endpoint).restore({"contacts": [False, False]})


@pytest.mark.parametrize(
    ("profile", "total_w", "power_w"),
    [
        ("eastron-sdm630", 2345.5, -2345.5),
        ("eastron-sdm630", -100, 100),
        ("eastron-sdm630", math.nan, None),
        ("eastron-sdm630", math.inf, None),
        ("eastron-sdm120", 2345.5, -780),
    ],
)
def test_a_meter_gives_consumption_as_negative_power(bench, endpoint, profile, total_w, power_w):
    bench.units[1] = Meter(total_w, first_phase_w=780)
    assert RegisterMeter(Unit(endpoint, 1), profiles()[profile]).power_w() == power_w
