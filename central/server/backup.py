"""Backup and restore, while the service runs or not.

A restore is unpacked and checked beside the platform, and one rename then makes it binding. Whoever next opens the
platform finishes it. Each step of that can be repeated, so a kill at any point only puts it off.
"""

import fcntl
import logging
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from central.market.party import COMMAND_LINE, Party, Role
from central.notices import events
from central.orders.live_expiry import drop_all
from central.platform.platform import SETTINGS_FILE, STORE_FILE, Platform
from central.platform.refusals import ConflictError, require
from central.server.archive import ASIDE_PREFIX, pack, small_files, sync, unpack
from central.server.restore_carryover import carry_over, keep_rotated_key, reissue_schedules
from protocol.faults import Fault, InputError

logger = logging.getLogger(__name__)

SERVE_LOCK = "serve.lock"
_WAITING, _UNPACKING_PREFIX = ".restore-waiting", ".restore-unpacking-"
# In the waiting folder. The backup's files are in `checked`, then `prepared`, then `moving-in`.
_CHECKED, _PREPARED, _MOVING_IN, _ASIDE_NAME = "checked", "prepared", "moving-in", "aside"
_STORE_FILES = (STORE_FILE, f"{STORE_FILE}-wal", f"{STORE_FILE}-shm")
_POLL_S, _COMMAND_WAIT_S = 0.1, 60


@dataclass(frozen=True)
class Restored:
    """`aside` holds the state before; `None` if there was none."""

    made_at: datetime
    aside: Path | None


def back_up(platform: Platform, actor: Party, target: Path) -> list[str]:
    """The names of the files in it. Raises `InputError`."""
    require(actor, Role.OPERATOR)
    names = pack(platform.folder, target, platform.clock.now())
    platform.audit(actor, "back up", ascii(target.name)[1:-1])
    return names


def restore(folder: Path, source: Path, wait_s: float) -> Restored:
    """Waits that long for a running service to take it, and else takes it back. The folder need not exist."""
    if folder.is_file():
        raise InputError([Fault(folder, "this is a file; name the platform's folder first, and then the backup")])
    is_new = not folder.exists()
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _await_restore(folder, wait_s)
        restored = _stage(folder, source)
        if not _await_restore(folder, wait_s) and _take_back(folder):
            raise ConflictError(f"the service did not stop for the restore in {wait_s:g} s; nothing has changed")
        finish_restore(folder)
    except OSError as error:
        raise InputError([Fault(folder, f"the restore cannot be written: {error}")]) from None
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
    return restored if restored.aside and restored.aside.exists() else replace(restored, aside=None)


def restore_is_waiting(folder: Path) -> bool:
    return (folder / _WAITING).exists()


def finish_restore(folder: Path) -> None:
    """Does nothing unless one is waiting. The caller must not have the platform open; commands are waited for."""
    if not restore_is_waiting(folder):
        return
    waiting = folder / _WAITING
    with _locked(folder, fcntl.LOCK_EX):
        if not restore_is_waiting(folder):
            return
        aside = folder / (waiting / _ASIDE_NAME).read_text()
        if (waiting / _CHECKED).exists():
            _prepare(waiting / _CHECKED, folder, aside.name)
            _advance(waiting / _CHECKED, waiting / _PREPARED)
        if (waiting / _PREPARED).exists():
            _set_aside(folder, aside)
            _advance(waiting / _PREPARED, waiting / _MOVING_IN)
        _move([*_STORE_FILES, *small_files(waiting / _MOVING_IN)], waiting / _MOVING_IN, folder)
        _discard(waiting)
    logger.info("a backup was restored")


@contextmanager
def undisturbed(folder: Path) -> Iterator[None]:
    """For a command: sees a waiting restore through first, and holds off the next until the command is done."""
    if not folder.is_dir():
        yield
        return
    while True:
        with _locked(folder, fcntl.LOCK_SH):
            if not restore_is_waiting(folder):
                yield
                return
        if not _await_restore(folder, _COMMAND_WAIT_S):
            raise ConflictError("a restore is waiting for the service; try again when it is done")


