from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.kinds.baseline_model import StepWeather
from edge_agent.kinds.battery import BATTERY
from edge_agent.kinds.heat_pump import HEAT_PUMP
from edge_agent.kinds.pv import PV
from edge_agent.metering.baselines import learn
from edge_agent.store.history import StepRecord
from protocol.day import DeliveryDay
from protocol.messages import Quality

DAY = DeliveryDay(date(2027, 1, 20))
SHORT_DAY, LONG_DAY = DeliveryDay(date(2026, 3, 29)), DeliveryDay(date(2026, 10, 25))


def history(day, power_w=lambda step: step, called=()):
    quality = {True: Quality.MISSING, False: Quality.GOOD}
    return [
        StepRecord(day.time_of(step), power_w(step), quality[power_w(step) is None], step in called)
        for step in range(day.steps)
    ]


def weather_of(day, temperature_c=None, irradiance_w_m2=lambda step: None):
    return {day.time_of(step): StepWeather(temperature_c, irradiance_w_m2(step)) for step in range(day.steps)}


def sun(peak_w_m2):
    return lambda step: max(peak_w_m2 * (1 - ((step - 48) / 20) ** 2), 0.0)


def unaided(records, day, baseline_model):
    return learn(records, {}, day, baseline_model, 10_000)


def days_of_heating(temperatures_c, power_w, called=()):
    records, weather = [], {}
    for back, air_c in enumerate(temperatures_c, -len(temperatures_c)):
        records += history(DAY.shifted(back), lambda step, air_c=air_c: power_w(air_c, step), called)
        weather |= weather_of(DAY.shifted(back), air_c)
    return records, weather


def unknown_steps(baseline_w):
    return [step for step, power_w in enumerate(baseline_w) if power_w is None]


def test_one_day_is_enough_and_a_step_without_history_is_unknown():
    records = history(DAY.shifted(-2), lambda step: None if step == 7 else step)[2:]
    assert unaided(records, DAY, PV) == tuple(None if step in (0, 1, 7) else step for step in range(96))


def test_the_baseline_is_the_mean_of_the_last_five_usable_days():
    records = []
    for back, power_w in enumerate([9000, 100, 200, 300, None, 400, 500], -8):
        records += history(DAY.shifted(back), lambda _, power_w=power_w: power_w)
    records += history(DAY.shifted(-1), lambda _: 0, called=range(96))
    assert unaided(records, DAY, PV) == (300,) * 96


@pytest.mark.parametrize(
    ("baseline_model", "called", "left_out"),
    [
        (PV, range(40, 44), range(40, 44)),
        (HEAT_PUMP, range(40, 44), range(40, 52)),
        (BATTERY, range(40, 44), range(40, 52)),
        (HEAT_PUMP, [40], range(40, 45)),
        (HEAT_PUMP, [40, 41, 44, 45], range(40, 54)),
    ],
)
def test_calls_and_the_catch_up_after_a_block_are_left_out(baseline_model, called, left_out):
    assert unknown_steps(unaided(history(DAY.shifted(-1), called=called), DAY, baseline_model)) == list(left_out)


def test_the_catch_up_goes_on_past_midnight_and_a_heat_pumps_latest_day_counts_double():
    records = history(DAY.shifted(-2), lambda _: -1000, range(92, 96)) + history(DAY.shifted(-1), lambda _: -4000)
    assert unaided(records, DAY, HEAT_PUMP)[7:9] == (-1000, -3000)


def test_a_heat_pump_follows_the_clock_change():
    assert unaided(history(SHORT_DAY.shifted(-1)), SHORT_DAY, HEAT_PUMP) == (*range(8), *range(12, 96))
    assert unaided(history(LONG_DAY.shifted(-1)), LONG_DAY, HEAT_PUMP) == (*range(12), *range(8, 96))
    assert unknown_steps(unaided(history(SHORT_DAY), SHORT_DAY.shifted(1), HEAT_PUMP)) == [8, 9, 10, 11]
    assert unaided(history(LONG_DAY), LONG_DAY.shifted(1), HEAT_PUMP) == (*range(8), *range(11, 15), *range(16, 100))


def test_pv_follows_the_sun_through_the_clock_change():
    assert unaided(history(SHORT_DAY.shifted(-1)), SHORT_DAY, PV) == tuple(range(92))
    assert unaided(history(LONG_DAY.shifted(-1)), LONG_DAY, PV) == (*range(96), *range(4))


