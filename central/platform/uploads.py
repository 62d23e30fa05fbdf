"""What all uploads share: the size limit, faults under the file's own name, and the record."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from central.formats.tables.columns import by_line
from central.formats.tables.table import Table
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, RefusedError, TooLargeError, own_name, require
from central.store.markets.submissions import Upload
from protocol.faults import MAX_FAULTS, Fault, InputError, collecting, too_many_faults
from protocol.files import MIB

MAX_UPLOAD_BYTES = 32 * MIB
# Memory goes by these, not by bytes: a line takes most of a kilobyte while the file is read.
MAX_UPLOAD_ENTRIES = 300_000


@dataclass(frozen=True)
class File:
    name: str
    content: bytes
    is_named: bool = True  # by its sender

    @property
    def plain_name(self) -> str:
        """Without its folder, and safe as a file's name here."""
        name = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "", re.split(r"[/\\]", self.name)[-1]).strip()
        return name.encode()[-200:].decode(errors="ignore") if name.strip(".") else "upload"


@dataclass(frozen=True)
class Taken:
    """`changed` is false for a repeat, which leaves no trace. `warnings` name what is valid but looks unintended."""

    summary: str
    changed: bool
    day: date | None = None
    warnings: tuple[str, ...] = ()


def require_small(file: File, *, is_json: bool = False) -> None:
    if len(file.content) > MAX_UPLOAD_BYTES:
        raise TooLargeError(f"the file is larger than the limit of {MAX_UPLOAD_BYTES // MIB} MiB")
    if max(map(file.content.count, b"," if is_json else b"\n\r")) > MAX_UPLOAD_ENTRIES:
        raise TooLargeError(
            f"the file has more {'values' if is_json else 'lines'} than the limit of {MAX_UPLOAD_ENTRIES}"
        )


@contextmanager
def reading(file: File, *, is_json: bool = False) -> Iterator[tuple[Path, list[Fault]]]:
    """The file on disk for the readers, and a list for their faults. On leaving, any fault is an `InputError`."""
    require_small(file, is_json=is_json)
    with tempfile.TemporaryDirectory(prefix="flexclear-upload-") as folder:
        (path := Path(folder) / file.plain_name).write_bytes(file.content)
        with _refusing(Path(path.name)) as faults:
            yield path, faults


def checking(table: Table) -> AbstractContextManager[list[Fault]]:
    """As `reading`, for typed values."""
    if len(table) > MAX_UPLOAD_ENTRIES:
        raise TooLargeError(f"there are more rows than the limit of {MAX_UPLOAD_ENTRIES}")
    return _refusing(table.path)


@contextmanager
def _refusing(name: Path) -> Iterator[list[Fault]]:
    faults: list[Fault] = []
    with collecting(faults):
        yield faults
    if faults:
        listed = [replace(fault, file=name) for fault in by_line(faults[:MAX_FAULTS])]
        if len(faults) > MAX_FAULTS:
            listed.append(too_many_faults(name))
        raise InputError(listed)


def recorded(platform: Platform, actor: Party, party: str, kind: str, file: File | None, taken: Taken) -> Taken:
    """Call it in the transaction that stores the upload. What came without a file is only audited."""
    if taken.changed and file is None:
        platform.audit(actor, f"submit {kind}", party, taken.summary)
    elif taken.changed and file:
        digest = hashlib.sha256(file.content).hexdigest()
        platform.store.submissions.note_upload(
            platform.clock.now(), party, kind, taken.day, file.plain_name, digest, taken.summary
        )
        platform.audit(actor, f"upload {kind}", party, f"{taken.summary}; SHA-256 {digest}")
    return taken


def list_uploads(platform: Platform, actor: Party, before: int | None = None, most: int = 100) -> list[Upload]:
    return platform.store.submissions.uploads(own_name(actor), before, most)


def acting_for(platform: Platform, actor: Party, party: str | None, role: Role) -> str:
    """Whose upload this is: the actor's own, or that of the `party` for which the operator acts."""
    require(actor, role, Role.OPERATOR)
    if actor.role is role and party in (None, actor.name):
        return actor.name
    require(actor, Role.OPERATOR)
    if party is None:
        raise RefusedError(f"name the party with the role {role} that this is for")
    if platform.store.parties.named(party) != Party(party, role):
        raise NotFoundError(f"there is no party {party!r:.60} with the role {role}")
    return party
