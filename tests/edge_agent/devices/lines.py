"""The far end of an RTU line, worked by hand: a pseudo-terminal, or a converter's socket."""

import os
import socket
import struct
import time

from edge_agent.devices.address import DeviceAddress


def until(condition):
    """The test's own timeout ends a wait in vain."""
    while not condition():
        time.sleep(0.002)


def framed(body):
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def own_addresses(request):
    """The reply of a device whose registers hold their own addresses."""
    unit, function, address, count = struct.unpack(">BBHH", request[:6])
    return framed(struct.pack(f">BBB{count}H", unit, function, 2 * count, *range(address, address + count)))


class Terminal:
    def __init__(self):
        self._far, self._near = os.openpty()
        self.address = DeviceAddress(serial_port=os.ttyname(self._near))

    def request(self):
        data = b""
        while len(data) < 8:
            data += os.read(self._far, 8 - len(data))
        assert data == framed(data[:6])
        return data

    def send(self, data):
        os.write(self._far, data)

    def close(self):
        os.close(self._far)
        os.close(self._near)


class Converter:
    """Like a real one, it hands a reply to whoever is connected by then."""

    def __init__(self):
        self._server, self._peer = socket.create_server(("127.0.0.1", 0)), None
        self.address = DeviceAddress(host="127.0.0.1", port=self._server.getsockname()[1], framing="rtu")

    def request(self):
        while not (self._peer and (data := self._peer.recv(8, socket.MSG_WAITALL))):
            if self._peer:
                self._peer.close()
            self._peer = self._server.accept()[0]
        assert data == framed(data[:6])
        return data

    def send(self, data):
        self._peer.sendall(data)

    def close(self):
        self._server.close()
        if self._peer:
            self._peer.close()
