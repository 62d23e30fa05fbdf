"""From forecasts to weighted states: the paper's equations, missing hours, clock changes and outliers."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from central.grid.green.weights import weights_of
from central.grid.model import Grid
from central.grid.options import GridOptions
from protocol.day import STEP
from protocol.faults import InputError
from tests.support.files.feeder import HOUR, NOON, TAP, network, solved, write_forecast, write_forecasts

OVERLOAD = {"load-0": -200}


@given(st.integers(1, 25), st.integers(0, 10**6))
def test_unbroken_hours_get_the_weights_of_equation_3(n, newest):
    weights = weights_of([newest + 1 - k for k in range(1, n + 1)])
    assert weights == pytest.approx([2 * (n + 1 - k) / (n * (n + 1)) for k in range(1, n + 1)])


@given(st.sets(st.integers(0, 24), min_size=2).map(sorted))
def test_missing_hours_keep_the_sum_and_the_proportions(hours):
    weights, unbroken = weights_of(hours), weights_of(range(hours[0], hours[-1] + 1))[np.subtract(hours, hours[0])]
    assert weights == pytest.approx(unbroken / unbroken.sum())
    assert (np.diff(weights) > 0).all()


def test_the_demand_is_that_of_pandapowers_weighted_currents_and_voltages(assess, folder):
    random, net, n = np.random.default_rng(1), network(), 18
    current_a = voltage_v = 0
    for k in range(1, n + 1):
        powers = {"load-0": -random.uniform(190, 215), "sgen-0": random.uniform(90, 110)}
        write_forecast(folder, NOON - (5 + k) * HOUR, NOON, [powers])
        values, weight = solved(net, powers), 2 * (n + 1 - k) / (n * (n + 1))
        current_a, voltage_v = current_a + weight * 2.7 * values["line-0"], voltage_v + weight * 400 * values["bus-3"]
    [quarter] = assess().outlook.quarters
    demands = {each.component.grid_component_name: each.demand for each in quarter.conditions if each.demand}
    assert (quarter.start, quarter.forecasts) == (NOON, n)
    assert demands == pytest.approx({"line-0": 270 * 0.9999 - current_a, "bus-3": 423.9976 - voltage_v}, abs=1e-3)


def test_seventeen_forecasts_change_nothing_however_many_files_they_are(assess, folder):
    write_forecasts(folder, [OVERLOAD], hours_before=range(3, 20))
    write_forecast(folder, NOON - 3 * HOUR + STEP, NOON, [OVERLOAD])
    write_forecast(folder, NOON - 25 * HOUR, NOON - HOUR, [OVERLOAD] * 5)
    too_few = assess()
    assert too_few.outlook.quarters == ()
    assert "18 usable forecasts" in too_few.warnings[0]
    write_forecast(folder, NOON - 2 * HOUR, NOON, [OVERLOAD])
    assert [(each.forecasts, each.is_congested) for each in assess().outlook.quarters] == [(18, True)]
    assert assess(at=NOON - 2 * HOUR - STEP).outlook.quarters == ()


@pytest.mark.parametrize("day", [(3, 28), (10, 31)])
def test_forecasts_in_local_time_span_midnight_and_a_clock_change(assess, folder, day):
    at, zone = datetime(2027, *day, tzinfo=UTC) - 2 * HOUR, ZoneInfo("Europe/Berlin")
    trouble = at + 3 * HOUR + STEP
    folder.mkdir()
    for issued_at in (at - hours * HOUR for hours in range(20)):
        times = [issued_at + step * STEP for step in range(96)]
        rows = (f"{time.astimezone(zone):%d.%m.%Y %H:%M};load-0;{-200 if time == trouble else -60}\n" for time in times)
        name = f"{issued_at.astimezone(zone):%Y-%m-%d %H%M}.csv"
        (folder / name).write_text("time;element;power_kw\n" + "".join(rows))
    quarters = assess().outlook.quarters
    assert [each.start for each in quarters] == [at + step * STEP for step in range(28)]
    assert [each.start for each in quarters if each.is_congested] == [trouble]


@pytest.mark.parametrize("hours_before", [1, 20])
def test_one_forecast_of_any_size_opens_nothing_and_moves_no_tap(assess, folder, hours_before):
    """The others are just within the limits, so the paper's weighted mean is beyond them."""
    near = {"load-0": -180, "sgen-0": 60}
    outliers = [{"load-0": -kw} for kw in (200, 230, 400, 1500, 200_000)] + [{"sgen-0": kw} for kw in (80, 300, 1e6)]
    assert 99.3 < solved(network(), near)["line-0"] < 100
    write_forecasts(folder, [near] * len(outliers))
    path = write_forecast(folder, NOON - hours_before * HOUR, NOON, [near | each for each in outliers])
    assessment = assess(TAP)
    assert [(each.measures, each.conditions) for each in assessment.outlook.quarters] == [((), ())] * len(outliers)
    assert bool((assessment.plans[0].before.severity > 0).any()) == (hours_before == 1)
    far, unsolved = assessment.warnings
    assert far.startswith(f"{path.name} is left out at 2027-03-16 12:15+01:00")
    assert all(words in unsolved for words in (path.name, "does not converge at 2027-03-16", "bus-2", "MW"))


