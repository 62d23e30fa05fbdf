"""The judgement of limits by itself, without a platform."""

import random

import pytest

from central.settlement.limits import Limit, LimitOutcome, judge_limits
from central.settlement.terms import FirstTerms, SettlementSettings, stored_terms

TERMS = SettlementSettings()
BLOCK = Limit(2000, 0)


def judged(metered_w, limit=BLOCK, rated_w=5000, around_w=None, **options):
    """One call from step 10 on, with `around_w` metered in the step before it."""
    by_step = {step: power_w for step, power_w in enumerate([around_w, *metered_w], 9) if power_w is not None}
    limits = dict.fromkeys(range(10, 10 + len(metered_w)), limit)
    return list(judge_limits(limits, by_step, rated_w, TERMS, **options).values())


def net_w(outcomes):
    return sum(outcome.paid_w - TERMS.breach_factor * outcome.breach_w for outcome in outcomes)


@pytest.mark.parametrize(
    ("limit", "rated_w", "metered_w", "expected"),
    [
        (BLOCK, 3000, -150, (True, 2000, 0)),
        (BLOCK, 3000, -200, (True, 2000, 0)),
        (BLOCK, 3000, -201, (False, 0, 201)),
        (BLOCK, 3000, -3000, (False, 0, 2000)),
        (Limit(2000, 4200), 9000, -4400, (True, 2000, 0)),
        (Limit(-40_000, 30_000), 100_000, 33_000, (True, 40_000, 0)),
        (Limit(-40_000, 30_000), 100_000, 33_001, (False, 0, 3001)),
        (Limit(-4000, 0), 10_000, -500, (True, 4000, 0)),
    ],
)
def test_a_step_is_kept_within_the_tolerance(limit, rated_w, metered_w, expected):
    assert judged([0, metered_w, 0], limit, rated_w)[1] == expected


def test_a_broken_step_forfeits_its_own_call_and_no_other():
    limits = dict.fromkeys([0, 1, 2, 4], BLOCK)
    outcomes = judge_limits(limits, {0: 0, 1: -900, 2: 0, 4: 0}, 5000, TERMS)
    assert outcomes == {0: (True, 0, 0), 1: (False, 0, 900), 2: (True, 0, 0), 4: (True, 2000, 0)}


def test_a_device_has_time_to_stop_and_may_be_released_early():
    assert [outcome.kept for outcome in judged([-1200, -200, -530])] == [True] * 3
    assert [outcome.kept for outcome in judged([-1210, -210, -540])] == [False] * 3


def test_a_tighter_limit_within_a_call_gives_time_too():
    limits = {0: Limit(-1000, 6000), 1: Limit(-7000, 0), 2: Limit(-7000, 0), 3: Limit(-7000, 0)}
    outcomes = judge_limits(limits, {0: 6000, 1: 1400, 2: 1400, 3: 0}, 10_000, TERMS)
    assert [outcome.kept for outcome in outcomes.values()] == [True, True, False, True]


def test_a_backup_heaters_rating_does_not_hide_a_compressor_in_a_short_call():
    assert judged([-2500], rated_w=12_000, around_w=-2500) == [LimitOutcome(False, 0, 2000)]
    assert judged([-650], rated_w=12_000, around_w=-2500) == [LimitOutcome(True, 2000, 0)]


def test_a_missing_step_waits_and_in_the_end_is_a_total_failure():
    assert judged([0, None, 0]) == [(True, 2000, 0), (None, 0, 0), (True, 2000, 0)]
    assert judged([0, None, 0], is_final=True) == [(True, 0, 0), (None, 0, 2000), (True, 0, 0)]


def test_leaving_out_any_readings_never_nets_more_in_the_end():
    draw = random.Random(1)
    for _ in range(500):
        limits = {step: Limit(draw.randint(1, 6000), draw.choice([0, 1500])) for step in draw.sample(range(12), 7)}
        metered_w = {step: -draw.choice([0, 0, 150, 700, 2500, 6000]) for step in range(12)}
        told_w = {step: power_w for step, power_w in metered_w.items() if draw.random() < 0.8}
        told, true = (judge_limits(limits, each, 6000, TERMS, is_final=True).values() for each in (told_w, metered_w))
        assert net_w(told) <= net_w(true)


@pytest.mark.parametrize("ordered_w", [500, 1000, 4000])
def test_a_cycling_pump_gains_by_obeying_and_loses_by_ignoring(ordered_w):
    draw, obeying, ignoring = random.Random(2), [], []
    for _ in range(400):
        # It runs for three quarter hours in nine.
        phase, limit = draw.randrange(9), Limit(ordered_w, 0)
        free_w = [-2500 if (phase + step) % 9 < 3 else -150 for step in range(draw.randint(1, 8))]
        stopping_w = [round(0.2 * free_w[0] - 0.8 * 150), *[-150] * (len(free_w) - 1)]
        ignoring += judged(free_w, limit, 8000, -2500)
        obeying += judged(stopping_w, limit, 8000, -2500)
    assert set(obeying) == {(True, ordered_w, 0)}
    assert net_w(ignoring) < 0


def test_a_penalty_that_is_turned_off_stays_off_for_limits_unless_asked_for():
    assert SettlementSettings(penalty_factor=0).breach_factor == 0
    asked = SettlementSettings(penalty_factor=0, breach_factor=5)
    assert stored_terms(asked.model_dump_json()) == asked
    assert isinstance(stored_terms('{"penalty_factor": 0.0}'), FirstTerms)
