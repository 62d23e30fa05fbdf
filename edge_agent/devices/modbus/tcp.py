"""Modbus TCP on one connection. Transaction ids pair replies with requests, so several units can be awaited at once."""

import struct
import threading
import time
from collections.abc import Callable

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from edge_agent.devices.modbus.streams import Stream

_HEADER = struct.Struct(">HHHB")
_LENGTHS = range(3, 255)
# A connection on which nothing has come for this long is not kept for the sake of a unit that once answered.
_STALE_S = 60.0


class TcpChannel:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._changed = threading.Condition()
        self._transaction = 0
        self._replies: dict[int, bytes | None] = {}
        self._buffer = b""
        self._has_reader = False
        self._answering: set[int] = set()
        self._heard_at_s = time.monotonic()

    @property
    def seems_dead(self) -> bool:
        """After a timeout: whether the connection, and not just one unit, may be at fault."""
        with self._changed:
            return not (self._answering or self._replies) or time.monotonic() - self._heard_at_s > _STALE_S

    def exchange(
        self, unit: int, request: bytes, timeout_s: float, exclusive_s: float, step_aside: Callable[[], None]
    ) -> bytes | None:
        """The reply, or `None` if none came in time. Calls `step_aside` after `exclusive_s` without one."""
        with self._changed:
            transaction = self._transaction = self._framer.next_transaction_id(self._transaction)
            self._replies[transaction] = None
        reply = None
        try:
            self._stream.send(self._framer.encode(request, unit, transaction))
            sent_s = time.monotonic()
            reply = self._await(transaction, sent_s + min(exclusive_s, timeout_s))
            if reply is None and exclusive_s < timeout_s:
                step_aside()
                reply = self._await(transaction, sent_s + timeout_s)
            return reply
        finally:
            with self._changed:
                del self._replies[transaction]
                (self._answering.add if reply else self._answering.discard)(unit)

    def close(self) -> None:
        self._stream.close()

    def _await(self, transaction: int, until_s: float) -> bytes | None:
        """One of the waiting threads reads for all of them, which spares a thread per connection."""
        with self._changed:
            while self._replies[transaction] is None and (left_s := until_s - time.monotonic()) > 0:
                if self._has_reader:
                    self._changed.wait(left_s)
                    continue
                self._has_reader = True
                self._changed.release()
                try:
                    data = self._stream.receive(left_s)
                finally:
                    self._changed.acquire()
                    self._has_reader = False
                    self._changed.notify_all()
                self._hand_out(data)
            return self._replies[transaction]

    def _hand_out(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= _HEADER.size:
            transaction, protocol, length, _ = _HEADER.unpack_from(self._buffer)
            if protocol != 0 or length not in _LENGTHS:
                raise ConnectionError("its reply is not Modbus TCP; check the port and `framing`")
            if len(self._buffer) < (end := _HEADER.size - 1 + length):
                return
            if transaction in self._replies:
                self._replies[transaction] = self._buffer[_HEADER.size : end]
            self._buffer, self._heard_at_s = self._buffer[end:], time.monotonic()
