"""Reading text files within a size limit, and replacing files so that a power cut leaves the old or the new one."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from protocol.faults import Fault, InputError


def replace_file(path: Path, text: str, mode: int = 0o600) -> None:
    """Raises `OSError`."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.unlink(missing_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            os.fchmod(file.fileno(), mode)
            if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid:
                # Root runs the command, but the folder's owner runs the service.
                os.fchown(file.fileno(), folder.st_uid, folder.st_gid)
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        move_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def move_file(source: Path, target: Path) -> None:
    source.replace(target)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


MIB = 2**20


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Raises `InputError` in place of `OSError`."""
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError([Fault(path, "the file is missing; create it or correct the path")]) from None
    except OSError as error:
        raise InputError([Fault(path, f"the file cannot be read: {error.strerror}")]) from None


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file. Raises `InputError`."""
    with opened(path) as file:
        data = b"" if (too_large := path.stat().st_size > max_bytes) else file.read(max_bytes + 1)
    if too_large or len(data) > max_bytes:
        raise InputError([Fault(path, f"the file is larger than the limit of {max_bytes // MIB} MiB")])
    for encoding in _encodings_to_try(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff")
    raise InputError([Fault(path, "this is not a text file; save it as UTF-8 text")])


def _encodings_to_try(data: bytes) -> tuple[str, ...]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if data.startswith(codecs.BOM_UTF8):
        return ("utf-8",)
    if data[1:2] == b"\0":
        return ("utf-16-le",)
    if data[:1] == b"\0":
        return ("utf-16-be",)
    return ("utf-8", "cp1252")