def test_a_partly_measured_step_counts_less():
    records = [
        StepRecord(DAY.shifted(-2).start, 1000, Quality.GOOD, False),
        StepRecord(DAY.shifted(-1).start, 0, Quality.PARTIAL, False),
    ]
    assert unaided(records, DAY, PV)[0] == 800


def test_history_beyond_the_look_back_or_from_the_day_itself_is_not_used():
    assert unaided(history(DAY.shifted(-15)) + history(DAY), DAY, PV) == (None,) * 96


def test_one_dull_day_is_enough_to_expect_a_bright_one():
    records = history(DAY.shifted(-1), lambda step: round(8 * sun(200)(step)))
    weather = weather_of(DAY.shifted(-1), None, sun(200)) | weather_of(DAY, None, sun(600))
    baseline_w = learn(records, weather, DAY, PV, 10_000)
    assert baseline_w[30:66] == pytest.approx([8 * sun(600)(step) for step in range(30, 66)], rel=0.01)
    assert set(baseline_w[:28]) == {0}


def test_a_cap_that_the_history_shows_is_not_exceeded():
    records = history(DAY.shifted(-1), lambda step: min(round(10 * sun(800)(step)), 7000))
    weather = weather_of(DAY.shifted(-1), None, sun(800)) | weather_of(DAY, None, sun(1000))
    assert max(learn(records, weather, DAY, PV, 10_000)) == 7000


def test_cold_raises_the_heating_but_not_the_hot_water():
    def power_w(air_c, step):
        return -100 * (15 - air_c) - (2000 if 80 <= step < 84 else 0)

    records, weather = days_of_heating([8, 2, 10, 5, 0, 9, 7], power_w)
    baseline_w = learn(records, weather | weather_of(DAY, -3), DAY, HEAT_PUMP, 10_000)
    assert baseline_w == pytest.approx([power_w(-3, step) for step in range(96)], abs=120)


def test_weather_that_has_never_mattered_is_hardly_followed():
    records, weather = days_of_heating([8, -5, 10, -2, 0, 12, -6], lambda *_: -1000)
    assert learn(records, weather | weather_of(DAY, -10), DAY, HEAT_PUMP, 10_000) == pytest.approx([-1000] * 96, abs=80)


def test_a_warm_day_never_makes_a_heat_pump_feed_in():
    records, weather = days_of_heating([8, 2, 5], lambda air_c, _: -200 * (10 - air_c))
    assert max(learn(records, weather | weather_of(DAY, 25), DAY, HEAT_PUMP, 10_000)) <= 0


def test_an_evening_that_is_called_every_day_is_bridged():
    records, weather = days_of_heating([3] * 5, lambda _, step: 0 if 68 <= step < 76 else -1500, range(68, 76))
    assert learn(records, weather | weather_of(DAY, 3), DAY, HEAT_PUMP, 10_000) == (-1500,) * 96


def test_a_step_without_weather_falls_back_to_history_alone():
    records, weather = days_of_heating([9, 3, 5], lambda air_c, _: -100 * (15 - air_c))
    morning = dict(list(weather_of(DAY, -5).items())[:48])
    baseline_w = learn(records, weather | morning, DAY, HEAT_PUMP, 10_000)
    assert baseline_w[48:] == (-1000,) * 48
    assert max(baseline_w[:48]) < -1300
    assert learn(records, weather_of(DAY, -5), DAY, HEAT_PUMP, 10_000) == (-1000,) * 96


@settings(max_examples=40)
@given(st.sampled_from([DAY, SHORT_DAY, LONG_DAY]), st.sampled_from([PV, HEAT_PUMP, BATTERY]), st.data())
def test_any_history_and_weather_give_one_value_a_step_within_the_rating(day, baseline_model, data):
    def cycle(values):
        drawn = data.draw(st.lists(st.none() | values, min_size=1, max_size=7))
        return lambda step: drawn[step % len(drawn)]

    records, weather = [], {}
    for past in map(day.shifted, (-2, -1, 0)):
        records += history(past, cycle(st.integers(-(10**9), 10**9)))
        weather |= weather_of(past, cycle(st.floats(-90, 70))(0), cycle(st.floats(0, 2000)))
    baseline_w = learn(records, weather, day, baseline_model, 4200.5)
    assert len(baseline_w) == day.steps
    assert all(abs(power_w) <= 4200 for power_w in baseline_w if power_w is not None)
