"""Modbus TCP: one connection per endpoint, shared by the units behind it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from edge_agent.devices.roles import DeviceError

TIMEOUT_S = 3.0
_ILLEGAL_ADDRESS = 2

Table = Literal["holding", "input"]
_Request = Callable[[ModbusTcpClient], ModbusPDU]


class NoSuchAddressError(DeviceError):
    """The unit answered that it has nothing at this address."""


class Endpoint:
    """Connects on first use, and again after every failure. Any thread may use it."""

    def __init__(self, host: str, port: int, timeout_s: float = TIMEOUT_S) -> None:
        self.name = f"{host}:{port}"
        # pymodbus would repeat an unanswered write, and hold up the other units meanwhile.
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)
        self._lock = threading.Lock()

    def ask(self, request: _Request) -> ModbusPDU:
        with self._lock:
            try:
                reply = self._send(request)
            except (ModbusException, OSError) as error:
                # On a new connection, a late reply cannot be taken for the next one.
                self._disconnect()
                trouble = "cannot be reached" if isinstance(error, ConnectionException | OSError) else "does not answer"
                raise DeviceError(f"at {self.name} {trouble}") from error
        if reply.isError():
            kind = NoSuchAddressError if reply.exception_code == _ILLEGAL_ADDRESS else DeviceError
            raise kind(f"at {self.name} answers with Modbus exception {reply.exception_code}")
        return reply

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _send(self, request: _Request) -> ModbusPDU:
        if self._client.connected:
            try:
                return request(self._client)
            except (ConnectionException, OSError):
                # Devices drop idle connections, which only the next request reveals.
                self._disconnect()
        return request(self._client)

    def _disconnect(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


@dataclass(frozen=True)
class Unit:
    """One device behind an endpoint. Addresses count from 0."""

    endpoint: Endpoint
    id: int

    def read_registers(self, address: int, count: int, table: Table = "holding") -> list[int]:
        read = ModbusTcpClient.read_input_registers if table == "input" else ModbusTcpClient.read_holding_registers
        registers = self.endpoint.ask(lambda client: read(client, address, count=count, device_id=self.id)).registers
        if len(registers) != count:
            raise DeviceError(f"at {self.endpoint.name} sends {len(registers)} registers instead of {count}")
        return list(registers)

    def write_register(self, address: int, value: int) -> None:
        # Function 16, because some inverters ignore function 6.
        self.endpoint.ask(lambda client: client.write_registers(address, [value], device_id=self.id))

    def read_coils(self, address: int, count: int) -> list[bool]:
        bits = self.endpoint.ask(lambda client: client.read_coils(address, count=count, device_id=self.id)).bits
        if len(bits) < count:
            raise DeviceError(f"at {self.endpoint.name} sends {len(bits)} coils instead of {count}")
        return list(bits[:count])

    def write_coils(self, address: int, values: Sequence[bool]) -> None:
        self.endpoint.ask(lambda client: client.write_coils(address, list(values), device_id=self.id))
