"""Writing files so that none is left half done, and no name turns into a formula."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

from central.formats.tables.numbers import is_ambiguous
from central.formats.tables.table import FORMULA_START
from protocol.faults import Fault, InputError


def text_cell(text: str) -> str:
    return f"'{text}" if FORMULA_START.match(text) else text


def number_cell(value: float | Decimal | None) -> str:
    """A decimal is written exactly, and a float to nine places."""
    if value is None:
        return ""
    text = f"{value.normalize() + 0:f}" if isinstance(value, Decimal) else f"{value + 0.0:.9f}".rstrip("0").rstrip(".")
    return _unambiguous(text)


def _unambiguous(number: str) -> str:
    """With a fourth decimal, no reader can take 1.234 for a thousand."""
    return number + "0" * is_ambiguous(number)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def table_text(rows: Sequence[Mapping[str, object]], names: Collection[str], first: Sequence[str] = ()) -> str:
    """Rows by column as CSV. The columns in `names` hold users' text; those in `first` are there even without rows."""
    header = list(dict.fromkeys([*first, *(column for row in rows for column in row)]))

    def cell(column: str, value: object) -> object:
        if value is None or column in names:
            return value and text_cell(str(value))
        return _unambiguous(str(value))

    return csv_text(header, ([cell(column, row.get(column)) for column in header] for row in rows))


def require_writable(folder: Path) -> None:
    """Finds out before the work, and without creating anything. Raises `InputError`."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError([Fault(folder, f"{existing.name} is a file; name a folder")])
    if not os.access(existing, os.W_OK):
        raise InputError([Fault(folder, "this folder cannot be written; name another")])


def write_files(folder: Path, files: Mapping[str, str | bytes | None]) -> None:
    """Writes all the files aside, then moves them into place; `None` removes one. Raises `InputError`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if blocked := [folder / name for name in files if (folder / name).is_dir()]:
            raise InputError(Fault(path, "a folder is in the way; move it") for path in blocked)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            for index, text in enumerate(files.values()):
                (staging / str(index)).write_bytes(text.encode() if isinstance(text, str) else text or b"")
            for index, (name, text) in enumerate(files.items()):
                if text is None:
                    (folder / name).unlink(missing_ok=True)
                else:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (staging / str(index)).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError([Fault(folder, f"this folder cannot be written: {error.strerror}")]) from None
