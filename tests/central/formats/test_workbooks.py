"""What only a workbook can get wrong."""

import io
import random
import struct
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from central.formats.tables.reader import read_table
from protocol.faults import InputError
from protocol.files import MIB
from tests.support.files.savings import workbook

HEADER, SHEET = ["line", "limit", "share"], "xl/worksheets/sheet1.xml"
CLEAN = workbook([HEADER, ["a", 1, 0.5], ["b", 2, 0.25]])


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "t.xlsx").write_bytes(content)
        return read_table(path, HEADER[:2], HEADER[2:])

    return read


def repacked(change, part=SHEET, content=CLEAN):
    old = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


def with_rows(xml):
    return repacked(lambda sheet: sheet.replace(b"</sheetData>", xml + b"</sheetData>"))


def formatted(value, number_format, epoch=None):
    def edit(book):
        book.active["B2"].number_format = number_format
        book.epoch = epoch or book.epoch

    return workbook([HEADER, ["a", value]], edit=edit)


def test_a_number_has_one_meaning_but_text_may_have_two(read):
    table = read(workbook([HEADER, [1.234, 1.234, "0,5"], [7, 0.1 + 0.2, "2.345"]]))
    assert (table.names("line"), table.numbers("limit").tolist()) == (["1.234", "7"], [1.234, 0.3])
    table.numbers("share")
    assert [(fault.line, "write 2.3450 or 2345" in fault.message) for fault in table.faults] == [(3, True)]


@pytest.mark.parametrize(
    ("value", "number_format", "epoch", "text"),
    [
        (time(0, 15), "h:mm AM/PM", None, "00:15:00"),
        (0.25 - 1e-9, "[$-F400]h:mm:ss", None, "06:00:00"),
        (timedelta(days=1), "[h]:mm", None, "24:00:00"),
        (datetime.fromisoformat("2027-02-01 00:00"), "dd/mm/yyyy hh:mm", None, "2027-02-01 00:00:00"),
        (datetime.fromisoformat("2027-02-01 06:15"), "mm-dd-yy", CALENDAR_MAC_1904, "2027-02-01 06:15:00"),
        (date(2027, 2, 1), "dd.mm.yyyy", None, "2027-02-01"),
        (0.07, "0%", None, "7%"),
        (1.5, '0.0 "h"', None, "1.5"),
        (1.5, "0.0\\ \\%;[Red]-0.0", None, "1.5"),
    ],
)
def test_a_cell_is_read_by_its_format(read, value, number_format, epoch, text):
    assert read(formatted(value, number_format, epoch)).cell(0, "limit") == text


def test_a_percentage_is_read_only_where_it_has_a_meaning(read):
    table = read(formatted(0.8, "0%"))
    assert table.numbers("limit", hundred_percent=1).tolist() == [0.8]
    table.numbers("limit")
    assert "is a percentage" in table.faults[0].message


def test_notes_and_other_sheets_are_passed_over(read):
    def edit(book):
        book.worksheets[0].sheet_state, book.worksheets[1].title, book.active = "hidden", "# old", 3

    old, other = [HEADER, ["old", 9]], [["line", "from", "to"], ["x", 1, 2], range(300)]
    table = read(workbook(old, old, other, [[*HEADER, "# why"], ["a", 1, None, "#REF!"]], edit=edit))
    assert (table.names("line"), table.faults) == (["a"], [])


def test_far_off_cells_cost_nothing(read):
    table = read(with_rows(b'<row r="1048576"><c r="B1048576"><v>5</v></c><c r="XFD1048576" s="0"/></row>'))
    assert list(table.lines) == [2, 3, 1048576]


def _zip(name):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr(name, "text")
    return out.getvalue()


def _understated():
    content = bytearray(repacked(lambda sheet: sheet + b" " * 30 * MIB))
    struct.pack_into("<I", content, content.rindex(SHEET.encode()) - 22, 1000)
    return bytes(content)


_FORMULA = workbook([HEADER, ["a", "=1+1"]])
REFUSED = [
    (lambda: _FORMULA, "line 2, column limit: the formula has no saved value"),
    (lambda: repacked(lambda xml: xml.replace(b"<v />", b"<v>0</v>"), content=_FORMULA), "no saved value"),
    (lambda: workbook([HEADER, ["a", "#DIV/0!"]]), "line 2, column limit: the cell shows the error #DIV/0!"),
    (lambda: workbook([HEADER, ["a", 1], ["b"]], edit=lambda book: book.active.merge_cells("B2:B3")), "B2:B3 are"),
    (lambda: workbook([HEADER], [["line", "limt", "share"]]), "'Sheet' and 'Sheet1' both hold"),
    (lambda: workbook([["line", "limt"]]), "did you mean 'limit'"),
    (lambda: workbook([]), "there is no header"),
    (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls workbook, or has a password"),
    (lambda: _zip("mimetype"), "OpenDocument"),
    (lambda: _zip("word/document.xml"), "damaged, or is not one"),
    (lambda: CLEAN[:-40], "damaged"),
    (lambda: repacked(lambda sheet: b'<!DOCTYPE a [<!ENTITY a "b">]>' + sheet), "damaged"),
    (_understated, "damaged"),
    (lambda: with_rows(b'<row r="4"><c r="XFD4"><v>1</v></c></row>'), "more than 200 columns"),
    (lambda: with_rows(b"<row></row>" * 300_000), "limit of 300,000"),
    (lambda: with_rows(b"<c></c>" * 2_000_000), "limit of 2,000,000"),
    (lambda: with_rows(b"<a/>" * 2_000_000), "too much besides its cells"),
    (lambda: with_rows(b" " * 128 * MIB), "unpacked, the workbook is larger than the limit of 128 MiB"),
]


@pytest.mark.parametrize(("make", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_workbook_is_refused_by_name_and_in_little_memory(read, make, cause):
    content = make()
    read(CLEAN)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 10 * MIB
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:File contains an invalid")
def test_a_mangled_workbook_gives_a_table_or_a_named_error(read):
    chance, tables = random.Random(1), 0

    def mangled(data):
        at = chance.randrange(len(data))
        return data[:at] + bytes([chance.choice(b'0123456789-"<>/Aet\xff')]) + data[at + 1 :]

    for part in (SHEET, "xl/styles.xml", "xl/workbook.xml", None) * 50:
        with suppress(InputError):
            table = read(repacked(mangled, part) if part else mangled(CLEAN))
            tables += len(table.numbers("limit")) == len(table.names("line"))
    assert 0 < tables < 200
