"""MQTT topics: `flexclear/v1/DIRECTION/GATEWAY/KIND`."""

from urllib.parse import quote, unquote

from protocol.messages import MESSAGE_TYPES, Message

_ROOT = "flexclear/v1"
_TYPES = {(message_type.direction, message_type.kind): message_type for message_type in MESSAGE_TYPES}

FROM_ALL_GATEWAYS = f"{_ROOT}/up/+/+"


def to_gateway(gateway: str) -> str:
    """The filter for all that the centre sends to one gateway."""
    return f"{_ROOT}/down/{_escape(gateway)}/+"


def topic_of(message: Message) -> str:
    return f"{_ROOT}/{message.direction}/{_escape(message.gateway)}/{message.kind}"


def parse_topic(topic: str) -> tuple[str, type[Message]] | None:
    """The gateway and the type of message that a topic carries, if it is one of ours."""
    parts = topic.rsplit("/", 3)
    for (direction, kind), message_type in _TYPES.items():
        if len(parts) == 4 and (parts[0], parts[1], parts[3]) == (_ROOT, direction, kind):
            return unquote(parts[2]), message_type
    return None


def _escape(gateway: str) -> str:
    # A name must not become a level or a wildcard; the dot is a separator inside NATS.
    return quote(gateway, safe="").replace(".", "%2E")
