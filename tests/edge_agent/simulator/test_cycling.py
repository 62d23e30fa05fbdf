"""Each thing that a realistic heat pump does, in one house."""

from datetime import UTC, datetime
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.simulator.physics import CyclingHouse, SgReady
from edge_agent.simulator.physics.cycling import Job
from edge_agent.simulator.settings import HeatPumpSettings, WeatherSettings
from edge_agent.simulator.weather import DAY_S, HOUR_S, Weather

START_S = datetime(2027, 1, 12, tzinfo=UTC).timestamp()
SEEDS = range(8)


def house(seed, outdoor_c=0, **traits):
    pump = HeatPumpSettings(unit=1, rated_kw=4, behaviour="realistic", seed=seed, **traits)
    return CyclingHouse(pump, Weather(WeatherSettings(mean_temperature_c=outdoor_c)), START_S)


def minutes(home, count):
    for minute in range(count):
        home.advance_to(START_S + 60 * minute)
        yield home


def energy_wh(homes, hours):
    for home in homes:
        home.advance_to(START_S + hours * HOUR_S)
    return sum(home.energy_wh for home in homes)


def test_the_seed_decides_the_house():
    assert energy_wh([house(1)], 24) == energy_wh([house(1)], 24) != energy_wh([house(2)], 24)


def test_a_fleet_does_not_start_in_step():
    homes = [house(seed, counter_kwh=7) for seed in range(20)]
    assert 4 <= sum(home.job is Job.STANDBY for home in homes) <= 16
    assert {home.energy_wh for home in homes} == {7000}


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(), st.integers(-25, 30), st.lists(st.floats(0, DAY_S), max_size=30))
def test_looking_changes_nothing_and_the_power_stays_in_its_range(seed, outdoor_c, looks_s):
    watched = house(seed, outdoor_c)
    for look_s in sorted(looks_s):
        watched.advance_to(START_S + look_s)
        assert watched.pump.standby_w <= watched.power_w <= watched.peak_w
    assert energy_wh([watched], 24) == pytest.approx(energy_wh([house(seed, outdoor_c)], 24))


def test_the_counter_adds_up_the_power():
    home = house(3)
    sampled_wh = sum(each.power_w / 60 for each in minutes(home, 1440))
    assert home.energy_wh == pytest.approx(sampled_wh, rel=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rooms_stay_warm_in_frost(seed):
    assert all(17 < each.indoor_c < 25 for each in minutes(house(seed, -4), 1440))


def test_in_summer_it_only_makes_hot_water():
    jobs = {each.job for seed in SEEDS for each in minutes(house(seed, 22), 1440)}
    assert jobs == {Job.STANDBY, Job.HOT_WATER}


def test_only_an_air_source_defrosts_and_only_in_the_cold():
    def defrosts_min(outdoor_c, source):
        jobs = [each.job for each in minutes(house(1, outdoor_c, source=source), 2880)]
        return [len(list(run)) for job, run in groupby(jobs) if job is Job.DEFROST]

    lengths_min = defrosts_min(0, "air")
    assert 4 <= len(lengths_min) <= 2880 / 35
    assert max(lengths_min) <= 11
    assert defrosts_min(0, "ground") == defrosts_min(11, "air") == []


def test_the_backup_heater_helps_only_in_the_cold_and_yields_to_a_limit():
    def peak_w(outdoor_c, backup_kw=6, limit_w=10_000):
        home = house(1, outdoor_c, source="air", backup_kw=backup_kw)
        home.limit_w = limit_w
        return max(each.power_w for each in minutes(home, 1440))

    assert peak_w(-15) > 9000
    assert max(peak_w(16), peak_w(-15, backup_kw=0), peak_w(-15, limit_w=4200)) <= 4000
    assert peak_w(-15, limit_w=2000) == 2000


def test_blocked_houses_cool_and_then_take_most_of_it_back():
    # In frost, some have little power to spare for it.
    blocked, free = ([house(seed, 6) for seed in SEEDS] for _ in range(2))
    for home in blocked:
        home.state = SgReady.BLOCKED
    saved_wh = energy_wh(free, 3) - energy_wh(blocked, 3)
    assert energy_wh(blocked, 3) == pytest.approx(3 * sum(home.pump.standby_w for home in blocked))
    assert all(0.05 < warm.indoor_c - cool.indoor_c < 2 for warm, cool in zip(free, blocked, strict=True))
    for home in blocked:
        home.state = SgReady.NORMAL
    assert all(home.power_w > 1500 for home in blocked)
    assert energy_wh(free, 4) - energy_wh(blocked, 4) < 0.75 * saved_wh
    assert energy_wh(free, 48) - energy_wh(blocked, 48) < 0.3 * saved_wh


def test_forcing_it_on_warms_the_house():
    forced, free = house(1), house(1)
    forced.state = SgReady.FORCED_ON
    assert energy_wh([forced], 6) > 1.2 * energy_wh([free], 6)
    assert forced.indoor_c > free.indoor_c + 0.1


def test_over_modbus_it_cycles_and_a_block_leaves_its_standby(start):
    rig = start("[[heat_pumps]]\nunit = 1\nmeter_unit = 2\nrated_kw = 4\nbehaviour = 'realistic'")

    def seen_w():
        for _ in range(72):
            yield rig.modbus.convert_from_registers(rig.inputs(0x0034, 2, unit=2), rig.modbus.DATATYPE.FLOAT32)
            rig.wait(300)

    free_w = list(seen_w())
    assert 0 < min(free_w) < 100 < 2000 < max(free_w)
    rig.modbus.write_coil(0, True)
    assert set(seen_w()) == {min(free_w)}
