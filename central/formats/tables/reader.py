"""The one reader of tables, from text files and workbooks alike."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from central.formats.tables.captions import caption_faults
from central.formats.tables.delimited import DelimitedText
from central.formats.tables.header import NoHeaderError, Titles
from central.formats.tables.limits import CELL_TOO_LONG, MAX_CELL_LENGTH, count_lines, refuse
from central.formats.tables.numbers import Notation
from central.formats.tables.table import NAME_COLUMNS, Column, Table
from central.formats.writing import text_cell
from protocol.faults import Fault, InputError
from protocol.files import opened

if TYPE_CHECKING:
    from central.formats.tables.workbook import Workbook

TABLE_SUFFIXES = (".csv", ".xlsx")
# Not read, but surely meant to be.
OTHER_TABLE_SUFFIXES = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".tsv")
_SAVE_AS = "tables are read from .csv and .xlsx files; save it as one of them"
_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
# Few enough to stay in the processor's cache, and to die before the garbage collector looks at them.
_ROWS_PER_BATCH = 500
_FEW_TEXTS = 20_000


def table_path(path: Path) -> Path:
    """For `NAME.csv`, the file that holds the table: that or `NAME.xlsx`. If there is none, `path` itself.

    Raises `InputError` if both are there, or only one in a format that is not read.
    """
    try:
        namesakes = sorted(each for each in path.parent.iterdir() if each.stem == path.stem)
    except OSError:
        return path
    return _one_of(namesakes) or path


def table_paths(folder: Path, faults: list[Fault]) -> list[Path]:
    """The tables of a folder in which any name will do. Adds to `faults`. Raises `OSError`."""
    by_name, paths = defaultdict(list), list[Path]()
    for path in sorted(folder.iterdir()):
        if not is_hidden(path):
            by_name[path.stem].append(path)
    for namesakes in by_name.values():
        try:
            paths += filter(None, [_one_of(namesakes)])
        except InputError as error:
            faults += error.faults
    return paths


def is_hidden(path: Path) -> bool:
    """Editors, spreadsheets and file managers leave locks and other files beside the real ones."""
    return path.name[0] in ".~" or path.name.endswith("~") or path.name.lower() in ("thumbs.db", "desktop.ini")


def _one_of(namesakes: Sequence[Path]) -> Path | None:
    tables = [path for path in namesakes if path.suffix.lower() in TABLE_SUFFIXES]
    if len(tables) > 1:
        refuse(tables[0], f"{tables[1].name} is here too; keep only one of the two")
    for path in () if tables else namesakes:
        if path.suffix.lower() in OTHER_TABLE_SUFFIXES:
            refuse(path, _SAVE_AS)
    return tables[0] if tables else None


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    unclear: Mapping[str, str] | None = None,
) -> Table:
    """Reads this very file, by its content and not its name. `unclear` gives titles to refuse, each with the reason.

    Raises `InputError` if the file or its header is unusable; other faults go to `Table.faults`.
    """
    titles = Titles(required, optional, aliases or {}, unclear or {})
    faults: list[Fault] = []
    lines: list[int] = []
    with opened(path) as file:
        source = _source(path, file, titles)
        positions = titles.positions(path, source.header_line, source.header, faults)
        columns = _columns(source.rows(lines, faults), len(source.header))
    for position, (title, column) in enumerate(zip(source.header, columns, strict=True), 1):
        if len(longest := max(column.texts, key=len, default="")) > MAX_CELL_LENGTH:
            line = lines[int(np.argmax(column.codes == column.texts.index(longest)))]
            raise InputError([Fault(path, CELL_TOO_LONG, line, title.strip()[:60] or str(position))])
        if not title.strip() and "".join(column.texts).strip() and not (position == 1 and _counts_rows(column)):
            faults.append(
                Fault(path, "the column has values but no header; name it", source.header_line, str(position))
            )
    faults += caption_faults(path, source.above, source.header, columns)
    table = Table(path, {name: columns[at] for name, at in positions.items()}, lines, source.notation)
    table.faults += faults
    return table


def table_of(name: str, titles: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Table:
    """Typed values as a table, so that a file's rules check them. A fault's line is its row, counted from 1."""
    cells = (["" if (value := row.get(title)) is None else str(value) for title in titles] for row in rows)
    columns = dict(zip(titles, _columns(cells, len(titles)), strict=True))
    for title, column in columns.items():
        if max(map(len, column.texts), default=0) > MAX_CELL_LENGTH:
            raise InputError([Fault(Path(name), CELL_TOO_LONG, column=title)])
        if title in NAME_COLUMNS:
            column.texts[:] = map(text_cell, column.texts)
    return Table(Path(name), columns, range(1, len(columns[titles[0]].codes) + 1), Notation(".", texts=()))


def columns_among(path: Path, columns: Sequence[str], aliases: Mapping[str, str]) -> set[str]:
    """Those that the header has. Raises `InputError` if the file is unusable."""
    titles = Titles((), columns, aliases, {})
    try:
        with opened(path) as file:
            source = _source(path, file, titles)
    except NoHeaderError:
        return set()
    return set(titles.positions(path, source.header_line, source.header, []))


def _source(path: Path, file: IO[bytes], titles: Titles) -> "DelimitedText | Workbook":
    if not file.seekable():
        refuse(path, "this is a pipe; save the table as a file")
    if (start := file.read(4)) == _OLD_OFFICE:
        refuse(path, "this is an old .xls workbook, or has a password; save it as .xlsx without one, or as CSV")
    if start != _ZIP:
        return DelimitedText(path, titles, count_lines(path, file))
    # openpyxl takes long to import.
    from central.formats.tables.workbook import Workbook

    return Workbook(path, file, titles)


def _counts_rows(column: Column) -> bool:
    """pandas writes its index as a first column without a title."""
    return column.texts == list(map(str, range(len(column.codes))))


def _columns(rows: Iterator[list[str]], width: int) -> list[Column]:
    growing = [_GrowingColumn() for _ in range(width)]
    while batch := list(islice(rows, _ROWS_PER_BATCH)):
        for column, cells in zip(growing, zip(*batch, strict=True), strict=True):
            column.extend(cells)
    return [column.finished() for column in growing]


class _GrowingColumn:
    def __init__(self) -> None:
        self._code_of: dict[str, int] = defaultdict(count().__next__)
        self._further: list[str] = []
        self._codes: list[NDArray[np.int32]] = [np.zeros(0, np.int32)]

    def extend(self, cells: Sequence[str]) -> None:
        # Unrounded numbers never repeat, and looking them up grows slower with each one.
        if len(self._code_of) > max(_FEW_TEXTS, len(self._codes) * _ROWS_PER_BATCH * 0.9) or self._further:
            first = len(self._code_of) + len(self._further)
            self._further += cells
            self._codes.append(np.arange(first, first + len(cells), dtype=np.int32))
        elif any(cells):
            self._codes.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int32, len(cells)))
        else:
            self._codes.append(np.full(len(cells), self._code_of[""], np.int32))

    def finished(self) -> Column:
        return Column([*self._code_of, *self._further], np.concatenate(self._codes))
