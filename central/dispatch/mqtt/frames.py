"""The few MQTT 3.1.1 packets that pass once a connection is open, as bytes."""

from collections.abc import Iterator

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, DISCONNECT = 1, 2, 3, 4, 8, 9, 12, 14
_QOS_1 = 2
_MAX_LENGTH_BYTES = 4


def frame(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    head, rest = bytearray([kind << 4 | flags]), len(body)
    while rest > 127:
        head.append(rest & 127 | 128)
        rest >>= 7
    head.append(rest)
    return bytes(head) + body


def text(value: str) -> bytes:
    return len(data := value.encode()).to_bytes(2) + data


def publication(packet_id: int, topic: str, payload: bytes, *, retain: bool) -> bytes:
    return frame(PUBLISH, text(topic) + packet_id.to_bytes(2) + payload, _QOS_1 | retain)


def subscription(packet_id: int, topic_filter: str) -> bytes:
    return frame(SUBSCRIBE, packet_id.to_bytes(2) + text(topic_filter) + b"\x01", _QOS_1)


def open_publication(flags: int, body: bytes) -> tuple[str, bytes, bytes]:
    """The topic, the payload, and the confirmation to send, which is empty for QoS 0. Raises `ValueError`."""
    end = 2 + int.from_bytes(body[:2])
    if len(body) < end + 2 * bool(flags & 6):
        raise ValueError("a publication is malformed: it ends before its payload begins")
    topic = body[2:end].decode(errors="replace")
    if flags & 6:
        return topic, body[end + 2 :], b"\x40\x02" + body[end : end + 2]
    return topic, body[end:], b""


class Splitter:
    """Cuts a stream into packets. Of a body it keeps `most_bytes`, so that a huge one takes no memory."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._rest = b""
        self._to_skip = 0

    def split(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        """Each packet's kind, flags and body. Raises `ValueError` for a stream that is not MQTT."""
        data, at = self._rest + data, self._to_skip
        while bounds := _body_bounds(data, at):
            start, end = bounds
            if (kept := min(end, start + self._most_bytes)) > len(data):
                break
            yield data[at] >> 4, data[at] & 15, data[start:kept]
            at = end
        self._rest, self._to_skip = data[at:], max(at - len(data), 0)


def _body_bounds(data: bytes, at: int) -> tuple[int, int] | None:
    length, digits = 0, data[at + 1 : at + 1 + _MAX_LENGTH_BYTES]
    for place, byte in enumerate(digits):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            return at + place + 2, at + place + 2 + length
    if len(digits) == _MAX_LENGTH_BYTES:
        raise ValueError("a packet's length is malformed")
    return None
