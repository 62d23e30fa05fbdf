"""Dates, numbers, short rows and limits: what has one meaning is read, and the rest is refused with the fix."""

import json
import math
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from central.cases.loading import load_case
from central.formats.document import Document
from central.formats.metering.meter_data import read_meter_data
from central.formats.tables.moments import parse_moments
from central.formats.tables.numbers import parse_number, simple_values
from central.formats.tables.reader import read_table
from central.formats.writing import number_cell
from central.market.settings import MarketSettings
from protocol.day import DeliveryDay
from protocol.faults import InputError
from protocol.settings import read_settings
from tests.support.files.cases import offer, problem, write_case

BERLIN, AUTUMN, SPRING = "Europe/Berlin", date(2026, 10, 25), date(2027, 3, 28)


def limits(folder, text):
    (path := folder / "t.csv").write_text(text, encoding="utf-8")
    table = read_table(path, ["line", "limit"], ["x"])
    values = [None if math.isnan(value) else value for value in table.numbers("limit").tolist()]
    if table.faults:
        raise InputError(table.faults)
    return values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("line;limit\na;1.234\nb;51.234,5\n", [1234, 51234.5]),
        ('line,limit\n"1,5",1.234\n', [1.234]),
        ("line\tlimit\na\t1,234\nb\t,5\n", [1.234, 0.5]),
        ("sep=:\nline:limit\na:2\n", [2]),
        ("line,limit,#limit\na,1,2\n", [1]),
        ("line,x,limit\na,1,5\nb,1\nc,1", [5, None, None]),
        ("line,limit,# note,,\na,1\n", [1]),
        ("line,limit" + "," * 16_000 + "\na,1" + "," * 16_000, [1]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_has_one_meaning_is_read(tmp_path, text, values):
    assert limits(tmp_path, text) == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("line;limit\n1.5;1.234\n", "write 1.2340 or 1234"),
        ("line\tlimit\na\t1.234\n", "write 1.2340 or 1234"),
        ("line,x,limit\na,1,5\nb,1", "line 3, column limit: the row ends after 2 of 3 cells"),
        ("line,x,limit\na,1\nb,1,5\n", "line 2, column limit: .* add ',' if the rest is empty"),
        ("line,x,limit\na,1\nb,1\nc", "line 4, column x: the row ends"),
        ("line,limit\n" + "a" * 10_001 + ",1\n", "line 2, column line: a cell is longer"),
        ('line,limit\n"' + "a\n" * 100_000, "line 2: a cell is longer"),
        ("line,limit\n" + "," * 3_000_000, "a line is longer than the limit"),
        ("line,limit" + "\n" * 5_000_001, "more lines than the limit"),
        ("line,limit" + ",#" * 190 + "\na" * 600_000, "more cells than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_the_rest_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        limits(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", '{"a":' * 33 + "1" + "}" * 33, "limit of 32 levels"),
        ("a.json", '{"a":[' + "0," * 5_000_000 + "0]}", "more values than the limit"),
        ("a.toml", "a=" + "[" * 33 + "]" * 33, "limit of 32 levels"),
        ("a.toml", "a" + ".a" * 400_000 + "=1", "limit of 32 levels"),
        ("a.toml", "".join(f"key{n}=1\n" for n in range(5000)), "more faults than these"),
    ],
    ids=lambda value: value[:12],
)
def test_json_and_toml_have_limits(tmp_path, name, text, cause):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        Document(path) if name.endswith("json") else read_settings(path, MarketSettings)


def test_a_step_with_a_decimal_point_is_read_if_it_is_whole(tmp_path):
    def read(step):
        case = write_case(tmp_path / step, [problem([5])], [offer("a", [0])])
        demand = json.loads((path := case / "demand.json").read_text())
        demand["current_problems"][0]["step_index"] = [float(step)]
        path.write_text(json.dumps(demand))
        return load_case(case).problems[0].demand

    assert list(read("72.0")) == [72]
    with pytest.raises(InputError, match="step_index"):
        read("72.5")


@given(st.lists(st.from_regex(r"-?[0-9]{0,11}[.,\n]?[0-9]{0,4}", fullmatch=True), max_size=3))
@example(["7", "1.234", "2,5"])
@example(["7\n8"])
def test_the_quick_way_to_a_number_agrees_with_the_careful_one(cells):
    for cell, value in zip(cells, simple_values(cells), strict=True):
        assert math.isnan(value) or value == parse_number(cell)


