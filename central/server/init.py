"""`flexclear init`."""

import shutil
import tempfile
from importlib.resources import files
from pathlib import Path

from central.market.party import COMMAND_LINE, Role
from central.operations.parties import add_party
from central.operations.tokens import issue_token
from central.platform.platform import SETTINGS_FILE, STORE_FILE, Platform
from central.server.link import create_keys
from central.store import Store
from protocol.faults import Fault, InputError

OPERATOR = "operator"


def init_platform(folder: Path, settings_text: str | None = None) -> str:
    """Makes the folder, and returns the first operator's token. Raises `InputError`."""
    if (folder / SETTINGS_FILE).exists() or (folder / STORE_FILE).exists():
        raise InputError([Fault(folder, "there is a platform here already; run it with `flexclear serve`")])
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            token = _fill(staging, settings_text)
            made = sorted(staging.iterdir(), key=lambda path: path.name == SETTINGS_FILE)
            if taken := [folder / path.name for path in made if (folder / path.name).exists()]:
                raise InputError(
                    Fault(path, "this file is in the way; move it, or name another folder") for path in taken
                )
            for path in made:
                path.rename(folder / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError([Fault(folder, f"this folder cannot be written: {error.strerror}")]) from None
    return token


def _fill(folder: Path, settings_text: str | None) -> str:
    default_text = (files("central.platform") / SETTINGS_FILE).read_text(encoding="utf-8")
    # The folder may be one that others can read, and these hold meter data and passwords.
    for name in (SETTINGS_FILE, STORE_FILE):
        (folder / name).touch(mode=0o600)
    (folder / SETTINGS_FILE).write_text(default_text if settings_text is None else settings_text, encoding="utf-8")
    Store(folder / STORE_FILE).close()
    create_keys(folder)
    with Platform(folder) as platform:
        add_party(platform, COMMAND_LINE, OPERATOR, Role.OPERATOR)
        return issue_token(platform, COMMAND_LINE, OPERATOR, "first").secret