def _stage(folder: Path, source: Path) -> Restored:
    work = Path(tempfile.mkdtemp(prefix=_UNPACKING_PREFIX, dir=folder))
    try:
        with _locked(work, fcntl.LOCK_EX):
            _remove_abandoned(folder)
            (work / _CHECKED).mkdir()
            made_at = unpack(source, work / _CHECKED)
            try:
                with Platform(work / _CHECKED) as restored:
                    restored.audit(COMMAND_LINE, "restore", ascii(source.name)[1:-1], f"made {made_at.isoformat()}")
            except InputError as error:
                raise InputError(replace(f, file=source / f.file.name) for f in error.faults) from None
            stamp = f"{ASIDE_PREFIX}{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
            names = (f"{stamp}-{number}" if number > 1 else stamp for number in count(1))
            (work / _ASIDE_NAME).write_text(aside := next(name for name in names if not (folder / name).exists()))
            for path in (*work.rglob("*"), work):
                _hand_to_owner(path, folder)
                sync(path)
            if restore_is_waiting(folder):
                raise ConflictError("another restore is under way")
            _advance(work, folder / _WAITING)
    finally:
        shutil.rmtree(work, ignore_errors=True)
    return Restored(made_at, folder / aside)


def _prepare(staged: Path, folder: Path, aside_name: str) -> None:
    keep_rotated_key(folder, staged)
    text = f"a backup was restored; what was stored after it is only in {aside_name}"
    with Platform(staged) as restored:
        reissue_schedules(restored)
        # They may have been cancelled or filled since.
        drop_all(restored, "a backup was restored")
        if not (folder / STORE_FILE).exists():
            return
        try:
            carry_over(folder, restored)
        except (InputError, sqlite3.Error, ValueError):
            text += "; that store cannot be read, so revoke again the tokens and gateways that were revoked since"
        restored.notify(None, None, events.Diagnosis(text))


def _await_restore(folder: Path, wait_s: float) -> bool:
    """Whether none is waiting any more. With no service to finish it, this does."""
    deadline_s = time.monotonic() + wait_s
    while restore_is_waiting(folder):
        if not _is_served(folder):
            finish_restore(folder)
        elif time.monotonic() > deadline_s:
            return False
        else:
            time.sleep(_POLL_S)
    return True


def _take_back(folder: Path) -> bool:
    with _locked(folder, fcntl.LOCK_EX):
        if is_untouched := (folder / _WAITING / _CHECKED).exists():
            _discard(folder / _WAITING)
    return is_untouched


def _is_served(folder: Path) -> bool:
    try:
        with _locked(folder / SERVE_LOCK, fcntl.LOCK_SH | fcntl.LOCK_NB):
            return False
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True


def _remove_abandoned(folder: Path) -> None:
    """What a killed restore had unpacked. A living one holds its lock."""
    for work in folder.glob(f"{_UNPACKING_PREFIX}*"):
        with suppress(OSError), _locked(work, fcntl.LOCK_EX | fcntl.LOCK_NB):
            shutil.rmtree(work)


def _set_aside(folder: Path, aside: Path) -> None:
    _move([*_STORE_FILES, *(name for name in small_files(folder) if name != SETTINGS_FILE)], folder, aside)
    # The settings are copied, since without them `serve` would take the folder for no platform after a kill.
    if (folder / SETTINGS_FILE).exists():
        _make_folder(aside, folder)
        shutil.copy2(folder / SETTINGS_FILE, aside / SETTINGS_FILE)
        sync(aside / SETTINGS_FILE)
        sync(aside)


def _make_folder(path: Path, platform_folder: Path) -> None:
    if not path.exists():
        _make_folder(path.parent, platform_folder)
        path.mkdir(0o700)
        _hand_to_owner(path, platform_folder)
        sync(path.parent)


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    """Those that are still there."""
    for name in names:
        if (source / name).exists():
            _make_folder((target / name).parent, source)
            _advance(source / name, target / name)


def _advance(source: Path, target: Path) -> None:
    source.rename(target)
    for folder in {source.parent, target.parent}:
        sync(folder)


def _discard(waiting: Path) -> None:
    """By a rename, so that no half-removed folder is taken for a restore."""
    _advance(waiting, rest := Path(tempfile.mkdtemp(prefix=_UNPACKING_PREFIX, dir=waiting.parent)))
    shutil.rmtree(rest, ignore_errors=True)


def _hand_to_owner(path: Path, folder: Path) -> None:
    """Or the service could not read what root restored."""
    if os.geteuid() == 0:
        os.chown(path, folder.stat().st_uid, folder.stat().st_gid)


@contextmanager
def _locked(path: Path, mode: int) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, mode)
        yield
    finally:
        os.close(descriptor)
