"""The header and the rows of a text file with commas, semicolons or tabs."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from central.formats.tables.header import MAX_LINES_ABOVE_HEADER, Titles, is_note
from central.formats.tables.limits import CELL_TOO_LONG, MAX_CELLS, MAX_COLUMNS, MAX_TABLE_BYTES, TOO_WIDE, refuse
from central.formats.tables.numbers import Notation
from protocol.faults import MAX_FAULTS, Fault, InputError, too_many_faults
from protocol.files import read_text

# A spreadsheet parts cells with semicolons where the comma is its decimal mark. Tabs tell nothing.
_USUAL_DECIMAL_MARKS = {",": ".", ";": ","}


class DelimitedText:
    """Raises `InputError` if the file is unusable."""

    def __init__(self, path: Path, titles: Titles, line_count: int) -> None:
        self._path = path
        # As bytes, since StringIO would take four for each character.
        data = read_text(path, MAX_TABLE_BYTES).encode()
        self._ends_mid_line = not data.endswith((b"\n", b"\r"))
        source = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)
        top = list(islice(source, MAX_LINES_ABOVE_HEADER + 1))
        self._lines_above, delimiter = _find_header(path, top, titles)
        self.above = [_cells(line, delimiter) for line in top[: self._lines_above]]
        source.seek(0)
        lines = islice(source, self._lines_above, None)
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        self.header_line = self._lines_above + 1
        self.notation = Notation(_USUAL_DECIMAL_MARKS.get(delimiter))
        try:
            header = next(self._reader)
        except csv.Error as error:
            refuse(path, _in_words(error), self.header_line)
        if "".join(header[MAX_COLUMNS:]).strip():
            refuse(path, TOO_WIDE, self.header_line)
        self.header = header[:MAX_COLUMNS]
        if line_count * len(self.header) > MAX_CELLS:
            refuse(path, f"the table has more cells than the limit of {MAX_CELLS:,}; split it")

    def rows(self, lines: list[int], faults: list[Fault]) -> Iterator[list[str]]:
        """Those that are not blank, as wide as the header. Adds each one's line to `lines`."""
        reader, above, width = self._reader, self._lines_above, len(self.header)
        needed = max(at for at, title in enumerate(self.header, 1) if title.strip() and not is_note(title))
        short_rows, last_short = Counter[int](), (0, 0)
        line = above + reader.line_num + 1
        try:
            for row in reader:
                if (row and row[0].strip()) or "".join(row).strip():
                    if len(row) != width:
                        if len(row) < needed:
                            short_rows[len(row)] += 1
                            last_short = line, len(row)
                        elif "".join(row[width:]).strip():
                            self._refuse_long_row(line, len(row), faults)
                        row = (row + [""] * width)[:width]
                    lines.append(line)
                    yield row
                line = above + reader.line_num + 1
        except csv.Error as error:
            refuse(self._path, _in_words(error), line)
        # Some programs and people leave out a row's empty last cells, but then as a habit.
        line, cells = last_short
        if short_rows[cells] == 1 and (short_rows.total() == 1 or (self._ends_mid_line and line == lines[-1])):
            fix = f"complete it, or add {(needed - cells) * reader.dialect.delimiter!r} if the rest is empty"
            message = f"the row ends after {cells} of {needed} cells, so the file may be cut short; {fix}"
            column = next(title for title in map(str.strip, self.header[cells:]) if title)
            faults.append(Fault(self._path, message, line, column[:60]))

    def _refuse_long_row(self, line: int, cells: int, faults: list[Fault]) -> None:
        if len(faults) >= MAX_FAULTS:
            raise InputError([*faults, too_many_faults(self._path)])
        width, fix = len(self.header), f"quote any cell that holds {self._reader.dialect.delimiter!r}"
        faults.append(Fault(self._path, f"{cells} cells under {width} headers; {fix}", line, str(width + 1)))


def _in_words(error: csv.Error) -> str:
    return CELL_TOO_LONG if "field limit" in str(error) else f"this is not valid CSV ({error}); check its quotes"


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])


def _find_header(path: Path, lines: list[str], titles: Titles) -> tuple[int, str]:
    """The line and the delimiter that give the most known column names."""
    declared = re.match(r'"?sep=([^\w"\n])', lines[0], re.IGNORECASE) if lines else None
    best, most = None, 0
    for number, line in enumerate(lines):
        for delimiter in (declared[1] if declared else "") + ",;\t|":
            if (known := titles.count_known(_cells(line, delimiter))) > most:
                best, most = (number, delimiter), known
    return best or titles.refuse_as_absent(path)
