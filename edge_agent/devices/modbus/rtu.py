"""Modbus RTU, on a serial line or through a transparent TCP converter.

An RTU reply does not name its request, so a late one can pass for the answer to the next read of that length. A unit
answers in order, though. Before such a read it is therefore asked for a length that it does not owe, and once that has
come, nothing older can follow.
"""

import struct
import time
from collections.abc import Callable

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from edge_agent.devices.modbus.streams import Stream

_READ = struct.Struct(">BHH")
_READ_COILS, _READ_REGISTERS = 1, (3, 4)
_ERROR_FLAG = 0x80
_CRC_BYTES, _MAX_FRAME_BYTES = 2, 256
_GAP_BYTES, _LEAST_GAP_S = 3.5, 0.00175
# No reply is expected to be later than this.
_OWED_S = 60.0

# By unit: how each unanswered read's reply would begin, and when it was given up; the oldest first.
Owed = dict[int, dict[bytes, float]]


class RtuChannel:
    """`owed` outlives the channel, since a converter hands a late reply to whoever is connected."""

    def __init__(self, stream: Stream, owed: Owed) -> None:
        self._stream = stream
        self._owed = owed
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._answering: set[int] = set()
        self._heard_at_s = time.monotonic()

    @property
    def seems_dead(self) -> bool:
        """After a timeout: whether the connection, and not just one unit, may be at fault."""
        is_serial = self._stream.byte_s > 0
        return not is_serial and (not self._answering or time.monotonic() - self._heard_at_s > _OWED_S)

    def exchange(
        self, unit: int, request: bytes, timeout_s: float, exclusive_s: float, step_aside: Callable[[], None]
    ) -> bytes | None:
        """The reply, or `None` if none came in time. It never steps aside: two replies at once would collide."""
        since_s = time.monotonic() - _OWED_S
        owed = self._owed[unit] = {start: at_s for start, at_s in self._owed.get(unit, {}).items() if at_s > since_s}
        while _reply_shape(request)[0] in owed:
            marker = next((read for read in _other_lengths(request) if _reply_shape(read)[0] not in owed), None)
            if marker is None or self._ask(unit, marker, timeout_s) is None:
                return None
        return self._ask(unit, request, timeout_s)

    def close(self) -> None:
        self._stream.close()

    def _ask(self, unit: int, request: bytes, timeout_s: float) -> bytes | None:
        owed, (start, size) = self._owed[unit], _reply_shape(request)
        alike = [earlier for earlier in owed if earlier[0] == request[0]]
        frame = self._framer.encode(request, unit, 0)
        self._await_silence(timeout_s)
        self._stream.send(frame)
        reply = None
        try:
            reply = self._receive(unit, start, size, time.monotonic() + len(frame) * self._stream.byte_s + timeout_s)
        finally:
            if reply is None or (reply[0] & _ERROR_FLAG and alike):
                if reply is not None:
                    # An exception has no length to tell it by, so it may have been the oldest request's.
                    del owed[alike[0]]
                if _is_read(request):
                    owed[start] = time.monotonic()
            elif _is_read(request):
                owed.clear()
            (self._answering.add if reply else self._answering.discard)(unit)
        return reply

    def _await_silence(self, timeout_s: float) -> None:
        gap_s = max(_GAP_BYTES * self._stream.byte_s, _LEAST_GAP_S) if self._stream.byte_s else 0
        until_s = time.monotonic() + timeout_s
        while self._stream.receive(gap_s) and time.monotonic() < until_s:
            pass

    def _receive(self, unit: int, start: bytes, size: int, until_s: float) -> bytes | None:
        buffer, refusal = b"", bytes([unit, start[0] | _ERROR_FLAG])
        # A reply that has begun gets the time that its bytes need; silence costs only the timeout.
        while (left_s := until_s + bool(buffer) * (size + 3) * self._stream.byte_s - time.monotonic()) > 0:
            buffer = buffer[-_MAX_FRAME_BYTES:] + self._stream.receive(left_s)
            if reply := _find(buffer, bytes([unit]) + start, size) or _find(buffer, refusal, 2):
                self._heard_at_s = time.monotonic()
                return reply
        return None


def _is_read(request: bytes) -> bool:
    return request[0] == _READ_COILS or request[0] in _READ_REGISTERS


def _reply_shape(request: bytes) -> tuple[bytes, int]:
    """How the reply begins, and its size without unit and checksum."""
    function, _, count = _READ.unpack_from(request)
    if not _is_read(request):
        return request[:3], _READ.size
    size = (count + 7) // 8 if function == _READ_COILS else 2 * count
    return bytes([function, size]), 2 + size


def _other_lengths(request: bytes) -> list[bytes]:
    function, address, _ = _READ.unpack_from(request)
    # Even, since some meters refuse to split a float.
    step = 8 if function == _READ_COILS else 2
    return [_READ.pack(function, address, step * n) for n in range(1, 41)]


def _find(buffer: bytes, start: bytes, size: int) -> bytes | None:
    """Searches, because noise and other units' late replies can come first."""
    at = buffer.find(start)
    while at >= 0 and (end := at + 1 + size) + _CRC_BYTES <= len(buffer):
        if FramerRTU.check_CRC(buffer[at:end], int.from_bytes(buffer[end : end + _CRC_BYTES])):
            return buffer[at + 1 : end]
        at = buffer.find(start, at + 1)
    return None