def test_an_outlier_neither_hides_nor_swells_a_problem(assess, folder):
    write_forecasts(folder, [OVERLOAD] * 3)
    write_forecast(folder, NOON - HOUR, NOON, [OVERLOAD, {"load-0": -1}, {"load-0": -500}])
    demands = [min(each.demand for each in quarter.conditions) for quarter in assess().outlook.quarters]
    assert demands == pytest.approx([demands[0]] * 3)
    assert demands[0] < -20


def test_two_forecasts_that_agree_are_believed(assess, folder):
    write_forecasts(folder, [{"load-0": -175}], hours_before=range(3, 20))
    write_forecasts(folder, [{"load-0": -300}], hours_before=(1, 2))
    assert [(each.forecasts, each.is_congested) for each in assess().outlook.quarters] == [(19, True)]


def test_forecasts_that_mostly_have_no_solution_are_refused(assess, folder):
    write_forecasts(folder, [{}, {"load-0": -60_000}])
    with pytest.raises(InputError, match=r"18 of 18 forecasts fail.* at 2027-03-16 12:15\+01:00.*bus-2.*MW"):
        assess()


def test_stale_and_absent_forecasts_are_named(assess, folder):
    write_forecasts(folder, [{}], hours_before=range(5, 23))
    assert assess(at=NOON).warnings == ["the newest forecast is from 2027-03-16 07:00+01:00"]
    with pytest.raises(InputError, match="no forecast was issued in the 24 hours before 2027-03-18"):
        assess(at=NOON + timedelta(days=2))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("newest.csv", "the name must be the time of issue"),
        ("2026-10-25T0200.csv", "comes twice"),
        ("2027-03-16T1000+0100.csv", "issued at the same time"),
        ("2027-03-17T0000Z.csv", "none of its quarter hours"),
    ],
)
def test_a_misnamed_forecast_is_refused(assess, folder, name, words):
    [path] = write_forecasts(folder, [{}], hours_before=[2])
    for each in (name, ".~lock.csv", "notes.txt"):
        (folder / each).write_text(path.read_text())
    with pytest.raises(InputError, match=words) as refusal:
        assess()
    assert [fault.file.name for fault in refusal.value.faults] == [name]


def test_the_margin_is_not_asked_for_again_once_the_marketplace_has_closed(assess, folder):
    write_forecasts(folder, [OVERLOAD, OVERLOAD, {}, OVERLOAD])
    grid = Grid(network(), Path("grid.json"), GridOptions(margin_percent=5))
    early, late = (
        [sum(each.demand for each in quarter.conditions) for quarter in assess(at=at, grid=grid).outlook.quarters]
        for at in (NOON - HOUR, NOON - 3 * STEP)
    )
    assert np.subtract(late, early) == pytest.approx([0.0499 * 270, 0.0499 * 270, 0, 0], abs=1e-4)
