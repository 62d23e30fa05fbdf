"""Bytes to and from a socket or a serial port. Every failure is an `OSError`."""

import contextlib
import os
import select
import socket
import termios
from typing import Protocol

from edge_agent.devices.address import DeviceAddress

_CHUNK_BYTES = 4096
_BITS_PER_BYTE = 11  # with start, parity and stop bits


class Stream(Protocol):
    # How long one byte takes on the wire.
    byte_s: float

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, or nothing once the time is up."""

    def close(self) -> None: ...


def open_stream(address: DeviceAddress, timeout_s: float) -> Stream:
    return _Socket(address.host, address.port, timeout_s) if address.host else _SerialPort(address, timeout_s)


class _Socket:
    byte_s = 0.0

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def receive(self, timeout_s: float) -> bytes:
        if not _is_readable(self._socket.fileno(), timeout_s):
            return b""
        if data := self._socket.recv(_CHUNK_BYTES):
            return data
        raise ConnectionError("it closed the connection")

    def close(self) -> None:
        # Wakes a thread that waits for a reply.
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()


class _SerialPort:
    def __init__(self, address: DeviceAddress, timeout_s: float) -> None:
        import serial

        self.byte_s = _BITS_PER_BYTE / address.baud
        try:
            # Exclusive, since a second master on the line would take our replies for its own.
            self._port = serial.Serial(
                address.serial_port,
                address.baud,
                parity=address.parity[0].upper(),
                stopbits=address.stop_bits,
                write_timeout=timeout_s,
                exclusive=True,
            )
        except (ValueError, termios.error) as error:
            raise OSError(f"the port does not take these settings: {error}") from error
        except serial.SerialException as error:
            if isinstance(error.__context__, BlockingIOError):
                raise OSError("another program has the port") from error
            raise OSError(os.strerror(error.errno) if error.errno else "this is not a serial port") from error
        self._descriptor = self._port.fileno()

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except TypeError as error:
            # pyserial's way to say that another thread has just closed the port.
            raise ConnectionError("the port is closed") from error

    def receive(self, timeout_s: float) -> bytes:
        if self._port.is_open and not _is_readable(self._descriptor, timeout_s):
            return b""
        if self._port.is_open and (data := os.read(self._descriptor, _CHUNK_BYTES)):
            return data
        raise ConnectionError("the port has gone")

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


def _is_readable(descriptor: int, timeout_s: float) -> bool:
    if descriptor < 0:
        raise ConnectionError("the connection is closed")
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(max(timeout_s, 0) * 1e3))
