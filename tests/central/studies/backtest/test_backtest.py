import csv
import shutil
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from central.formats.metering.fleet import read_fleet
from central.studies.backtest.running import run_backtest, write_backtest
from protocol.day import DeliveryDay
from tests.support.commands import in_process
from tests.support.files.fleets import FIRST_DAY, on_off_pumps_kw, write_fleet
from tests.support.files.measured_fleet import write_measured_fleet


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Across the start of summer time."""
    folder = tmp_path_factory.mktemp("fleet")
    return write_measured_fleet(folder, first_day=date(2027, 1, 20), days=75, heat_pumps=8, roofs=3)


def promises_of(folder, out, confidence=0.9):
    write_backtest(run_backtest(read_fleet(folder), confidence), out)
    with (out / "promises.csv").open(encoding="utf-8-sig") as file:
        return {(row["time"], row["node"], row["kind"]): float(row["promised_kw"]) for row in csv.DictReader(file)}


def cut_at_the_gate(folder, copy, day, reading_min):
    """Keeps the readings that had ended by 10:00 on the day before."""
    shutil.copytree(folder, copy)
    gate_s = datetime.combine(day.shifted(-1).date, time(10), ZoneInfo(day.timezone)).timestamp()
    header, *rows = (folder / "readings.csv").read_text(encoding="utf-8-sig").splitlines()
    kept = [row for row in rows if datetime.fromisoformat(row.split(",")[1]).timestamp() + 60 * reading_min <= gate_s]
    (copy / "readings.csv").write_text("\n".join([header, *kept]))
    return copy


def test_cutting_the_readings_at_the_gate_changes_no_promise(simulated, tmp_path):
    whole = promises_of(simulated, tmp_path / "whole")
    for on in (date(2027, 1, 25), date(2027, 2, 20), date(2027, 3, 28), date(2027, 3, 29)):
        cut = promises_of(cut_at_the_gate(simulated, tmp_path / str(on), DeliveryDay(on), 15), tmp_path / "out")
        assert max(key[0] for key in cut).startswith(f"{on}T23:45")
        assert all(
            any(kw for key, kw in cut.items() if key[0].startswith(str(on)) and key[2] == kind)
            for kind in ("heat_pump", "pv")
        )
        assert cut == {key: whole[key] for key in cut}


def test_an_hourly_reading_that_runs_past_the_gate_is_not_used(tmp_path):
    power_kw = on_off_pumps_kw(6, 25 * 24)
    folder = write_fleet(tmp_path / "fleet", power_kw, every=4)
    text = (folder / "readings.csv").read_text(encoding="utf-8-sig")
    (folder / "readings.csv").write_text(text.replace(":00+01:00", ":30+01:00"))
    whole = promises_of(folder, tmp_path / "out")
    cut = promises_of(cut_at_the_gate(folder, tmp_path / "cut", FIRST_DAY.shifted(22), 60), tmp_path / "out")
    assert any(cut.values()) and cut == {key: whole[key] for key in cut}


def test_every_quarter_hour_has_a_promise_within_the_rating(simulated, tmp_path):
    promised_kw, fleet = promises_of(simulated, tmp_path), read_fleet(simulated)
    for kind in ("heat_pump", "pv"):
        own_kw = {key[0]: kw for key, kw in promised_kw.items() if key[1:] == ("node1", kind)}
        assert len(own_kw) == 76 * 96 - 4
        assert (
            0 == min(own_kw.values()) < max(own_kw.values()) <= sum(a.rated_kw for a in fleet.assets if a.kind == kind)
        )
        assert any(kw for at, kw in own_kw.items() if at.startswith("2027-04-05")), "the day after has no weather"
    assert ("2027-03-28T03:00+02:00", "node1", "pv") in promised_kw


@pytest.mark.parametrize("confidence", [0.8, 0.9, 0.95])
def test_the_simulated_fleet_keeps_its_word(simulated, confidence):
    pumps, roofs = run_backtest(read_fleet(simulated), confidence).scores
    assert pumps.total.share == pytest.approx(confidence, abs=0.03)
    # Seven weeks are few for PV, whose days fail as a whole.
    assert roofs.total.share == pytest.approx(confidence, abs=0.06)
    assert min(pumps.total.sold_share, roofs.total.sold_share) > 0.25


def test_many_pumps_promise_what_chance_allows_and_one_promises_nothing(tmp_path):
    folder = write_fleet(tmp_path, on_off_pumps_kw(21, 45 * 96), nodes="n" * 20 + "z")
    twenty, one = run_backtest(read_fleet(folder), 0.9).scores
    # At least 9 of 20 run in 94 % of the steps, and 10 in 87 %; 12 run on average.
    assert 0.87 <= twenty.total.share <= 0.93 and 0.7 < twenty.total.sold_share < 0.8
    assert one.total.sold_share < 0.02


def test_members_that_come_go_and_have_gaps_keep_the_pools_word(tmp_path):
    power_kw = on_off_pumps_kw(16, 70 * 96)
    power_kw[:4, : 40 * 96] = power_kw[4:8, 50 * 96 :] = np.nan
    power_kw[np.random.default_rng(1).random(power_kw.shape) < 0.02] = np.nan
    (score,) = run_backtest(read_fleet(write_fleet(tmp_path, power_kw)), 0.9).scores
    assert 0.87 <= score.total.share <= 0.96
    assert score.pool.counted_members[[30 * 96, 45 * 96, 60 * 96]].tolist() == [12, 16, 12]
    assert score.pool.promised_kw[60 * 96 : 61 * 96].mean() > 0.55 * 12 * 1.8


def test_one_hourly_member_does_not_flatter_its_pool(tmp_path):
    power_kw = on_off_pumps_kw(10, 45 * 96)
    power_kw[0, np.arange(45 * 96) % 4 > 0] = np.nan
    (score,) = run_backtest(read_fleet(write_fleet(tmp_path, power_kw)), 0.9).scores
    assert 0.87 <= score.total.share <= 0.94


def test_missing_weather_a_floor_and_feed_in_at_night_are_named(tmp_path):
    at_midnight_kw = np.resize([5.0] * 8 + [0.0] * 88, (1, 5 * 96))
    assets = write_fleet(tmp_path, at_midnight_kw, kind="pv") / "assets.csv"
    header, row = assets.read_text(encoding="utf-8-sig").splitlines()
    assets.write_text(f"{header},floor_kw\n{row},2\n")
    warnings = " ".join(run_backtest(read_fleet(tmp_path)).warnings)
    assert all(words in warnings for words in ("a0 hours away from noon", "on 100% of the days", "lets a0 sell less"))
    assert "a fleet to backtest" in in_process("check", tmp_path).stdout


def test_a_short_history_promises_cautiously_and_gets_a_message_for_a_figure(tmp_path, page):
    backtest = run_backtest(read_fleet(write_fleet(tmp_path, on_off_pumps_kw(10, 5 * 96))), 0.9)
    (score,) = backtest.scores
    assert score.total is None and any("too short" in warning for warning in backtest.warnings)
    assert 0.3 * 18 < score.pool.promised_kw[-96:].mean() < 0.65 * 18
    write_backtest(backtest, tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("#pools").count("%") == 1 and "too short" in page.inner_text("#pools")


def test_a_pool_that_breaks_its_word_is_shown_with_its_worst_days(tmp_path, page):
    power_kw = on_off_pumps_kw(10, 40 * 96)
    for number, day in enumerate((31, 34, 37)):
        power_kw[:, day * 96 : (day + 1) * 96] *= 0.1 * number
    folder = write_fleet(tmp_path, power_kw, DeliveryDay(date(2027, 1, 1)), nodes=["=<b>x"] * 10)
    backtest = run_backtest(read_fleet(folder), 0.9)
    assert any("kept clearly fewer" in warning for warning in backtest.warnings)
    write_backtest(backtest, tmp_path)
    assert ",'=<b>x," in (tmp_path / "promises.csv").read_text(encoding="utf-8-sig")
    page.goto((tmp_path / "report.html").as_uri())
    assert "=<b>x (10 heat pumps)" in page.inner_text("#pools") and "less than stated" in page.inner_text("#pools")
    assert page.locator(".pairs table td").first.inner_text() == "2027-02-01"
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
