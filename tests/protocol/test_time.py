from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from protocol.clock import FastClock, Pace
from protocol.day import STEP, DeliveryDay, known_timezone, step_start

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
REAL = datetime(2030, 1, 1, tzinfo=UTC)
CLOCK = FastClock(real_start=REAL, paces=(Pace(start=NOON, speed=3600), Pace(start=NOON + 8 * STEP, speed=60)))


@pytest.mark.parametrize(("day", "steps"), [(date(2026, 3, 29), 92), (date(2026, 6, 1), 96), (date(2026, 10, 25), 100)])
def test_a_day_has_each_of_its_steps_once(day, steps):
    delivery = DeliveryDay(day)
    assert delivery.steps == steps
    assert [delivery.step_of(delivery.local_time_of(step)) for step in range(steps)] == list(range(steps))
    assert DeliveryDay.containing(delivery.end - STEP) == delivery
    assert DeliveryDay.containing(delivery.end) == delivery.shifted(1)


def test_a_step_starts_on_a_quarter_hour_in_utc():
    moment = datetime(2026, 6, 1, 17, 59, 59, 999, timezone(timedelta(hours=5, minutes=45)))
    assert step_start(moment).isoformat() == "2026-06-01T12:00:00+00:00"


@pytest.mark.parametrize("name", ["Berlin", "", "Europe", "../Berlin"])
def test_an_unknown_time_zone_is_refused(name):
    with pytest.raises(ValueError, match="is not a time zone"):
        known_timezone(name)


def test_a_fast_clock_changes_pace():
    readings = [CLOCK.reading_at(REAL + timedelta(seconds=seconds)) - NOON for seconds in (-1, 1, 2, 17)]
    assert readings == [-4 * STEP, 4 * STEP, 8 * STEP, 9 * STEP]


@given(st.integers(-10_000, 100_000))
def test_real_time_of_undoes_a_reading(seconds):
    moment = NOON + timedelta(seconds=seconds)
    assert abs(CLOCK.reading_at(CLOCK.real_time_of(moment)) - moment) < timedelta(milliseconds=5)


def test_paces_must_be_in_order():
    with pytest.raises(ValidationError, match="must start after"):
        FastClock(real_start=REAL, paces=CLOCK.paces[::-1])
