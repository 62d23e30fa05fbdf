"""The centre's two secrets: the key that it signs with, and the one that broker passwords are derived from."""

import base64
import hmac
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nacl.signing import SigningKey

from protocol.envelope import endorse, escape
from protocol.faults import Fault, InputError
from protocol.files import MIB, read_text, replace_file
from protocol.keys import parse_private_key, private_key_text, public_key_text, read_key_file
from protocol.messages import MAX_SUCCESSIONS, Succession

CENTRE_KEY_FILE, LOGINS_KEY_FILE = "centre.key", "logins.key"
# No gateway can have this user name, since a dot in theirs is escaped.
CENTRE_USERNAME = "flexclear.centre"


@dataclass(frozen=True)
class CentreKeyring:
    signing: SigningKey
    successions: tuple[Succession, ...] = ()

    @property
    def public_key(self) -> str:
        return public_key_text(self.signing)


class Login(NamedTuple):
    username: str
    password: str


class Passwords:
    """Derived, so that the store holds none and a repeated enrolment gets the same. Raises `InputError`."""

    def __init__(self, folder: Path) -> None:
        self._secret = bytes(read_key_file(_present(folder / LOGINS_KEY_FILE)))

    def of_centre(self) -> Login:
        return self._login(CENTRE_USERNAME, "")

    def of_gateway(self, name: str, salt: str) -> Login:
        return self._login(escape(name), salt)

    def _login(self, username: str, salt: str) -> Login:
        digest = hmac.digest(self._secret, f"{username}\n{salt}".encode(), "sha256")
        return Login(username, base64.b32encode(digest[:25]).decode())


def create_keys(folder: Path) -> None:
    """Makes those that are missing."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in (CENTRE_KEY_FILE, LOGINS_KEY_FILE):
        if not (folder / name).exists():
            replace_file(folder / name, private_key_text(SigningKey.generate()) + "\n")


def read_centre_key(folder: Path) -> CentreKeyring:
    """Raises `InputError`."""
    path = _present(folder / CENTRE_KEY_FILE)
    try:
        seed, *lines = read_text(path, MIB).splitlines()
        return CentreKeyring(parse_private_key(seed), tuple(map(Succession.model_validate_json, filter(None, lines))))
    except ValueError:
        raise InputError([Fault(path, "the key is damaged; restore it from a backup")]) from None


def rotate(folder: Path) -> CentreKeyring:
    """The new key and its endorsements share one file, so a kill leaves both or neither. Raises `InputError`."""
    old, signing = read_centre_key(folder), SigningKey.generate()
    successions = (*old.successions, endorse(old.signing, signing))[-MAX_SUCCESSIONS:]
    lines = [private_key_text(signing), *(each.model_dump_json() for each in successions)]
    try:
        replace_file(folder / CENTRE_KEY_FILE, "\n".join(lines) + "\n")
    except OSError as error:
        raise InputError([Fault(folder / CENTRE_KEY_FILE, f"the key cannot be written: {error.strerror}")]) from None
    return CentreKeyring(signing, successions)


def _present(path: Path) -> Path:
    if not path.exists():
        raise InputError([Fault(path, "the key is missing; restore it from a backup")])
    return path
