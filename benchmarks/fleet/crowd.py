"""Thousands of MQTT 3.1.1 connections on one thread. paho would take more of the machine than the centre does."""

import selectors
import socket
import struct
import time
from collections.abc import Callable

from central.dispatch.keyring import Login
from central.dispatch.mqtt import frames

_CLEAN_WITH_LOGIN, _KEEPALIVE_S = 0xC2, 600


class Client:
    def __init__(self, crowd: "Crowd", port: int, login: Login, topic_filter: str) -> None:
        self.on_message: Callable[[str, bytes], None] = lambda *_: None
        self.is_ready = self.is_closed = False
        self._selector = crowd.selector
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        self._selector.register(self._socket, selectors.EVENT_READ, self)
        self._splitter, self._outgoing, self._packet_id = frames.Splitter(2**20), bytearray(), 0
        flags = struct.pack(">BBH", 4, _CLEAN_WITH_LOGIN, _KEEPALIVE_S)
        self._send(frames.frame(frames.CONNECT, frames.text("MQTT") + flags + b"".join(map(frames.text, ("", *login)))))
        self._send(frames.subscription(self._next_id(), topic_filter))

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._send(frames.publication(self._next_id(), topic, payload, retain=retain))

    def close(self) -> None:
        if not self.is_closed:
            self.is_closed = True
            self._selector.unregister(self._socket)
            self._socket.close()

    def serve(self, events: int) -> None:
        try:
            if events & selectors.EVENT_WRITE:
                del self._outgoing[: self._socket.send(self._outgoing)]
                if not self._outgoing:
                    self._selector.modify(self._socket, selectors.EVENT_READ, self)
            if events & selectors.EVENT_READ:
                if not (data := self._socket.recv(65_536)):
                    raise ConnectionResetError
                self._parse(data)
        except ConnectionError:
            self.close()

    def _parse(self, data: bytes) -> None:
        for kind, flags, body in self._splitter.split(data):
            if kind == frames.PUBLISH:
                topic, payload, confirmation = frames.open_publication(flags, body)
                self._send(confirmation)
                self.on_message(topic, payload)
            elif kind == frames.CONNACK and body[1]:
                raise ConnectionRefusedError
            elif kind == frames.SUBACK:
                self.is_ready = True

    def _send(self, packet: bytes) -> None:
        if self._outgoing:
            self._outgoing += packet
            return
        try:
            self._outgoing += packet[self._socket.send(packet) :]
        except BlockingIOError:
            self._outgoing += packet
        if self._outgoing:
            self._selector.modify(self._socket, selectors.EVENT_READ | selectors.EVENT_WRITE, self)

    def _next_id(self) -> int:
        self._packet_id = self._packet_id % 65_535 + 1
        return self._packet_id


class Crowd:
    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()

    def run_until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not (met := bool(condition())) and time.monotonic() < deadline_s:
            for key, events in self.selector.select(0.02):
                key.data.serve(events)
        return met

    def close(self) -> None:
        for key in list(self.selector.get_map().values()):
            key.data.close()
        self.selector.close()
