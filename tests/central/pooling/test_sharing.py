"""What is called for a problem shares its risk."""

from statistics import NormalDist

import numpy as np
import pytest

import flexclear
from central.cases.day_ahead import explain
from central.formats.day_ahead.demand import demand_text
from central.formats.metering.fleet import read_fleet
from central.formats.writing import table_text
from central.studies.backtest.running import run_backtest
from tests.support.files.cases import asset, baseline, effect, offer, problem, weather
from tests.support.files.fleets import FIRST_DAY, on_off_pumps_kw, write_fleet

APART = {"pooling.max_pool_kw": 0}
SPREADS = {"pooling.own_spread": 0.3, "pooling.common_spread": 0.0}
DAY = FIRST_DAY.shifted(25)


def pumps(count, **terms):
    names = [f"p{number}" for number in range(count)]
    assets = [asset(name, price=40 + number, **terms) for number, name in enumerate(names)]
    return {"assets": assets, "baselines": [row for name in names for row in baseline(name, -4)]}


def ordered_kw(result):
    return sum(call.power_kw for call in result.calls)


def sure_kw(count):
    return 4 * count - NormalDist().inv_cdf(0.9) * 0.3 * 4 * count**0.5


@pytest.mark.parametrize("method", ["milp", "mol", "wmol"])
@pytest.mark.parametrize("demand_a", [1, 5, 12, 30, 60])
def test_a_call_of_few_pumps_is_as_sure_as_one_of_many(load, method, demand_a):
    case = load([problem([demand_a])], market=APART | SPREADS, **pumps(20))
    result = flexclear.clear(case, method=method)
    assert demand_a <= ordered_kw(result) <= sure_kw(len(result.calls)) + 1e-6
    assert sure_kw(max(len(result.calls) - 3, 0)) < demand_a


def test_pools_of_one_pump_sell_as_much_as_one_pool_of_all(cleared):
    assert ordered_kw(cleared([problem([999])], market=APART | SPREADS, **pumps(20))) == pytest.approx(sure_kw(20))


def test_pumps_that_fill_in_for_a_cheaper_offer_promise_only_what_those_few_can(cleared):
    cheap = offer("battery", [0], power_kw=50, price=1)
    result = cleared([problem([55])], [cheap], market=APART | SPREADS, **pumps(20))
    assert not result.shortfalls and len(result.calls) <= 3
    assert 5 <= ordered_kw(result) <= sure_kw(len(result.calls)) + 1e-6


def test_a_pump_that_alone_serves_a_problem_promises_what_it_can_alone(cleared):
    tables = pumps(10)
    tables["assets"][0]["node"] = "end"
    effects = [effect(), effect("end"), effect("end") | {"grid_component_name": "spur"}]
    problems = [problem([999]), problem([999]) | {"grid_component_name": "spur"}]
    result = cleared(problems, effects=effects, market=APART | SPREADS, **tables)
    assert next(call.power_kw for call in result.calls if call.asset == "p0") == pytest.approx(sure_kw(1))


def test_without_readings_the_promise_is_cautious_and_says_so(load):
    reported = load([problem([999])], **pumps(10))
    unmeasured = load([problem([999])], assets=pumps(10)["assets"], weather=weather())
    shares = [case.pools[0].firm_share[0] for case in (reported, unmeasured)]
    assert 0.5 < shares[0] < 0.62 and 0.15 < shares[1] < 0.2
    assert all("not calibrated yet" in case.warnings[-1] for case in (reported, unmeasured))
    assert 0 < ordered_kw(flexclear.clear(load([problem([999])], **pumps(1)))) < 0.5


def test_pv_promises_its_forecast_unless_its_own_confidence_is_raised(cleared):
    tables = {"assets": [asset("a", "pv")], "baselines": baseline("a", 8)}
    assert ordered_kw(cleared([problem([-99])], market={"pooling.confidence": 0.99}, **tables)) == -8
    assert -5 < ordered_kw(cleared([problem([-99])], market={"pooling.pv_confidence": 0.9}, **tables)) < 0


@pytest.fixture
def case_with_readings(tmp_path):
    folder = write_fleet(tmp_path / "case", on_off_pumps_kw(20, 25 * 96))
    (folder / "demand.json").write_text(
        demand_text(DAY, [{"current_problems": [problem(dict.fromkeys(range(96), 999))]}])
    )
    (folder / "effectivity.csv").write_text(table_text([effect()], ()))
    hours = (FIRST_DAY.local_time_of(4 * hour).isoformat() for hour in range(27 * 24))
    (folder / "weather.csv").write_text(table_text([{"time": hour, "temperature_c": 3} for hour in hours], ()))
    return folder


def test_a_clearing_orders_the_backtests_promise_less_the_standby(case_with_readings):
    case = flexclear.load_case(case_with_readings)
    result = flexclear.clear(case)
    (score,) = run_backtest(read_fleet(case_with_readings)).scores
    by_step_kw = np.bincount([call.step for call in result.calls], [call.power_kw for call in result.calls])
    assert len(case.pools) == 2 and not case.warnings and not flexclear.verify(case, result)
    assert by_step_kw == pytest.approx(score.pool.promised_kw[-96:] - 20 * 0.05, abs=0.01)


@pytest.mark.parametrize("rows", [weather(), None], ids=["only the day's times", "none"])
def test_readings_are_used_without_their_weather(case_with_readings, rows):
    (case_with_readings / "weather.csv").unlink()
    if rows:
        (case_with_readings / "weather.csv").write_text(table_text(rows, ()))
    case = flexclear.load_case(case_with_readings)
    assert 0.7 < case.pools[0].firm_share.mean() < 0.8
    assert case.pools[0].baseline_kw.mean() == pytest.approx(-1.82, abs=0.1)


def test_readings_that_stopped_weeks_ago_promise_less_and_say_so(case_with_readings):
    def offered_kw():
        case = flexclear.load_case(case_with_readings)
        return sum(offer.modes[0].high_kw.mean() for offer in case.offers), case.warnings

    fresh_kw, _ = offered_kw()
    write_fleet(case_with_readings, on_off_pumps_kw(20, 25 * 96), FIRST_DAY.shifted(-35))
    stale_kw, warnings = offered_kw()
    assert 0.7 * fresh_kw < stale_kw < fresh_kw and "not calibrated" in warnings[-1]


def test_a_pump_that_never_draws_is_not_called(case_with_readings):
    write_fleet(case_with_readings, on_off_pumps_kw(20, 25 * 96) * (np.arange(20) > 0)[:, None])
    case = flexclear.load_case(case_with_readings)
    result = flexclear.clear(case)
    assert {call.asset for call in result.calls} == {f"a{number}" for number in range(1, 20)}
    assert "with 90% confidence" in " ".join(explain(case, result, "a1"))


def test_spreads_that_a_user_has_set_bound_the_records_promise(case_with_readings):
    def share(spread):
        (case_with_readings / "market.toml").write_text(f"[pooling]\nown_spread = 0.0\ncommon_spread = {spread}\n")
        return flexclear.load_case(case_with_readings).pools[0].firm_share.mean()

    assert share(0.5) == pytest.approx(1 - 0.5 * NormalDist().inv_cdf(0.9))
    assert 0.7 < share(0.0) < 0.8


def test_an_asset_whose_baseline_says_it_is_out_is_not_offered_for_its_record(case_with_readings):
    (case_with_readings / "baselines.csv").write_text(table_text(baseline("a0", 0), ()))
    calls = flexclear.clear(flexclear.load_case(case_with_readings)).calls
    assert {call.asset for call in calls} == {f"a{number}" for number in range(1, 20)}
