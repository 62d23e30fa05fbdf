"""One connection, shared by the units behind it."""

import threading
import time
from collections.abc import Callable

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.modbus.rtu import Owed, RtuChannel
from edge_agent.devices.modbus.streams import open_stream
from edge_agent.devices.modbus.tcp import TcpChannel
from edge_agent.devices.modbus.turns import Rank, Turns
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.roles import DeviceError, UnreachableError

TCP_TIMEOUT_S, RTU_TIMEOUT_S = 3.0, 1.0
_READ_FUNCTIONS = (1, 2, 3, 4)
# Keeps two requests out of one packet, which simple servers misread.
_SILENT_EXCLUSIVE_S = 0.02
# After the first second of an outage, attempts to connect are a quarter of its length apart.
_GRACE_S, _PAUSE_SHARE, _LONGEST_PAUSE_S = 1.0, 0.25, 5.0

_Channel = TcpChannel | RtuChannel


class NoConnectionError(UnreachableError):
    """The endpoint itself is away, and so every unit behind it."""


class Endpoint:
    """Connects on first use, and again when the connection has failed. Any thread may use it."""

    def __init__(
        self, address: DeviceAddress, *, read_only: bool = False, monotonic_s: Callable[[], float] = time.monotonic
    ) -> None:
        self.name = address.serial_port or address.endpoint
        self.connect_wait_s = 0.0
        self.turns = Turns()
        self._address = address
        self._read_only = read_only
        self._monotonic_s = monotonic_s
        self._lock = threading.Lock()
        self._channel: _Channel | None = None
        self._closed = False
        self._owed: Owed = {}
        self._silent: set[int] = set()
        self._down_since_s: float | None = None
        self._retry_at_s = 0.0
        self._trouble = ""

    def ask(self, unit: int, request: bytes, link: LinkHints, rank: Rank) -> bytes:
        """Sends a PDU and returns the reply's. An unanswered request is not repeated."""
        is_write = request[0] not in _READ_FUNCTIONS
        if is_write and self._read_only:
            raise DeviceError(f"at {self.name} is not written to, since this run is read-only")
        self.turns.take(unit, Rank.SILENT if unit in self._silent else Rank.WRITE if is_write else rank)
        reply = None
        try:
            reply = self._exchange(unit, request, link)
        finally:
            rest_s = max(link.request_gap_s, link.write_wait_s if is_write else 0)
            self.turns.finish(unit, rest_s, answered=reply is not None)
        if reply is None:
            self._silent.add(unit)
            raise UnreachableError(f"at {self.name} does not answer as unit {unit}")
        self._silent.discard(unit)
        return reply

    def close(self) -> None:
        self._closed = True
        if channel := self._channel:
            self._drop(channel)

    def _exchange(self, unit: int, request: bytes, link: LinkHints) -> bytes | None:
        timeout_s = link.timeout_s or (RTU_TIMEOUT_S if self._address.is_rtu else TCP_TIMEOUT_S)
        exclusive_s = _SILENT_EXCLUSIVE_S if unit in self._silent else link.exclusive_s
        while True:
            with self._lock:
                is_new = self._channel is None
                channel = self._channel = self._channel or self._connect(timeout_s)
            try:
                if self._closed:
                    raise ConnectionError("the connection is closed")
                reply = channel.exchange(unit, request, timeout_s, exclusive_s, lambda: self.turns.step_aside(unit))
            except OSError as error:
                self._drop(channel)
                # Devices drop idle connections, which only the next request reveals. All our writes bear repeating.
                if is_new:
                    raise UnreachableError(self._back_off(error)) from error
                continue
            self._down_since_s = None
            if reply is None and channel.seems_dead:
                self._drop(channel)
            return reply

    def _connect(self, timeout_s: float) -> _Channel:
        if self._closed:
            raise NoConnectionError(f"at {self.name} cannot be reached: the connection is closed")
        if self._down_since_s is not None and self._monotonic_s() < self._retry_at_s:
            raise NoConnectionError(self._trouble)
        try:
            stream = open_stream(self._address, timeout_s)
        except OSError as error:
            raise NoConnectionError(self._back_off(error)) from error
        time.sleep(self.connect_wait_s)
        return RtuChannel(stream, self._owed) if self._address.is_rtu else TcpChannel(stream)

    def _back_off(self, error: OSError) -> str:
        now_s = self._monotonic_s()
        since_s = self._down_since_s = now_s if self._down_since_s is None else self._down_since_s
        self._retry_at_s = now_s + min((now_s - since_s - _GRACE_S) * _PAUSE_SHARE, _LONGEST_PAUSE_S)
        self._trouble = f"at {self.name} cannot be reached: {error.strerror or error}"
        return self._trouble

    def _drop(self, channel: _Channel) -> None:
        channel.close()
        with self._lock:
            if self._channel is channel:
                self._channel = None
