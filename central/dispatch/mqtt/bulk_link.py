"""The centre's connection, which carries the whole fleet's messages."""

import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

from central.dispatch.mqtt import frames
from protocol.envelope import MAX_PAYLOAD_BYTES
from protocol.link import KEEPALIVE_S, BrokerSettings, Link

_CHUNK_BYTES = 256 * 1024
# The longest topic, a packet id, and one byte more than any message may have.
_KEPT_BYTES = 2 + 65_535 + 2 + MAX_PAYLOAD_BYTES + 1
# Fewer than there are packet ids.
_MAX_BACKLOG = 20_000
_IDLE_S = 0.2
_REFUSED = b"\x80"
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BulkLink(Link):
    """paho connects and logs in; after that the socket is read and written in bulk.

    The broker has one queue for the centre, so a flood delays everybody unless it is read as fast as it comes. paho
    makes several system calls for each message, and waits for the interpreter's lock after every one.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        topic_filter: str,
        on_message: Callable[[str, bytes], None],
        on_ready: Callable[[], None],
    ) -> None:
        super().__init__(broker, topic_filter, on_message, on_ready)
        # How many published messages the broker has yet to confirm.
        self.backlog = 0
        self._lock = threading.Lock()
        self._outgoing: list[bytes] = []
        self._packet_id = 1
        self._is_logged_in = False
        self._waker: socket.socket | None = None

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        with self._lock:
            if not (self.is_ready and self._waker) or self.backlog >= _MAX_BACKLOG:
                return False
            if not self._outgoing:
                with suppress(BlockingIOError):
                    self._waker.send(b"!")
            self._packet_id = self._packet_id % 65_535 + 1
            self._outgoing.append(frames.publication(self._packet_id, topic, payload, retain=retain))
            self.backlog += 1
        return True

    def _logged_in(self, client: Client) -> None:
        # Nothing is subscribed yet, so paho has no half-read packet.
        self._is_logged_in = True

    def _serve(self, client: Client) -> str:
        self._is_logged_in, late_s = False, time.monotonic() + KEEPALIVE_S
        while not self._is_logged_in:
            if self._stopping.is_set() or client.loop(_IDLE_S) != MQTTErrorCode.MQTT_ERR_SUCCESS or self._ended_by:
                return self._ended_by or self._closed_early()
            if time.monotonic() > late_s:
                return "does not answer"
        woken, waker = socket.socketpair()
        with woken, waker:
            waker.setblocking(False)
            with self._lock:
                self._waker, self._outgoing, self.backlog = waker, [frames.subscription(1, self._topic_filter)], 0
            try:
                return self._pump(cast("socket.socket", client.socket()), woken)
            except (ConnectionError, ssl.SSLEOFError):
                return "closed the connection"
            finally:
                with self._lock:
                    self._waker, self._outgoing = None, []

    def _pump(self, connection: socket.socket, woken: socket.socket) -> str:
        splitter, unsent = frames.Splitter(_KEPT_BYTES), bytearray()
        heard_s = pinged_s = time.monotonic()
        with selectors.DefaultSelector() as selector:
            selector.register(woken, selectors.EVENT_READ)
            selector.register(connection, selectors.EVENT_READ)
            while not self._stopping.is_set() and self._ended_by is None:
                if data := _read(connection):
                    heard_s = time.monotonic()
                    unsent += self._handle(splitter, data)
                if (now_s := time.monotonic()) > heard_s + 1.5 * KEEPALIVE_S:
                    return "does not answer"
                if now_s > pinged_s + KEEPALIVE_S / 2:
                    pinged_s = now_s
                    unsent += frames.frame(frames.PINGREQ)
                with self._lock:
                    outgoing, self._outgoing = self._outgoing, []
                unsent += b"".join(outgoing)
                with suppress(*_NOT_NOW):
                    while unsent:
                        del unsent[: connection.send(unsent[:_CHUNK_BYTES])]
                # After a read TLS may hold more, of which the selector knows nothing.
                if not data:
                    selector.modify(connection, selectors.EVENT_READ | (selectors.EVENT_WRITE if unsent else 0))
                    if any(key.fileobj is woken for key, _ in selector.select(_IDLE_S)):
                        woken.recv(_CHUNK_BYTES)
        with suppress(OSError):
            connection.send(unsent + frames.frame(frames.DISCONNECT))
        return self._ended_by or "was left"

    def _handle(self, splitter: frames.Splitter, data: bytes) -> bytes:
        """Returns the confirmations to send."""
        confirmations, confirmed = [], 0
        for kind, flags, body in splitter.split(data):
            if kind == frames.PUBLISH:
                topic, payload, confirmation = frames.open_publication(flags, body)
                confirmations.append(confirmation)
                self._deliver(topic, payload)
            elif kind == frames.PUBACK:
                confirmed += 1
            elif kind == frames.SUBACK:
                self._answered_subscription(is_refused=body.endswith(_REFUSED))
        with self._lock:
            self.backlog -= confirmed
        return b"".join(confirmations)


def _read(connection: socket.socket) -> bytes:
    """Nothing if nothing has come. Raises `ConnectionError` at the end of the stream."""
    try:
        if not (data := connection.recv(_CHUNK_BYTES)):
            raise ConnectionResetError
    except _NOT_NOW:
        return b""
    return data
