"""What the server needs from a device."""

from collections.abc import Sequence
from typing import Protocol

from pymodbus.constants import ExcCodes


class RefusedError(Exception):
    """The device answers with a Modbus exception."""

    def __init__(self, code: ExcCodes) -> None:
        super().__init__(code)
        self.code = code


class Device(Protocol):
    """One unit id. Addresses are those on the wire, and a coil is a value of 0 or 1."""

    addresses: range
    function_codes: frozenset[int]

    def read(self, time_s: float, address: int, count: int) -> list[int]: ...

    def write(self, time_s: float, address: int, values: Sequence[int]) -> None: ...
