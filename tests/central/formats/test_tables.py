from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexclear
from central.formats.tables.moments import parse_moments
from central.formats.tables.numbers import parse_number
from central.formats.tables.reader import read_table
from tests.support.files.cases import asset, baseline, offer, problem

CLEAN = "Offer,Power+\nMüller,1234.5\nb,-0.25\n"


def read(path, data):
    path.write_bytes(data)
    table = read_table(path, ["Offer", "Power+"])
    return table.names("Offer"), table.numbers("Power+").tolist(), [fault.message for fault in table.faults]


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", ",,\n\n,\n")),
        CLEAN.replace(",", "\t").encode(),
        "sep=;\nOffers for Monday\n\n power\u207a ;OFFER;# note\n1.234,5;Müller;new\n\u22120,25;b".encode(),
        'Offer, Power+\n"Müller", "1,234.5"\nb, -.25\n'.encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    assert read(tmp_path / "t.csv", data) == (["Müller", "b"], [1234.5, -0.25], [])


def test_a_name_loses_what_cannot_be_seen(tmp_path):
    assert read(tmp_path / "t.csv", "Offer,Power+\nold\u00a0mill\u200b,1".encode())[0] == ["old mill"]


@pytest.mark.parametrize(("cell", "flag"), [("1.0", True), ("0.0", False), ("WAHR", True), ("X", True), ("", False)])
def test_a_flag_is_read_in_any_usual_form(tmp_path, cell, flag):
    (path := tmp_path / "t.csv").write_text(f"bus,is_slack\na,{cell}\n")
    table = read_table(path, ["bus", "is_slack"])
    assert (table.flags("is_slack"), table.faults) == ([flag], [])


def test_a_number_that_could_mean_two_things_is_refused(tmp_path):
    assert read(tmp_path / "t.csv", b"Offer,Power+\na,1.234")[1] == [1.234]
    assert read(tmp_path / "t.csv", b"Offer;Power+\na;1,234")[1] == [1.234]
    assert read(tmp_path / "t.csv", b"Offer;Power+\na;1.234\nb;0.5")[1] == [1.234, 0.5]
    assert "write 1.2340 or 1234" in read(tmp_path / "t.csv", b"Offer;Power+\na;1.234\nb;0,5")[2][0]


@given(st.floats(-1e9, 1e9))
def test_numbers_survive_being_written(value):
    assert parse_number(repr(value), ".") == value == parse_number(repr(value).replace(".", ","), ",")


@pytest.mark.parametrize("whole", [0, 7, -7, 70, 700, 7000, 7_000_000])
@pytest.mark.parametrize("decimals", ["5", "25", "875", "000", "0625"])
def test_decimals_are_never_taken_for_thousands(whole, decimals):
    for mark, thousands in ((".", ""), (",", ""), (".", ","), (",", "."), (",", " ")):
        text = f"{whole:_}".replace("_", thousands) + mark + decimals
        assert parse_number(text, mark) == float(f"{whole}.{decimals}"), text


@given(st.text("0123456789.,:+- TZe\u2212'", max_size=30))
def test_times_and_numbers_give_a_value_or_a_named_error(text):
    for parse in (parse_number, lambda cell: parse_moments(f"25.10.2026 {cell}", "Europe/Berlin")):
        try:
            assert parse(text) is not None
        except ValueError as error:
            assert "write" in str(error) or "limit" in str(error)


@given(body=st.binary(max_size=60) | st.text('ab1,;"\n\r .', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_named_error(tmp_path_factory, body):
    with suppress(flexclear.InputError):
        names, numbers, _ = read(tmp_path_factory.getbasetemp() / "fuzz.csv", b"Offer,Power+\n" + body)
        assert len(names) == len(numbers)


def test_a_result_reads_back_whole_and_its_names_are_no_formulas(load, tmp_path):
    names = ["=1+1", "'=x", "-a", 'b,"c"']
    case = load(
        [problem([99])], [offer(name, [0]) for name in names], assets=[asset("@p")], baselines=baseline("@p", -4)
    )
    result = flexclear.clear(case)
    flexclear.write_result(case, result, tmp_path / "out")
    lines = [
        line for name in ("awards", "calls") for line in (tmp_path / "out" / f"{name}.csv").read_text().splitlines()
    ]
    assert [line for line in lines if line[0] in "=+-@"] == []
    again = flexclear.read_result(case, tmp_path / "out")
    assert [award.offer for award in again.awards] == [award.offer for award in result.awards]
    assert (again.calls[0].asset, again.shortfalls, again.market_power) == (
        "@p",
        result.shortfalls,
        result.market_power,
    )
    assert flexclear.verify(case, again) == []