def test_a_long_column_that_never_repeats_keeps_its_values_and_lines(tmp_path):
    values = [row / 7 for row in range(1, 25_000)] + [1 / 7, None]
    text = "line,limit\n" + "".join(f"a,{value or ''}\n" for value in values)
    assert limits(tmp_path, text) == values
    with pytest.raises(InputError) as raised:
        limits(tmp_path, text + "a,many\n" * 2)
    assert [fault.line for fault in raised.value.faults] == [25_003, 25_004]


@given(st.decimals(-(10**6), 10**6, places=3))
def test_a_written_number_has_one_meaning(value):
    assert parse_number(number_cell(value)) == parse_number(number_cell(float(value))) == float(value)
    assert number_cell(Decimal("1.234")) == "1.2340"


@pytest.mark.parametrize(
    "text",
    [
        *("16.03.2027 18:15", "16.3.27, 18:15 Uhr", "2027/03/16 18:15:00.000", "16/03/2027 18:15", "18:15"),
        *("3/16/2027 6:15 pm", "2027-03-16 17:15 UTC", "20270316T171500Z", "2027-03-16T1815+0100", "19:15 +02"),
        *("18:15-18:30", "16.03.2027 18:15 \u2013 18:30 Uhr", "18:15:00 bis 18:29:59", "2027-03-16T12:15-05:00"),
    ],
)
def test_a_time_is_read_in_any_usual_form(text):
    assert parse_moments(text, BERLIN, date(2027, 3, 16)) == (datetime(2027, 3, 16, 17, 15, tzinfo=UTC),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2027 6:15", "day or the month first; write 2027-01-02 or 2027-02-01"),
        ("16/03/27 6:15", "which part is the year"),
        ("16.03.2027 08:00-09:00", "not one quarter hour"),
        ("2027-03-16 0800-0815", "not a date and time"),
        ("46462,25", "format the column as a time"),
        ("2027-03-16 06.15", "not a date and time"),
        ("2027-03-16 24:15", "not a date and time"),
        ("2027-03-16 13:15 PM", "not a date and time"),
    ],
)
def test_an_unclear_time_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_moments(text, BERLIN)


_PIECES = (
    ["2027-03-28", "25.10.26", "31/02/2027", "2999-12-31", "0001-01-01", "1/1/2027", "٣", ""],
    [" ", "T", ", ", "", "-"],
    ["2:15", "24:00", "99:99", "0215", "12:00:61", "0:00:00,5", "²:00", ""],
    ["", "Z", " PM", "+99:00", "-2359", "\u221201", "\0", "%"],
)
_CELLS = st.tuples(*map(st.sampled_from, _PIECES)).map("".join) | st.text("019.,-e%\u2212 '\"x٣", max_size=12)


@given(_CELLS)
def test_any_time_gives_a_moment_or_a_named_error(text):
    try:
        assert parse_moments(text, BERLIN, SPRING)[0].tzinfo is UTC
    except ValueError as error:
        assert "write" in str(error) or "does not exist" in str(error)


def metered(folder, text, encoding="utf-8"):
    (path := folder / "tank.csv").write_text(text, encoding=encoding)
    rows = read_meter_data(path, BERLIN, datetime(2030, 1, 1, tzinfo=UTC), faults := [], {"tank"})
    if faults:
        raise InputError(faults)
    return rows


@given(
    titles=st.lists(st.sampled_from(["Datum", "von", "bis", "time", "offer", "Ersatzwert"]), max_size=3, unique=True),
    cells=st.lists(st.lists(_CELLS, min_size=1, max_size=5), max_size=3),
)
def test_any_meter_data_gives_rows_or_a_named_error(tmp_path_factory, titles, cells):
    text = "\n".join(map(";".join, [["power_kw", *titles], *cells]))
    with suppress(InputError):
        assert 0 < len(metered(tmp_path_factory.getbasetemp(), text)) <= len(cells)


EXPORTS = {
    "Datum von;Datum bis;Verbrauch in kWh;Ersatzwert": "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};{2};",
    "Datum;von;bis;Bezug [kWh]": "{0:%d.%m.%Y};{0:%H:%M};{1:%H:%M};{2}",
    "Datum;Uhrzeit;Netzbezug (kWh)": "{0:%d.%m.%y};{0:%H:%M:%S};{2}",
    "Datum;Zeit;Bezug (kWh)": "{0:%d.%m.%Y};{0:%H:%M} - {1:%H:%M};{2}",
    "Ende;Verbrauch (kWh)": "{1:%d.%m.%Y %H:%M};{2}",
}


