"""Ed25519 keys, written as base64."""

import base64
import os
from pathlib import Path

from nacl.signing import SigningKey, VerifyKey

from protocol.faults import Fault, InputError
from protocol.files import MIB, read_text


def public_key_text(key: SigningKey) -> str:
    return base64.b64encode(bytes(key.verify_key)).decode()


def parse_public_key(text: str) -> VerifyKey:
    """Raises `ValueError`."""
    return VerifyKey(_key_bytes(text))


def canonical_public_key(text: str) -> str:
    """In the one spelling that compares equal. Raises `ValueError`."""
    return base64.b64encode(_key_bytes(text)).decode()


def private_key_text(key: SigningKey) -> str:
    return base64.b64encode(bytes(key)).decode()


def parse_private_key(text: str) -> SigningKey:
    """Raises `ValueError`."""
    return SigningKey(_key_bytes(text))


def create_key_file(path: Path) -> SigningKey:
    """Writes a new private key that only its owner can read. Never overwrites one."""
    key = SigningKey.generate()
    path.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(base64.b64encode(bytes(key)) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    return key


def read_key_file(path: Path) -> SigningKey:
    """Raises `InputError`."""
    try:
        return parse_private_key(read_text(path, MIB))
    except ValueError as error:
        raise InputError([Fault(path, str(error))]) from None


def _key_bytes(text: str) -> bytes:
    try:
        key = base64.b64decode(text.strip(), validate=True)
    except ValueError:
        key = b""
    if len(key) != 32:
        raise ValueError("this is not an Ed25519 key, which is 44 characters of base64")
    return key
