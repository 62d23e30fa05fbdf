"""How large a table may be. Each limit is checked before the table is read, in little memory."""

import copy
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NoReturn
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from protocol.faults import Fault, InputError
from protocol.files import MIB

MAX_TABLE_BYTES = 256 * MIB
MAX_LINES, MAX_COLUMNS, MAX_CELLS = 5_000_000, 200, 100_000_000
MAX_CELL_LENGTH = 10_000
MAX_WORKBOOK_BYTES, MAX_UNPACKED_BYTES = 32 * MIB, 128 * MIB
MAX_WORKBOOK_ROWS, MAX_WORKBOOK_CELLS = 300_000, 2_000_000
_MAX_PARTS = 1000
# XML tags in a part, apart from those that rows and cells need.
_MAX_OTHER_TAGS = 1_500_000
_AS_CSV = "save the table as CSV, or split it"
DAMAGED = "this workbook is damaged, or is not one; save it again as .xlsx or CSV"
CELL_TOO_LONG = f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters; shorten it, or check its quotes"
TOO_WIDE = f"there are more than {MAX_COLUMNS} columns; remove those that are not needed"


def refuse(path: Path, message: str, line: int | None = None) -> NoReturn:
    raise InputError([Fault(path, message, line)]) from None


def count_lines(path: Path, file: IO[bytes]) -> int:
    """Of a text file in any encoding, near enough. Raises `InputError` past a limit."""
    if file.seek(0, io.SEEK_END) > MAX_TABLE_BYTES:
        refuse(path, f"the file is larger than the limit of {MAX_TABLE_BYTES // MIB} MiB")
    file.seek(0)
    lines = 0
    # A pipe or a device has no size, and may have no end.
    for _ in range(MAX_TABLE_BYTES // MIB):
        if not (chunk := file.read(MIB)):
            break
        lines += (ends := max(chunk.count(b"\n"), chunk.count(b"\r")))
        if not ends and len(chunk) == MIB:
            refuse(path, "a line is longer than the limit of 1 MiB; is this a table?", lines + 1)
        if lines > MAX_LINES:
            refuse(path, f"the file has more lines than the limit of {MAX_LINES:,}; split it")
    return lines


def require_small_workbook(path: Path, file: IO[bytes]) -> None:
    """Unpacks it once without keeping anything, since what a zip file says of itself may be untrue."""
    if file.seek(0, io.SEEK_END) > MAX_WORKBOOK_BYTES:
        refuse(path, f"the workbook is larger than the limit of {MAX_WORKBOOK_BYTES // MIB} MiB; {_AS_CSV}")
    file.seek(0)
    if sum(chunk.count(b"PK\1\2") for chunk in iter(lambda: file.read(MIB), b"")) > _MAX_PARTS:
        refuse(path, f"the workbook has more than {_MAX_PARTS:,} parts; copy the table into a new one")
    try:
        with ZipFile(file) as archive:
            if "mimetype" in archive.namelist():
                refuse(path, "this is an OpenDocument file (.ods); save it as .xlsx or CSV")
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"the limit of {MAX_UNPACKED_BYTES // MIB} MiB"
                refuse(path, f"unpacked, the workbook is larger than {limit}; {_AS_CSV}")
            _count_cells(path, archive)
    except (BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        refuse(path, DAMAGED)


def _count_cells(path: Path, archive: ZipFile) -> None:
    rows = cells = 0
    for part in archive.infolist():
        other_tags, before = 0, b""
        for chunk in _chunks(archive, part):
            # Entities could unfold to any size, and no spreadsheet declares one.
            if any(mark in text for mark in (b"<!DOCTYPE", b"<\0!\0D\0O") for text in (before + chunk[:9], chunk)):
                if not part.filename.endswith(".svg"):
                    refuse(path, DAMAGED)
                break
            before = chunk[-9:]
            new_rows = sum(map(chunk.count, (b"<row ", b"<row>", b":row ")))
            new_cells = sum(map(chunk.count, (b"<c ", b"<c>", b":c ")))
            rows, cells = rows + new_rows, cells + new_cells
            other_tags += chunk.count(b"<") - 2 * new_rows - 6 * new_cells
            if rows > MAX_WORKBOOK_ROWS:
                refuse(path, f"the workbook has more rows than the limit of {MAX_WORKBOOK_ROWS:,}; {_AS_CSV}")
            if cells > MAX_WORKBOOK_CELLS:
                refuse(path, f"the workbook has more cells than the limit of {MAX_WORKBOOK_CELLS:,}; {_AS_CSV}")
            if other_tags > _MAX_OTHER_TAGS:
                refuse(path, f"the workbook holds too much besides its cells; {_AS_CSV}")


def _chunks(archive: ZipFile, part: ZipInfo) -> Iterator[bytes]:
    if part.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise BadZipFile
    # zipfile stops at the stated size. One byte more shows whether that is all.
    longer = copy.copy(part)
    longer.file_size += 1
    size = 0
    with archive.open(longer) as source:
        while chunk := source.read(MIB):
            if (size := size + len(chunk)) > part.file_size:
                raise BadZipFile
            yield chunk
