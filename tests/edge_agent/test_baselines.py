from datetime import date

import pytest

from edge_agent.baselines import HEAT_PUMP, PV, learn
from edge_agent.history import StepRecord
from protocol.day import DeliveryDay
from protocol.messages import Quality
from tests.edge_agent.gateway import DAY

SHORT_DAY, LONG_DAY = DeliveryDay(date(2026, 3, 29)), DeliveryDay(date(2026, 10, 25))


def history(day, power_w=lambda step: step, called=()):
    quality = {True: Quality.MISSING, False: Quality.GOOD}
    return [
        StepRecord(day.time_of(step), power_w(step), quality[power_w(step) is None], step in called)
        for step in range(day.steps)
    ]


def unknown_steps(baseline_w):
    return [step for step, power_w in enumerate(baseline_w) if power_w is None]


def test_one_day_is_enough_and_a_step_without_history_is_unknown():
    records = history(DAY.shifted(-2), lambda step: None if step == 7 else step)[2:]
    assert learn(records, DAY, PV) == tuple(None if step in (0, 1, 7) else step for step in range(96))


def test_the_baseline_is_the_mean_of_the_last_five_usable_days():
    records = []
    for back, power_w in enumerate([9000, 100, 200, 300, None, 400, 500], -8):
        records += history(DAY.shifted(back), lambda _, power_w=power_w: power_w)
    records += history(DAY.shifted(-1), lambda _: 0, called=range(96))
    assert learn(records, DAY, PV) == (300,) * 96


@pytest.mark.parametrize(
    ("habit", "called", "left_out"),
    [
        (PV, range(40, 44), range(40, 44)),
        (HEAT_PUMP, range(40, 44), range(40, 52)),
        (HEAT_PUMP, [40], range(40, 45)),
        (HEAT_PUMP, [40, 41, 44, 45], range(40, 54)),
    ],
)
def test_calls_and_the_catch_up_after_a_block_are_left_out(habit, called, left_out):
    assert unknown_steps(learn(history(DAY.shifted(-1), called=called), DAY, habit)) == list(left_out)


def test_the_catch_up_goes_on_past_midnight():
    records = history(DAY.shifted(-2), lambda _: -1000, range(92, 96)) + history(DAY.shifted(-1), lambda _: -3000)
    assert learn(records, DAY, HEAT_PUMP)[7:9] == (-1000, -2000)


def test_a_heat_pump_follows_the_clock_change():
    assert learn(history(SHORT_DAY.shifted(-1)), SHORT_DAY, HEAT_PUMP) == (*range(8), *range(12, 96))
    assert learn(history(LONG_DAY.shifted(-1)), LONG_DAY, HEAT_PUMP) == (*range(12), *range(8, 96))
    assert unknown_steps(learn(history(SHORT_DAY), SHORT_DAY.shifted(1), HEAT_PUMP)) == [8, 9, 10, 11]
    assert learn(history(LONG_DAY), LONG_DAY.shifted(1), HEAT_PUMP) == (*range(8), *range(10, 14), *range(16, 100))


def test_pv_follows_the_sun_through_the_clock_change():
    assert learn(history(SHORT_DAY.shifted(-1)), SHORT_DAY, PV) == tuple(range(92))
    assert learn(history(LONG_DAY.shifted(-1)), LONG_DAY, PV) == (*range(96), *range(4))
