import pytest

from edge_agent.devices.modbus import Unit
from edge_agent.devices.profile import profiles
from edge_agent.devices.roles import DeviceError, SettingLostError
from edge_agent.devices.sunspec import SunSpecInverter
from tests.edge_agent.bench import Inverter


@pytest.fixture
def connect(bench, endpoint):
    def connect(**options):
        bench.units[1] = Inverter(**options)
        return bench.units[1], SunSpecInverter(Unit(endpoint, 1), profiles()["sunspec"])

    return connect


@pytest.mark.parametrize(
    "layout",
    [
        {"base": 0},
        {"base": 50000},
        {"models": (1, 101, 120, 123)},
        {"models": (1, 123, 122, 121, 102)},
        {"end": (0xFFFF,)},
        {"end": (0, 0)},
    ],
    ids=str,
)
def test_discovery_finds_the_models_and_writes_nothing(bench, connect, layout):
    _, driver = connect(**layout)
    assert (driver.power_w(), driver.rated_w()) == (5000, 8000)
    assert driver.own_setting() == {"percent": 100, "enabled": False, "revert_s": 0}
    assert bench.writes == []


def test_a_reading_after_discovery_is_one_request(bench, connect):
    _, driver = connect()
    driver.power_w()
    bench.requests.clear()
    driver.power_w()
    assert len(bench.requests) == 1


def test_a_moving_scale_factor_is_read_with_its_value(connect):
    inverter, driver = connect(W=27800, W_SF=-2)
    inverter.after_read = lambda: inverter.set(
        **{"W": 2780, "W_SF": -1} if inverter["W"] > 9999 else {"W": 27800, "W_SF": -2}
    )
    assert [driver.power_w() for _ in range(4)] == [278] * 4


@pytest.mark.parametrize(
    ("points", "power_w"), [({"W": 0x8000}, None), ({"W_SF": 0x8000}, None), ({"W_SF": 11}, None), ({"W": -12}, -12)]
)
def test_not_implemented_is_unknown_and_not_a_number(connect, points, power_w):
    assert connect(**points)[1].power_w() == power_w


def test_models_that_moved_are_found_again_without_a_stray_write(bench, connect):
    _, driver = connect()
    earlier = driver.own_setting()
    bench.units[1] = moved = Inverter(models=(1, 103, 122, 120, 121, 123))
    with pytest.raises(DeviceError, match="no complete SunSpec model 123"):
        driver.limit(4000, earlier, 900)
    assert bench.writes == []
    driver.limit(4000, earlier, 900)
    assert moved.controls == (5000, 1, 900)


@pytest.mark.parametrize(
    ("options", "trouble"),
    [
        ({"base": 1234}, "no SunSpec registers"),
        ({"models": (1, 103, 120)}, "no SunSpec model 123"),
        ({"models": (1, 103, 123)}, "no rating"),
        ({"WMaxLimPct_SF": 0x8000}, "no usable scale factor"),
    ],
)
def test_an_inverter_that_cannot_be_limited_says_why(bench, connect, options, trouble):
    _, driver = connect(**options)
    with pytest.raises(DeviceError, match=trouble):
        driver.limit(3000, driver.own_setting(), 900)
    assert bench.writes == []


@pytest.mark.parametrize(
    ("points", "limit_w", "raw", "applied_w"),
    [
        ({}, 6000, 7500, 6000),
        ({}, 9000, 10000, 8000),
        ({}, 0, 0, 0),
        ({"WMax": 600}, 3000, 5000, 3000),
        ({"WMax": 0xFFFF}, 2000, 2500, 2000),
        ({"WMaxLimPct": 100, "WMaxLimPct_SF": 0}, 3000, 37, 2960),
    ],
)
def test_watts_become_percent_of_the_inverters_own_base(connect, points, limit_w, raw, applied_w):
    inverter, driver = connect(**points)
    before, earlier = inverter.controls, driver.own_setting()
    driver.limit(limit_w, earlier, 1200)
    assert inverter.controls == (raw, 1, 1200)
    assert driver.confirm(limit_w, earlier) == pytest.approx(applied_w)
    driver.restore(earlier)
    assert inverter.controls == before


def test_an_installers_cap_is_never_exceeded_nor_put_on_a_timer(connect):
    inverter, driver = connect(WMaxLimPct=7000, WMaxLim_Ena=1)
    seen, earlier = [], driver.own_setting()
    inverter.after_write = lambda: seen.append(inverter.controls)
    for limit_w in (2400, 7200, 2400):
        driver.limit(limit_w, earlier, 900)
    driver.restore(earlier)
    driver.restore(earlier)
    assert seen == [(3000, 1, 0), (7000, 1, 0), (3000, 1, 0), (7000, 1, 0)]


def test_a_plant_that_is_really_held_at_zero_stays_there(bench, connect):
    _, driver = connect(WMaxLimPct=0, WMaxLim_Ena=1, W=0)
    earlier = driver.own_setting()
    driver.limit(3000, earlier, 900)
    assert driver.confirm(3000, earlier) == 0
    driver.restore(earlier)
    assert bench.writes == []


@pytest.mark.parametrize("limit_w", [0, 2400])
@pytest.mark.parametrize(
    ("maker", "shown", "power_w"), [("SMA", 0, 5000), ("SMA", 0, 0x8000), ("SMA", 0xFFFF, 5000), ("Acme", 0, 5000)]
)
def test_a_limit_register_that_hides_its_value_is_released_to_full_power(
    bench, connect, maker, shown, power_w, limit_w
):
    inverter, driver = connect(maker=maker, W=power_w, WMaxLimPct=shown, WMaxLim_Ena=1, WMaxLimPct_RvrtTms=0xFFFF)
    written = []
    inverter.after_write = lambda: (written.append(inverter["WMaxLimPct"]), inverter.set(WMaxLimPct=shown))
    earlier = driver.own_setting()
    driver.limit(limit_w, earlier, 900)
    assert driver.confirm(limit_w, earlier) == (0 if limit_w == shown else None)
    driver.restore(earlier)
    assert written == [limit_w * 10000 // 8000, 10000]
    assert len({address for *_, address in bench.writes}) == 1


def test_the_revert_timer_stays_within_what_inverters_take(connect):
    inverter, driver = connect()
    driver.limit(3000, driver.own_setting(), 100_000)
    assert inverter["WMaxLimPct_RvrtTms"] == 28_800


def test_discarded_writes_fail_the_read_back(connect):
    inverter, driver = connect()
    earlier = driver.own_setting()
    driver.limit(3000, earlier, 900)
    inverter.ignores_writes = True
    driver.limit(1000, earlier, 900)
    with pytest.raises(SettingLostError):
        driver.confirm(1000, earlier)
    with pytest.raises(SettingLostError):
        driver.restore(earlier)
