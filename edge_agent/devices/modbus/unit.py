"""Reading and writing one unit. Addresses count from 0."""

import struct
from collections.abc import Sequence

from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, WriteMultipleCoilsRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from edge_agent.devices.modbus.endpoint import Endpoint
from edge_agent.devices.modbus.turns import Rank
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.registers import Register, Table
from edge_agent.devices.roles import DeviceError, UnreachableError

_ILLEGAL_FUNCTION = 1
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_ABSENCES = {5: "still working", 6: "busy", 10: "the gateway has no path", 11: "no answer behind the gateway"}
_ERROR_FLAG = 0x80
_WRITE_COIL = 5
_CODEC = DecodePDU(is_server=False)


class ModbusRefusalError(DeviceError):
    """The unit answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class Unit:
    def __init__(
        self, endpoint: Endpoint, unit_id: int, link: LinkHints | None = None, rank: Rank = Rank.SAMPLE
    ) -> None:
        self.endpoint = endpoint
        self.id = unit_id
        self.link = link or LinkHints()
        self._rank = rank
        self._writes_singly = self.link.write_function == 6

    def read(self, register: Register) -> float | None:
        words = self.read_registers(register.address, register.count, register.table)
        return register.decode(words, self.link.word_order)

    def read_registers(self, address: int, count: int, table: Table = "holding") -> list[int]:
        kind = ReadInputRegistersRequest if table == "input" else ReadHoldingRegistersRequest
        words: list[int] = []
        for first in range(address, address + count, self.link.max_read):
            wanted = min(self.link.max_read, address + count - first)
            registers = self._read(kind(address=first, count=wanted)).registers
            if len(registers) != wanted:
                raise DeviceError(f"at {self.endpoint.name} sends {len(registers)} registers instead of {wanted}")
            words += registers
        return words

    def write_registers(self, address: int, words: Sequence[int]) -> None:
        """A single word goes by the profile's function, or by the other one if the device does not know that."""
        multiple = WriteMultipleRegistersRequest(address=address, registers=list(words))
        if len(words) > 1:
            self._write(_encode(multiple))
            return
        single = WriteSingleRegisterRequest(address=address, registers=list(words))
        usual, other = (single, multiple) if self._writes_singly else (multiple, single)
        try:
            self._write(_encode(usual))
        except ModbusRefusalError as refusal:
            if refusal.code != _ILLEGAL_FUNCTION:
                raise
            self._write(_encode(other))
            self._writes_singly = other is single

    def read_coils(self, address: int, count: int) -> list[bool]:
        bits = self._read(ReadCoilsRequest(address=address, count=count)).bits
        if len(bits) < count:
            raise DeviceError(f"at {self.endpoint.name} sends {len(bits)} coils instead of {count}")
        return list(bits[:count])

    def write_coils(self, address: int, values: Sequence[bool]) -> None:
        self._write(_encode(WriteMultipleCoilsRequest(address=address, bits=list(values))))

    def write_coil_word(self, address: int, word: int) -> None:
        """Function 5 with a value other than on or off, which pymodbus cannot send."""
        self._write(struct.pack(">BHH", _WRITE_COIL, address, word))

    def _read(self, request: ModbusPDU) -> ModbusPDU:
        try:
            return _CODEC.decode(self._ask(_encode(request)))
        except ModbusException as error:
            raise DeviceError(f"at {self.endpoint.name} sends a reply that cannot be decoded") from error

    def _write(self, request: bytes) -> None:
        if self._ask(request)[:3] != request[:3]:
            raise DeviceError(f"at {self.endpoint.name} acknowledges a write to another address")

    def _ask(self, request: bytes) -> bytes:
        reply = self.endpoint.ask(self.id, request, self.link, self._rank)
        if reply[0] == request[0]:
            return reply
        if reply[0] != request[0] | _ERROR_FLAG:
            raise DeviceError(f"at {self.endpoint.name} answers function {request[0]} with function {reply[0]}")
        if (code := reply[1]) in _ABSENCES:
            cause = f"Modbus exception {code} ({_ABSENCES[code]})"
            raise UnreachableError(f"at {self.endpoint.name} does not answer as unit {self.id}: {cause}")
        raise ModbusRefusalError(
            f"at {self.endpoint.name} answers function {request[0]} at address {int.from_bytes(request[1:3])} with "
            f"Modbus exception {code} ({_REFUSALS.get(code, 'not a usual one')})",
            code,
        )


def _encode(request: ModbusPDU) -> bytes:
    return bytes([request.function_code]) + _CODEC.encode(request)