@pytest.mark.parametrize("on", [AUTUMN, SPRING])
@pytest.mark.parametrize("header", EXPORTS)
def test_a_portals_export_is_read_across_a_clock_change(tmp_path, header, on):
    day = DeliveryDay(on)
    times = [*map(day.local_time_of, range(day.steps)), day.shifted(1).local_time_of(0)]
    values = ["-", *(f"0,{step:03}" for step in range(1, day.steps))]
    rows = map(EXPORTS[header].format, times, times[1:], values)
    read = metered(tmp_path, "\r\n".join(["Zählpunkt;DE0001", "", header, *rows]), "cp1252")
    assert read == [("tank", day.time_of(step), -4 * step or None) for step in range(day.steps)]


def test_an_offset_of_the_markets_own_zone_is_no_range():
    assert parse_moments("2027-01-13 17:30-05:00", "America/New_York") == (datetime(2027, 1, 13, 22, 30, tzinfo=UTC),)


def test_ends_by_the_old_clock_are_read_in_the_repeated_hour(tmp_path):
    ends = ["1:45", "2:00", "2:15", "2:30", "2:45", "3:00", "2:15", "2:30", "2:45", "3:00", "3:15"]
    text = "Datum;bis;power_kw\n" + "".join(f"25.10.2026;{end};1\n" for end in ends)
    assert [DeliveryDay(AUTUMN).step_of(row.start) for row in metered(tmp_path, text)] == list(range(6, 17))


def day_of_values(steps, kwh):
    rows = (f"20.12.2026;{step // 4}:{step % 4 * 15:02};{kwh(step)}\n" for step in steps)
    return "Datum;Uhrzeit;Verbrauch (kWh)\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (day_of_values([*range(1, 96), 0], lambda step: 7), "name the column end or start"),
        (day_of_values([0, *range(95, 0, -1)], lambda step: 7), "name the column end or start"),
        (day_of_values(range(96), lambda step: 1000 + step * 7 + step % 3), "running total"),
        (day_of_values(range(68, 84, 4), lambda step: 30), "whole hours apart"),
        ("Zeitzone;UTC\n" + day_of_values(range(4), abs), "add Z"),
        (";;MWh\n" + day_of_values(range(4), abs), "MWh is not this column's unit"),
    ],
)
def test_meter_data_that_would_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        metered(tmp_path, text)


@pytest.mark.parametrize("kwh", [lambda step: 7, lambda step: step * step, lambda step: 7 + step // 24])
def test_a_steady_load_and_a_sunrise_are_no_running_total(tmp_path, kwh):
    assert len(metered(tmp_path, ";;kWh\n" + day_of_values(range(48), kwh))) == 48


def test_a_substitute_value_is_no_measurement(tmp_path):
    text = "von;Einspeisung in kW;Ersatzwert\n1.2.2027 6:00;2;x\n1.2.2027 6:15;2;nein\n"
    assert [row.power_w for row in metered(tmp_path, text)] == [None, 2000]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", "name it consumption_kwh or feed_in_kwh"),
        ("time;Verbrauch", "could be kW or kWh"),
        ("time;power_kwh", "could be kW or kWh"),
        ("time;Verbrauch [Wh]", "Wh is not read; convert"),
        ("time;Zählerstand", "running total"),
        ("von;bis;power_kw\n1.2.2027 6:00;1.2.2027 7:00;1", "column end: .* export the data by quarter hour"),
        ("Zeitstempel;power_kw\n1.2.2027 0:15;1\n2.2.2027 0:00;1", "name the column end or start"),
        ("Datum;bis;power_kw\n1.2.2027;0:00;1", "write 24:00"),
        ("Datum;power_kw\n1.2.2027;1", "no time of day"),
        ("date;time;power_kw\n01/02/2027;6:00;1", "column date: 01/02/2027 could have the day or the month first"),
        ("time;power_kw\n25.10.26 3:00;1\n25.10.26 2:45;2\n25.10.26 2:45;3", "the rows run backward"),
    ],
)
def test_an_unclear_export_is_refused_with_the_fix(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        metered(tmp_path, text)
