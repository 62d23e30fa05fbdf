"""A simulated fleet against the figures of measured ones. docs/reference/simulator.md names their sources."""

from datetime import date
from statistics import correlation, median

import pytest

from edge_agent.simulator.physics import PvPlant
from edge_agent.simulator.settings import PvSettings, WeatherSettings
from edge_agent.simulator.weather import Weather
from protocol.day import STEP_H, DeliveryDay
from tests.support import fleet_figures as figures
from tests.support.changing_weather import changing_weather
from tests.support.files.measured_fleet import metered_kw, realistic_houses, write_measured_fleet

WINTER, SUMMER = DeliveryDay(date(2027, 2, 1)), DeliveryDay(date(2027, 7, 10))


@pytest.fixture(scope="module")
def winter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    return write_measured_fleet(folder, first_day=WINTER.date, days=35, heat_pumps=12, observed_weather=True)


@pytest.fixture(scope="module")
def blocked_daily():
    """Like most of the measured Swiss pumps."""
    houses = realistic_houses(30, changing_weather(1), WINTER.start.timestamp(), seed=1)
    return figures.ripple_controlled_kw(houses, WINTER, days=21)


@pytest.mark.parametrize(
    ("figure", "least", "most"),
    [
        (figures.off_share, 0.37, 0.81),
        (figures.running_kw, 2, 5),
        (figures.standby_w, 40, 90),
        (figures.starts_a_day, 8, 15),
        # Measured: 26 and 43 in two fleets, and 24 to 134 for single pumps. The simulated runs are on the long side.
        (figures.run_min, 24, 80),
    ],
)
def test_the_median_pump_is_like_a_measured_one(blocked_daily, figure, least, most):
    assert least <= median(figure(list(drawn_kw.values())) for drawn_kw in blocked_daily) <= most


def test_pumps_differ_as_much_as_measured_ones(blocked_daily):
    pumps = [list(drawn_kw.values()) for drawn_kw in blocked_daily]
    starts = list(map(figures.starts_a_day, pumps))
    assert 2 < min(starts) < 7 and 14 < max(starts) < 25
    backup_shares = sorted(map(figures.backup_share, pumps))
    assert median(backup_shares) < 0.05 and 0.1 < backup_shares[-1] < 0.4


def test_after_a_block_the_fleet_draws_about_twice_its_mean(blocked_daily):
    assert 1.7 < figures.rebound(blocked_daily) < 2.6


def test_hot_water_takes_a_few_kwh_a_day_in_july():
    start_s = SUMMER.start.timestamp()
    pumps = metered_kw(realistic_houses(20, changing_weather(1), start_s, seed=1), start_s, 7 * 96)
    daily_kwh = [sum(powers_kw) * STEP_H / 7 for powers_kw in pumps]
    assert 1.1 < median(daily_kwh) < 4.3
    assert min(daily_kwh) > 0.3


def test_baselines_miss_by_as_much_as_on_measured_pumps(winter):
    """Measured per hour: 41 and 47 % for the median pump of two fleets, and 21 and 23 % for their sums."""
    weather, days = figures.read_weather(winter), [WINTER.shifted(shift) for shift in range(15, 35, 3)]
    pumps = [(figures.baselines_kw(kw, weather, days), kw) for kw in figures.read_drawn_kw(winter).values()]
    assert 0.3 < median(figures.baseline_error([pump], 4) for pump in pumps) < 0.6
    assert 0.14 < figures.baseline_error(pumps, 4) < 0.3
    # Errors that all pumps share do not cancel, even over a day. Measured: 13 %.
    assert 0.07 < figures.baseline_error(pumps, 96) < 0.2


def test_a_roofs_own_clouds_only_take_away_and_miss_its_neighbour():
    def fed_kw(**more):
        plant = PvPlant(PvSettings(unit=1, rated_kw=10, **more), Weather(WeatherSettings()), SUMMER.start.timestamp())
        return metered_kw([plant], SUMMER.start.timestamp(), 10 * 96)[0]

    def shares(seed):
        return [own / full for own, full in zip(fed_kw(own_cloudiness=0.6, seed=seed), shared, strict=True) if full]

    shared = fed_kw()
    first, second = shares(1), shares(2)
    assert 0.4 <= min(first) < 0.65 and 0.98 < max(first) <= 1
    assert abs(correlation(first, second)) < 0.3
    assert first == shares(1)


def test_a_generated_folder_keeps_its_readings_when_it_grows(tmp_path):
    def lines(name, **fleet):
        folder = write_measured_fleet(tmp_path / name, first_day=date(2027, 3, 27), **fleet)
        return set((folder / "readings.csv").read_text().splitlines())

    small = lines("small", days=2, heat_pumps=1, roofs=1)
    # The clocks go forward on the second day.
    assert len(small) == 1 + 2 * (96 + 92)
    assert small < lines("large", days=3, heat_pumps=2, roofs=2)
