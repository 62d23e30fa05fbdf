import numpy as np
import pytest

from central.assets.heat_pump import cop, felt_temperature_c, heat_factor
from tests.support.files.cases import asset, baseline, problem, weather


def forecast_kw(case):
    return {one.name: pool.baseline_kw[row] for pool in case.pools for row, one in enumerate(pool.members)}


@pytest.mark.parametrize(
    ("celsius", "heat", "efficiency"),
    [(-10, 2.774, 1.79), (0, 1.888, 2.60), (8, 1, 3.48), (15, 0.322, 4.06), (20, 0.182, 4.06)],
)
def test_the_published_curves(celsius, heat, efficiency):
    assert (heat_factor(celsius), cop(celsius)) == (pytest.approx(heat, abs=1e-3), pytest.approx(efficiency, abs=0.01))


def test_earlier_days_count_half_as_much_each(load):
    assert felt_temperature_c([0, 15, 15, 15]) == pytest.approx(7)
    today = weather(0)
    warm_before = [{"time": f"2027-03-15 {hour}:00", "temperature_c": 15} for hour in range(24)] + today
    plain, after_warmth = (
        forecast_kw(load([], assets=[asset("p")], weather=rows))["p"][0] for rows in (today, warm_before)
    )
    assert after_warmth / plain == pytest.approx(heat_factor(5) / heat_factor(0))


def test_a_heat_pump_draws_more_in_the_cold_but_never_above_its_rating(load):
    assets = [asset("by-rating"), asset("small", yearly_heat_kwh=10_000), asset("large", yearly_heat_kwh=20_000)]
    mild, cold, arctic = (forecast_kw(load([], assets=assets, weather=weather(celsius))) for celsius in (10, -12, -30))
    assert -3 < mild["by-rating"][0] < 0
    assert cold["by-rating"] == pytest.approx(-10) == arctic["by-rating"]
    assert mild["large"] == pytest.approx(2 * mild["small"])


def test_pv_follows_the_sun_and_the_roof(load):
    roofs = {"east": {"azimuth": 90}, "south": {}, "west": {"azimuth": 270}, "flat": {"tilt": 0}}
    kw = forecast_kw(load([], assets=[asset(name, "pv", **roof) for name, roof in roofs.items()], weather=weather(10)))
    assert kw["east"].argmax() < kw["south"].argmax() < kw["west"].argmax()
    assert kw["south"][48] > kw["flat"][48]
    assert not np.any(kw["south"][:20])
    # Flat modules get the 600 W/m2 as they are; their cells are then at 10 + 600 / 31.84 degrees.
    assert kw["flat"][48] == pytest.approx(10 * 0.6 * (1 - 0.004 * 3.84) * 0.86 * 0.96, rel=0.01)


def test_a_reported_baseline_takes_precedence_step_by_step(load):
    tables = {"assets": [asset("p")], "weather": weather(-12), "baselines": baseline("p", -1.5, [4])}
    assert forecast_kw(load([problem([1])], **tables))["p"][3:6] == pytest.approx([-10, -1.5, -10])
