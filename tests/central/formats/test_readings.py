from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from central.formats.metering.fleet import read_fleet
from protocol.faults import InputError
from tests.support.commands import in_process
from tests.support.files.fleets import write_fleet

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def reading(*rows, header="asset,time,power_kw", kind="heat_pump"):
        write_fleet(tmp_path, [[0.0]], kind=kind)
        (tmp_path / "readings.csv").write_text("\n".join([header, *rows]) + "\n")
        return read_fleet(tmp_path)

    return reading


def rows(*powers, minutes=15, asset="a0"):
    return [
        f"{asset},2027-03-01 {at * minutes // 60}:{at * minutes % 60:02},{kw}"
        for at, kw in enumerate(powers)
        if kw is not None
    ]


def powers_of(fleet):
    return pytest.approx(fleet.history.power_kw[0].tolist(), nan_ok=True)


def test_a_gap_stays_a_gap_and_is_named(read):
    fleet = read(*rows(-1, -2, None, None, -3, "", "NaN", -4))
    assert powers_of(fleet) == [-1, -2, NAN, NAN, -3, NAN, NAN, -4]
    assert fleet.warnings == ("readings.csv has gaps for a0 (1 h); the rest is used",)
    assert fleet.history.start == datetime(2027, 2, 28, 23, tzinfo=UTC)


def test_a_repeat_counts_once_and_a_contradiction_not_at_all(read):
    fleet = read(*rows(-1, -2, -3, -4), *rows(-1, None, -9))
    assert powers_of(fleet) == [-1, -2, NAN, -4]
    assert "repeats rows for a0 (line 6)" in fleet.warnings[0]
    assert "different powers for the same time for a0 (line 4)" in fleet.warnings[1]


def test_other_steps_become_quarter_hours(read):
    assert powers_of(read(*rows(-1, -2, -3, -4, -5, -6, minutes=5))) == [-2, -5]
    assert powers_of(read(*rows(-3, -6, -9, minutes=10))) == [-4, -8]
    hourly = read(*rows(-1, -2, minutes=60))
    assert powers_of(hourly) == [-1] * 4 + [-2] * 4
    assert hourly.history.outlasting_steps[0].tolist() == [3, 2, 1, 0] * 2
    assert "longer than a quarter hour for a0" in hourly.warnings[0]


def test_readings_hours_apart_are_refused_with_the_reason(read):
    with pytest.raises(InputError, match="more than an hour apart for a0"):
        read(*rows(-1, -2, -3, -4, minutes=180))


def test_the_hour_that_repeats_is_read_in_order_without_offsets(read):
    fleet = read(*(f"a0,2027-10-31 {hour}:00,{kw}" for hour, kw in ((1, -1), (2, -2), (2, -3), (3, -4))))
    assert fleet.history.power_kw[0, ::4].tolist() == [-1, -2, -3, -4]


def test_an_unknown_asset_is_named_and_the_rest_used(read):
    fleet = read(*rows(-1, -2), *rows(-5, -5, asset="stranger"))
    assert fleet.history.assets == ("a0",)
    assert "rows for stranger, which assets.csv lacks" in fleet.warnings[0]


@pytest.mark.parametrize(
    ("kind", "power", "fault"),
    [("heat_pump", -2500, "give kW, not W"), ("heat_pump", 2.5, "wrong sign"), ("pv", -2.5, "wrong sign")],
)
def test_a_wrong_unit_or_sign_is_refused_by_name(read, kind, power, fault):
    with pytest.raises(InputError, match=f"8 readings of a0 are .*{fault}"):
        read(*rows(*[power] * 8), kind=kind)


def test_a_meters_slip_and_an_inverters_night_do_not_refuse_the_file(read):
    fleet = read(*rows(5, 65535, 5, -0.03), kind="pv")
    assert powers_of(fleet) == [5, NAN, 5, -0.03]
    assert "over 3 times the rating for a0 (line 3)" in fleet.warnings[0]


def test_a_called_step_and_its_catching_up_are_left_out(read):
    marked = [f"{row},{'x' * (at == 1)}" for at, row in enumerate(rows(*[-2] * 12))]
    assert powers_of(read(*marked, header="asset,time,power_kw,limited")) == [-2, *[NAN] * 9, -2, -2]


def test_a_mistyped_year_is_refused_at_its_line(read):
    with pytest.raises(InputError, match=r"5.*check the year"):
        read(*rows(-1, -2, -3), "a0,2072-03-01 0:45,-1")


def test_a_german_spreadsheets_file_reads_like_a_clean_one(read):
    fleet = read("a0;01.03.2027 00:00;-1,5", "a0;01.03.2027 00:15;-2,25", header="\ufeffAsset;Time;Power_kW")
    assert powers_of(fleet) == [-1.5, -2.25]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.permutations(rows(*range(-1, -9, -1)) + rows(-1, -2)))
def test_the_order_of_the_rows_does_not_matter(tmp_path_factory, shuffled):
    folder = write_fleet(tmp_path_factory.mktemp("fleet"), [[0.0]])
    (folder / "readings.csv").write_text("\n".join(["asset,time,power_kw", *shuffled]))
    assert powers_of(read_fleet(folder)) == list(range(-1, -9, -1))


def test_check_knows_readings_and_names_what_it_leaves_out(read, tmp_path):
    read(*rows(-1, -2, None, -3))
    done = in_process("check", tmp_path / "readings.csv")
    assert done.returncode == 0 and "past readings" in done.stdout and "gaps for a0" in done.stderr
