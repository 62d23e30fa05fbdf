"""Mosquitto's configuration, access rules and password file, as text."""

import base64
import hashlib
from collections.abc import Iterable
from pathlib import Path

from central.dispatch.keyring import CENTRE_USERNAME, Login
from protocol.envelope import FROM_ALL_GATEWAYS, MAX_PAYLOAD_BYTES, TO_ALL_GATEWAYS, filters

_MIN_QUEUED_MESSAGES = 100_000
_QUEUED_PER_GATEWAY = 10
_QUEUED_BYTES = 256 * 2**20
_TOPIC_BYTES = 4096


def configuration(
    *,
    acl: Path,
    passwords: Path,
    certificate: Path,
    key: Path,
    listen: str,
    tls_port: int,
    local_port: int | None,
    gateways: int,
) -> str:
    """Raises `ValueError` for a path that Mosquitto would read as something else."""
    for path in map(str, (acl, passwords, certificate, key)):
        if not path.isprintable() or path != path.strip():
            raise ValueError(f"Mosquitto cannot be given the path {path!r}; choose a plainer one")
    local = f"\n# For the centre, on this machine.\nlistener {local_port} 127.0.0.1\n" if local_port else ""
    return f"""\
# Written by `flexclear broker-config`.
allow_anonymous false
password_file {passwords}
acl_file {acl}

# The centre and the gateways resend from their own stores, so the broker keeps nothing over a restart.
persistence false
persistent_client_expiration 1h

# Mosquitto confirms a message and then drops it if the receiver's queue is full. The default holds 1,000.
max_queued_messages {max(_MIN_QUEUED_MESSAGES, _QUEUED_PER_GATEWAY * gateways)}
max_queued_bytes {_QUEUED_BYTES}
max_inflight_messages 200
max_packet_size {MAX_PAYLOAD_BYTES + _TOPIC_BYTES}
set_tcp_nodelay true
connection_messages false

# For the gateways. Each login has one connection at most.
listener {tls_port} {listen}
certfile {certificate}
keyfile {key}
use_username_as_clientid true
{local}"""


def access_rules() -> str:
    """They never change, since a gateway's user name is its level in the topics."""
    lines = [
        *(f"pattern write {topic}" for topic in filters("up", "%u")),
        f"pattern read {TO_ALL_GATEWAYS.replace('+', '%u', 1)}",
        "",
        f"user {CENTRE_USERNAME}",
        f"topic read {FROM_ALL_GATEWAYS}",
        f"topic write {TO_ALL_GATEWAYS}",
    ]
    return "\n".join(lines) + "\n"


def password_file(logins: Iterable[Login]) -> str:
    return "".join(map(_entry, logins))


def _entry(login: Login) -> str:
    # One round is enough for 200 random bits, and Mosquitto hashes every connected client's password on a reload.
    salt = hashlib.sha256(login.username.encode()).digest()[:12]
    digest = hashlib.pbkdf2_hmac("sha512", login.password.encode(), salt, 1)
    return f"{login.username}:$7$1${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"
