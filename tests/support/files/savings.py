"""The ways in which people and programs save a table. Each takes the rows of a clean file, and gives bytes."""

import csv
import io
import re
from datetime import datetime, time

from openpyxl import Workbook

from central.formats.tables.table import NAME_COLUMNS

_FLAGS = ("Partial Call", "renewable", "is_slack")
_MOMENT = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d:\d\d)(:00)?(\+0[12]:00)?")


def text(rows, delimiter=",", end="\n", encoding="utf-8", **options):
    csv.writer(out := io.StringIO(), delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return out.getvalue().encode(encoding)


def workbook(*sheets, edit=None):
    """Each sheet is a list of rows. `edit` may change the workbook before it is saved."""
    book = Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    if edit:
        edit(book)
    book.save(out := io.BytesIO())
    return out.getvalue()


def _each(rows, *, number=None, moment=None, clock=None, yes=None):
    def changed(column, cell):
        if column in NAME_COLUMNS:
            return cell
        if column in _FLAGS:
            return yes if yes and cell in ("x", "1") else cell
        for change, form in ((number, r"-?\d+(\.\d+)?"), (moment, _MOMENT), (clock, r"\d\d?:\d\d")):
            if change and re.fullmatch(form, cell):
                return change(cell)
        return cell

    return [rows[0], *([changed(*each) for each in zip(rows[0], row, strict=True)] for row in rows[1:])]


def _grouped(cell):
    whole, point, decimals = cell.lstrip("-").partition(".")
    return "\u2212" * cell.startswith("-") + f"{int(whole):,}" + (point + decimals if point else ".00")


def _german(rows, number=str):
    return _each(
        rows,
        number=lambda cell: number(cell).translate(str.maketrans(".,", ",.")),
        moment=lambda cell: _MOMENT.sub(r"\3.\2.\1 \4", cell),
        clock=lambda cell: f"{cell:0>5}:00",
        yes="ja",
    )


def _typed(rows):
    return _each(
        rows,
        number=float,
        moment=lambda cell: datetime.fromisoformat(cell).replace(tzinfo=None),
        clock=lambda cell: time.fromisoformat(f"{cell:0>5}"),
        yes=True,
    )


def _untidy(rows):
    header = [
        f" {title.upper().replace('_', ' ')} ".replace("- ", "\u207b").replace("+ ", "\u207a") for title in rows[0]
    ]
    body = [[*reversed(row), "seen", "", ""] for row in _each(rows, yes="X")[1:]]
    return [["Exported on Monday"], [], [*reversed(header), "# note", "", ""], [], *body, ["", ""], []]


def _as_pandas_does(rows):
    rows = _each(rows, number=lambda cell: str(float(cell)), yes="1.0")
    return [["", *rows[0]], *([index, *row] for index, row in enumerate(rows[1:]))]


def _with_merged_title(book):
    book.worksheets[1].merge_cells("A1:C1")


def _twelve_hours(cell):
    return f"{time.fromisoformat(f'{cell:0>5}'):%I:%M:%S %p}"


SAVINGS = {
    "UTF-8 with a mark": lambda rows: text(rows, end="\r\n", encoding="utf-8-sig", quoting=csv.QUOTE_ALL),
    "an old Mac": lambda rows: text(rows, end="\r").rstrip(),
    "German Excel": lambda rows: text(_german(rows), ";", "\r\n", "cp1252"),
    "German Unicode text": lambda rows: text(_german(rows, _grouped), "\t", "\r\n", "utf-16"),
    "German with sep=": lambda rows: b"sep=;\r\n" + text(_german(rows, _grouped), ";", "\r\n"),
    "English Excel": lambda rows: text(_each(rows, number=_grouped, clock=_twelve_hours, yes="TRUE"), end="\r\n"),
    "untidy": lambda rows: text(_untidy(rows)),
    "pandas": lambda rows: text(_as_pandas_does(rows)),
    "workbook": lambda rows: workbook(_typed(rows)),
    "untidy workbook": lambda rows: workbook([["Notes"]], [["Title"], [], *_typed(rows)], edit=_with_merged_title),
    "workbook of German text": lambda rows: workbook(_german(rows, _grouped)),
}
