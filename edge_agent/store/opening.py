"""Getting at the store in whatever state the card has left it."""

import fcntl
import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from edge_agent.store.database import IN_MEMORY, GatewayStore, StoreError, is_damage
from edge_agent.store.safety_state import ledger_path
from protocol.faults import Fault, InputError

logger = logging.getLogger(__name__)

_DAMAGED_KEPT = 3


class InUseError(InputError):
    """An agent or a field test is running on this store."""


@contextmanager
def sole_use_of(store: Path) -> Iterator[None]:
    """A second agent would take the first one's limit for the device's own setting. Raises `InputError`."""
    lock = store.with_name(f"{store.name}.lock")
    with ExitStack() as stack:
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            # Read-only, so that it also opens on a card that has gone read-only.
            descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT, 0o600)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError([Fault(store, "another agent is using this store; stop it first")]) from None
        except OSError as error:
            raise InputError([Fault(store, f"the store cannot be opened: {error.strerror}")]) from None
        yield


def open_store(path: Path) -> GatewayStore:
    """The store; a new one in place of a damaged one; or, if the disk takes neither, a faulty stand-in in memory.

    Raises `InputError` only for a file that no agent has used, which is more likely a mistyped path than damage.
    """
    was_used = os.path.lexists(ledger_path(path))
    try:
        if store := _open_if_intact(path, was_used):
            return store
        kept = _set_aside(path)
        logger.error("the store was damaged; it is kept as %s, and a new one takes its place", kept)
        return GatewayStore(path)
    except (InputError, StoreError, OSError) as error:
        is_disk = isinstance(error.__cause__, sqlite3.OperationalError)
        if isinstance(error, InputError) and not (was_used or is_disk):
            raise
        logger.error("%s; releasing every device", error)
        return GatewayStore(IN_MEMORY, standing_in_for=str(error))


def _open_if_intact(path: Path, was_used: bool) -> GatewayStore | None:
    try:
        store = GatewayStore(path)
    except InputError as error:
        if was_used and is_damage(error.__cause__):
            return None
        raise
    with suppress(StoreError):
        if store.is_intact():
            return store
    store.close()
    if store.fault and not store.needs_reopening:
        raise StoreError(store.fault)
    return None


def _set_aside(path: Path) -> Path:
    names = [path.with_name(f"{path.name}.damaged-{number}") for number in range(1, _DAMAGED_KEPT + 1)]
    kept = next((name for name in names if not name.exists()), None) or min(names, key=lambda n: n.stat().st_mtime)
    for suffix in ("-wal", "-shm", ""):
        Path(f"{kept}{suffix}").unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").replace(f"{kept}{suffix}")
    return kept
