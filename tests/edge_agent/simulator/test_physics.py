from datetime import UTC, datetime

import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from edge_agent.simulator.physics import Battery, PvPlant, SgReady, SmoothHouse
from edge_agent.simulator.settings import BatterySettings, HeatPumpSettings, PvSettings, WeatherSettings
from edge_agent.simulator.weather import HOUR_S, Weather

NOON_S = datetime(2026, 3, 20, 11, 20, tzinfo=UTC).timestamp()
CLEAR = Weather(WeatherSettings(cloudiness=0, mean_temperature_c=0))


def pv_w(time_s, weather=CLEAR, **settings):
    return PvPlant(PvSettings(unit=1, rated_kw=10, **settings), weather, time_s).power_w


def house():
    return SmoothHouse(HeatPumpSettings(unit=1, meter_unit=2, rated_kw=4), CLEAR, NOON_S)


@pytest.mark.parametrize("day", ["2026-03-20", "2026-06-21", "2031-12-21"])
def test_the_sun_is_up_when_pvlib_says_so(day):
    times = pd.date_range(day, periods=96, freq="15min", tz="UTC")
    for time, elevation_deg in get_solarposition(times, 51, 10)["elevation"].items():
        if abs(elevation_deg) > 3:
            assert (pv_w(time.timestamp()) > 0) == (elevation_deg > 0)


def test_an_east_roof_leads_in_the_morning():
    morning_s = NOON_S - 3 * HOUR_S
    assert pv_w(morning_s, azimuth=90) > 2 * pv_w(morning_s, azimuth=270)


def test_clouds_follow_the_seed_and_only_take_away():
    def day(seed):
        weather = Weather(WeatherSettings(cloudiness=0.6, mean_temperature_c=0, seed=seed))
        return [pv_w(NOON_S + minute * 60, weather) for minute in range(0, 120, 10)]

    assert day(1) == day(1) != day(2)
    assert sum(day(1)) < 0.9 * sum(pv_w(NOON_S + minute * 60) for minute in range(0, 120, 10))


def test_a_blocked_house_cools_and_then_catches_up():
    blocked, free = house(), house()

    def advance(hours):
        for each in (blocked, free):
            each.advance_to(NOON_S + hours * HOUR_S)

    blocked.state = SgReady.BLOCKED
    advance(2)
    assert 0.5 < free.indoor_c - blocked.indoor_c < 1.5
    saved_wh = free.energy_wh - blocked.energy_wh
    blocked.state = SgReady.NORMAL
    assert blocked.power_w > 1.4 * free.power_w
    advance(24)
    assert blocked.indoor_c == pytest.approx(free.indoor_c, abs=0.01)
    assert abs(free.energy_wh - blocked.energy_wh) < 0.15 * saved_wh


def test_forcing_the_pump_on_draws_its_rating():
    forced = house()
    forced.state = SgReady.FORCED_ON
    assert forced.power_w == 4000


def test_the_inverter_clips_larger_modules():
    assert pv_w(NOON_S, modules_kw=14) == 10_000
    assert pv_w(NOON_S - 4 * HOUR_S, modules_kw=14) == pytest.approx(1.4 * pv_w(NOON_S - 4 * HOUR_S))


def test_a_battery_fills_by_day_and_covers_the_night():
    battery = Battery(BatterySettings(unit=1, rated_kw=5), CLEAR, NOON_S)
    assert battery.power_w < -3000
    battery.advance_to(NOON_S + 3 * HOUR_S)
    assert (battery.power_w, battery.stored_wh, battery.charged_wh) == (0, 10_000, pytest.approx(5000))
    battery.advance_to(NOON_S + 12 * HOUR_S)
    assert battery.power_w == 500
    assert battery.discharged_wh == pytest.approx(10_000 - battery.stored_wh)
