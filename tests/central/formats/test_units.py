"""An offer's units, wherever its author has stated them."""

import pytest

from central.cases.loading import load_case
from protocol.faults import InputError
from tests.support.files.cases import offer, problem, write_case
from tests.support.files.savings import workbook


@pytest.fixture
def load(tmp_path):
    case = write_case(tmp_path / "case", [problem([5])], [offer("a", [0])])
    for path in (case / "offers").iterdir():
        path.unlink()

    def loaded(content, suffix=".csv"):
        (case / "offers" / f"n{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(case)

    return loaded


def in_format(code):
    def edit(book):
        book.active["B2"].number_format = code

    return workbook([["Time", "Power+", "Price+"], ["0:00", 2, 12]], edit=edit)


@pytest.mark.parametrize(
    "file",
    [
        ("Time;Power+ [kW];Price+ (€/MWh)\n0:00;2;12\n",),
        ("Our 2 MW battery\n;kW;EUR/MWh\nTime;Power+;Price+\n0:00;2;12\n",),
        (in_format('0.0 "kW"'), ".xlsx"),
    ],
)
def test_the_right_unit_may_be_stated(load, file):
    assert load(*file).offers[0].modes[0].high_kw[0] == 2


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (("Time;Power+ (MW);Price+\n0:00;2;12\n",), "convert the values to kW"),
        (("Time;Power+;Price+ (ct/kWh)\n0:00;2;12\n",), "convert the values to EUR/MWh"),
        ((";;[ct/kWh]\nTime;Power+;Price+\n0:00;2;12\n",), "line 1, column Price.: ct/kWh is not this column's unit"),
        ((workbook([["", "MW"], ["Time", "Power+", "Price+"], ["0:00", 2, 12]]), ".xlsx"), "line 1, column Power"),
        ((in_format('0.0\\ "MW"'), ".xlsx"), "remove MW from the cell's format"),
        (("Time;Power+;Price+;Levels\n0:00;2;12;30,60\n",), "one level or two"),
    ],
)
def test_another_unit_is_refused(load, file, cause):
    with pytest.raises(InputError, match=cause):
        load(*file)


def test_hourly_rows_get_a_warning(load):
    (warning,) = load("Time,Power+,Price+\n0:00,2,12\n1:00,2,12\n2:00,2,12\n").warnings
    assert "only one quarter hour" in warning
