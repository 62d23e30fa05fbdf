"""The header and the rows of an .xlsx workbook, from the one sheet that holds the table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import fromstring, iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import builtin_format_code
from openpyxl.utils.cell import range_boundaries
from openpyxl.worksheet._reader import CELL_TAG, DATA_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_STYLE, SHEET_MAIN_NS

from central.formats.tables.captions import unit_fault
from central.formats.tables.header import MAX_LINES_ABOVE_HEADER, Titles, is_note
from central.formats.tables.limits import DAMAGED, MAX_COLUMNS, TOO_WIDE, refuse, require_small_workbook
from central.formats.tables.numbers import Notation
from central.formats.tables.workbook_cells import Shown, number_text, shown_as, unit_in
from protocol.faults import MAX_FAULTS, Fault, InputError
from protocol.files import MIB

_MERGE_TAG = f"{{{SHEET_MAIN_NS}}}mergeCell"
# Twice what the widest sheet needs. A row is in memory as a whole.
_MOST_TAGS_IN_A_ROW = 100_000
_MAX_STYLE_BYTES = 16 * MIB
_UNCALCULATED = "the formula has no saved value; open the file in a spreadsheet, recalculate it and save it"


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    unreadable: dict[int, str]  # by position: why
    units: dict[int, str]  # by position: what a number's format adds


@dataclass(frozen=True)
class _Sheet:
    name: str
    part: str
    header: _Row
    known: int

    @property
    def is_table(self) -> bool:
        """Another kind of table, or a page of notes, may well share a title or two."""
        titles = sum(bool(title.strip()) and not is_note(title) for title in self.header.cells)
        return self.known >= 2 and self.known > titles / 2


class Workbook:
    """Raises `InputError` if the file is unusable. `file` must stay open while the rows are read."""

    def __init__(self, path: Path, file: IO[bytes], titles: Titles) -> None:
        require_small_workbook(path, file)
        self._path = path
        self._texts: set[str] = set()
        with self._blaming_the_file():
            self._open(file)
            self._sheet = self._sheet_with(titles)
        self.header_line = self._sheet.header.line
        self.header = self._sheet.header.cells
        self.above: list[list[str]] = [[] for _ in range(self.header_line - 1)]  # filled by `rows`
        self.notation = Notation(None, self._texts)

    def rows(self, lines: list[int], faults: list[Fault]) -> Iterator[list[str]]:
        """Those that are not blank, as wide as the header. Adds each one's row number to `lines`."""
        width = len(self.header)
        read = {at: title.strip()[:60] for at, title in enumerate(self.header) if title.strip() and not is_note(title)}
        unreadable: list[Fault] = []
        merged: list[str] = []
        strays: set[int] = set()
        with self._blaming_the_file():
            for row in self._rows_of(self._sheet.part, merged):
                if len(row.cells) > MAX_COLUMNS:
                    refuse(self._path, TOO_WIDE, row.line)
                if 0 < row.line < self.header_line:
                    self.above[row.line - 1] = row.cells
                if row.line <= self.header_line:
                    continue
                for at, unit in row.units.items():
                    if why := unit_fault(unit, read.get(at, "")):
                        row.unreadable[at] = f"{why} from the cell's format"
                unreadable += (
                    Fault(self._path, why, row.line, read[at]) for at, why in row.unreadable.items() if at in read
                )
                if len(unreadable) >= MAX_FAULTS:
                    break
                for at in range(width, len(row.cells)):
                    if row.cells[at].strip() and at not in strays:
                        strays.add(at)
                        faults.append(
                            Fault(self._path, "the column has values but no header; name it", row.line, str(at + 1))
                        )
                if "".join(row.cells).strip():
                    lines.append(row.line)
                    yield (row.cells + [""] * width)[:width]
            unreadable += self._merges_within(merged[:MAX_FAULTS], read, lines[-1] if lines else 0)
        if unreadable:
            raise InputError([*faults, *unreadable])

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception:  # openpyxl has no error of its own for a part that it cannot make sense of
            refuse(self._path, DAMAGED)

    def _open(self, file: IO[bytes]) -> None:
        # load_workbook would also read charts and properties, and fill the gaps between far-off cells.
        self._book = book = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        # A program that cannot calculate saves 0 for each formula, and asks the spreadsheet to do it.
        settings = book.archive.read(book.parser.workbook_part_name)
        self._zeros_are_stand_ins = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        self._shown: dict[int, Shown] = {}
        self._units: dict[int, str] = {}
        if ARC_STYLE in book.valid_files:
            if book.archive.getinfo(ARC_STYLE).file_size > _MAX_STYLE_BYTES:
                refuse(self._path, "the workbook has too many styles; copy the table into a new one")
            styles = fromstring(book.archive.read(ARC_STYLE))
            own = {each.get("numFmtId"): each.get("formatCode") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
            for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
                number = style.get("numFmtId", "0")
                code = own.get(number) or builtin_format_code(int(number)) or ""
                self._shown[index] = shown_as(code)
                if unit := unit_in(code):
                    self._units[index] = unit

    def _sheet_with(self, titles: Titles) -> _Sheet:
        sheets = []
        for sheet, link in self._book.parser.find_sheets():
            if sheet.state == "visible" and link.Type.endswith("/worksheet") and not is_note(sheet.name):
                top = takewhile(lambda row: row.line <= MAX_LINES_ABOVE_HEADER + 1, self._rows_of(link.target, []))
                found = (_Sheet(sheet.name, link.target, row, titles.count_known(row.cells)) for row in top)
                if (best := max(found, key=lambda each: each.known, default=None)) and best.known:
                    sheets.append(best)
        self._texts.clear()
        tables = [sheet for sheet in sheets if sheet.is_table]
        if len(tables) > 1:
            both = f"the sheets {tables[0].name!r} and {tables[1].name!r} both hold such a table"
            refuse(self._path, f"{both}; keep one, and start the other's name with #")
        return max(tables or sheets, key=lambda each: each.known, default=None) or titles.refuse_as_absent(self._path)

    def _rows_of(self, part: str, merged: list[str]) -> Iterator[_Row]:
        """Adds the ranges of merged cells, which follow the last row, to `merged`."""
        parser = WorkSheetParser(None, self._book.shared_strings, data_only=True)
        line, tags, is_past_rows = 0, 0, False
        with self._book.archive.open(part) as source:
            for _, element in iterparse(source):
                if element.tag == ROW_TAG:
                    line, tags, parser.col_counter = int(element.get("r") or line + 1), 0, 0
                    row = _Row(line, [], {}, {})
                    for cell in element.iterfind(CELL_TAG):
                        if len(cell):
                            self._add(row, parser.parse_cell(cell), cell.find(FORMULA_TAG) is not None)
                        else:
                            parser.parse_cell(cell)
                    element.clear()
                    yield row
                elif is_past_rows or element.tag == DATA_TAG:
                    is_past_rows = True
                    merged += [element.get("ref", "")] * (element.tag == _MERGE_TAG)
                    element.clear()
                elif (tags := tags + 1) > _MOST_TAGS_IN_A_ROW:
                    refuse(self._path, TOO_WIDE, line + 1)

    def _add(self, row: _Row, cell: dict[str, Any], is_formula: bool) -> None:
        value, kind, position = cell["value"], cell["data_type"], cell["column"] - 1
        if kind == "e":
            row.unreadable[position] = f"the cell shows the error {value!s:.20}; correct its formula"
        elif is_formula and not value and (self._zeros_are_stand_ins or (value is None and kind != "str")):
            row.unreadable[position] = _UNCALCULATED
        if value is None or value == "":
            return
        if kind == "n":
            text = number_text(value, self._shown.get(cell["style_id"], Shown.NUMBER), self._book.wb.epoch)
            if unit := self._units.get(cell["style_id"]):
                row.units[position] = unit
        else:
            self._texts.add((text := str(value)).strip())
        # One column too many is enough to refuse the sheet, should it be the one that is read.
        position = min(position, MAX_COLUMNS)
        row.cells.extend([""] * (position + 1 - len(row.cells)))
        row.cells[position] = text

    def _merges_within(self, merged: list[str], read: dict[int, str], last_line: int) -> Iterator[Fault]:
        """Only the first of merged cells holds their value, and the others would pass for empty."""
        for cells in merged:
            left, top, right, _ = range_boundaries(cells)
            column = next((title for at, title in read.items() if left <= at + 1 <= right), None)
            if column and self.header_line < top <= last_line:
                yield Fault(self._path, f"the cells {cells} are merged; unmerge them and fill in each", top, column)
