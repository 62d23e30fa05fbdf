"""Signed messages on the wire: their topics, their signatures, and the succession of the centre's keys.

A payload is a line of base64 signature, then the message as JSON.
"""

import base64
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar
from urllib.parse import quote, unquote

from nacl.exceptions import BadSignatureError
from nacl.signing import SigningKey, VerifyKey
from pydantic import BaseModel, ValidationError

from protocol.keys import parse_public_key, public_key_text
from protocol.messages import MESSAGE_TYPES, Handover, Message, Succession

MAX_PAYLOAD_BYTES = 256 * 1024

BodyT = TypeVar("BodyT", bound=BaseModel)


class RejectedError(Exception):
    """A received message must be ignored; the text says why."""


def seal(message: Message, key: SigningKey) -> tuple[str, bytes]:
    """The topic and the payload. Raises `ValueError` for a message that no receiver would take."""
    topic = topic_of(message)
    return topic, sealed(topic, message, key)


def reseal(topic: str, payload: bytes, key: SigningKey) -> bytes:
    """The same message under this key."""
    return _signed(topic, payload.partition(b"\n")[2], key)


def unseal(topic: str, payload: bytes, sender_key: Callable[[str], VerifyKey | None], now: datetime) -> Message:
    """The message, if it is authentic, well-formed and not expired. Raises `RejectedError`.

    `sender_key` maps the gateway named in the topic to the key that must have signed. Spotting a replay is
    left to the receiver, since that takes its store.
    """
    _require_small(payload)
    if (parsed := parse_topic(topic)) is None:
        raise RejectedError("its topic is not part of the protocol")
    gateway, message_type = parsed
    if (key := sender_key(gateway)) is None:
        raise RejectedError(f"gateway {gateway!r} is unknown or revoked")
    message = verified(topic, payload, key, message_type)
    if message.gateway != gateway:
        raise RejectedError(f"it names gateway {message.gateway!r}, but its topic names {gateway!r}")
    if message.expires_at <= now:
        raise RejectedError(f"it expired at {message.expires_at.isoformat()}")
    return message


def sealed(topic: str, body: BaseModel, key: SigningKey) -> bytes:
    """The payload of any body on any topic. Raises `ValueError` if it is too large."""
    payload = _signed(topic, body.model_dump_json().encode(), key)
    if len(payload) > MAX_PAYLOAD_BYTES:
        kind = topic.rpartition("/")[2]
        raise ValueError(f"the {kind} takes {len(payload)} bytes, over the limit of {MAX_PAYLOAD_BYTES}")
    return payload


def verified(topic: str, payload: bytes, key: VerifyKey, body_type: type[BodyT]) -> BodyT:
    """The body, if `key` signed it for this topic and it is well-formed. Raises `RejectedError`."""
    _require_small(payload)
    signature, _, body = payload.partition(b"\n")
    # The signature comes first, so that no stranger's bytes reach the parser.
    try:
        key.verify(_signed_bytes(topic, body), base64.b64decode(signature, validate=True))
    except (BadSignatureError, ValueError):
        raise RejectedError("its signature is missing or wrong") from None
    try:
        return body_type.model_validate_json(body, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        raise RejectedError(f"it is malformed at {'.'.join(map(str, first['loc']))!r}: {first['msg']}") from None


def _require_small(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise RejectedError(f"it is larger than {MAX_PAYLOAD_BYTES} bytes")


def _signed(topic: str, body: bytes, key: SigningKey) -> bytes:
    return base64.b64encode(key.sign(_signed_bytes(topic, body)).signature) + b"\n" + body


def _signed_bytes(topic: str, body: bytes) -> bytes:
    # Signing the topic binds a message to its gateway, its direction and its kind.
    return topic.encode() + b"\n" + body


_ROOT = "flexclear/v1"
_TYPES: dict[tuple[str, str], type[Message]] = {(each.direction, each.kind): each for each in MESSAGE_TYPES}

FROM_ALL_GATEWAYS = f"{_ROOT}/up/+/+"
TO_ALL_GATEWAYS = f"{_ROOT}/down/+/+"


def to_gateway(gateway: str) -> str:
    """The filter for all that the centre sends to one gateway."""
    return f"{_ROOT}/down/{escape(gateway)}/+"


def topic_of(message: Message) -> str:
    return f"{_ROOT}/{message.direction}/{escape(message.gateway)}/{message.kind}"


def parse_topic(topic: str) -> tuple[str, type[Message]] | None:
    """The gateway and the type of message that a topic carries, if it is one of ours."""
    parts = topic.rsplit("/", 3)
    if len(parts) == 4 and parts[0] == _ROOT and (message_type := _TYPES.get((parts[1], parts[3]))):
        return unquote(parts[2]), message_type
    return None


def filters(direction: str, level: str) -> list[str]:
    """Each topic of that direction, with `level` in the gateway's place. For a broker's access rules."""
    return [f"{_ROOT}/{direction}/{level}/{kind}" for way, kind in _TYPES if way == direction]


def escape(gateway: str) -> str:
    """The gateway's level in a topic, which is also its user name at the broker."""
    # A name must not become a level or a wildcard; the dot is a separator inside NATS.
    return quote(gateway, safe="").replace(".", "%2E")


def endorse(previous: SigningKey, successor: SigningKey) -> Succession:
    public_key = public_key_text(successor)
    endorsement = base64.b64encode(previous.sign(_statement(public_key)).signature).decode()
    return Succession(previous_key=public_key_text(previous), public_key=public_key, endorsement=endorsement)


def follow(trusted_key: str, payload: bytes) -> str:
    """The newest key that a handover's endorsements lead to from `trusted_key`. Raises `RejectedError`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise RejectedError(f"it is larger than {MAX_PAYLOAD_BYTES} bytes")
    try:
        for each in Handover.model_validate_json(payload.partition(b"\n")[2], strict=True).successions:
            if each.previous_key == trusted_key:
                parse_public_key(each.public_key)
                signature = base64.b64decode(each.endorsement, validate=True)
                parse_public_key(trusted_key).verify(_statement(each.public_key), signature)
                trusted_key = each.public_key
    except (BadSignatureError, ValueError):
        raise RejectedError("it is malformed, or an endorsement is wrong") from None
    return trusted_key


def _statement(public_key: str) -> bytes:
    # The first line is no topic, so an endorsement never passes for a message's signature.
    return f"flexclear/v1/succession\n{public_key}".encode()
