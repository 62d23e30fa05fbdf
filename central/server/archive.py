"""A backup's file: a zip of the store, the settings and the keys."""

import json
import os
import shutil
import tempfile
import zipfile
import zlib
from datetime import datetime
from importlib.metadata import version
from pathlib import Path, PurePosixPath

from central.platform.platform import SETTINGS_FILE, STORE_FILE
from central.store.copies import copy_store, damage_in
from protocol.faults import Fault, InputError
from protocol.files import MIB

ASIDE_PREFIX = "before-restore-"
_MANIFEST, _FORMAT = "flexclear-backup.json", 1
_SUFFIXES = {".key", ".pem", ".crt", ".pub"}
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError)


def small_files(folder: Path) -> list[str]:
    """The settings, and the keys and certificates in the folder or one below it."""
    paths = [*folder.glob("*"), *(path for path in folder.glob("*/*") if not path.parent.is_symlink())]
    names = (path.relative_to(folder).as_posix() for path in paths if path.is_file())
    return sorted(filter(_is_small_file, names))


def pack(folder: Path, target: Path, now: datetime) -> list[str]:
    """The names in it. The file appears whole or not at all, and only its owner can read it. Raises `InputError`."""
    if os.path.lexists(target) and not _is_backup(target):
        raise InputError([Fault(target, "this is there already, and is no backup; name another file")])
    try:
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as work:
            store, packed = Path(work) / STORE_FILE, Path(work) / "packed"
            files = _snapshot(folder, store)
            if damage := damage_in(store):
                raise InputError([Fault(folder / STORE_FILE, f"the store is damaged ({damage}); restore a backup")])
            manifest = {"format": _FORMAT, "release": version("flexclear"), "made_at": now.isoformat()}
            packed.touch(0o600)
            with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_MANIFEST, json.dumps(manifest | {"files": [STORE_FILE, *files]}))
                store.chmod(0o600)
                archive.write(store, STORE_FILE)
                for name, content in files.items():
                    archive.writestr(name, content)
            sync(packed)
            packed.replace(target)
            sync(target.parent)
    except OSError as error:
        raise InputError([Fault(target, f"the backup cannot be made: {error.strerror or error}")]) from None
    return [STORE_FILE, *files]


def unpack(source: Path, folder: Path) -> datetime:
    """When the backup was made. Checks every file's checksum, and the store's pages. Raises `InputError`."""
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != _FORMAT:
                raise InputError([Fault(source, "a later release of flexclear made this backup; upgrade to read it")])
            made_at, names = (
                datetime.fromisoformat(manifest["made_at"]),
                {STORE_FILE, SETTINGS_FILE, *manifest["files"]},
            )
            if strange := [name for name in names if name != STORE_FILE and not _is_small_file(name)]:
                raise InputError([Fault(source, f"{strange[0]!r:.60} has no place in a backup")])
            if (size_bytes := sum(archive.getinfo(name).file_size for name in names)) > shutil.disk_usage(folder).free:
                raise InputError([Fault(source, f"unpacked it takes {size_bytes // MIB} MiB, and the disk has less")])
            for name in names:
                (path := folder / name).parent.mkdir(0o700, exist_ok=True)
                path.touch(0o600)
                with archive.open(name) as packed, path.open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
    except OSError as error:
        raise InputError([Fault(source, f"the backup cannot be unpacked: {error.strerror or error}")]) from None
    except _UNREADABLE as error:
        raise InputError([Fault(source, f"this is no backup of a platform, or a damaged one ({error})")]) from None
    if damage := damage_in(folder / STORE_FILE):
        raise InputError([Fault(source, f"the store in this backup is damaged ({damage})")])
    return made_at


def sync(path: Path) -> None:
    """Makes a file, or a folder's list of names, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _snapshot(folder: Path, store: Path) -> dict[str, bytes]:
    """Copies the store, again if a key changed meanwhile, so that the two belong together."""
    before = None
    while (files := {name: (folder / name).read_bytes() for name in small_files(folder)}) != before:
        copy_store(folder / STORE_FILE, store)
        before = files
    return files


def _is_small_file(name: str) -> bool:
    path = PurePosixPath(name)
    if len(path.parts) > 2 or any(part.startswith((".", "/", ASIDE_PREFIX)) for part in path.parts):
        return False
    return name == SETTINGS_FILE or path.suffix in _SUFFIXES


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _MANIFEST in archive.namelist()
    except (OSError, *_UNREADABLE):
        # `mktemp` makes the empty file that a script then names.
        return path.is_file() and not path.stat().st_size
