"""An Eastron SDM630 meter in front of a heat pump: float32 input registers, high word first, consumption positive."""

import struct
from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from edge_agent.simulator.device import RefusedError
from edge_agent.simulator.physics import HeatedHouse

_MAX_REGISTERS_PER_READ = 80
_VOLTAGE_V = 230.0


class Sdm630:
    addresses = range(0x0158)
    function_codes = frozenset({4})

    def __init__(self, house: HeatedHouse) -> None:
        self._house = house

    def read(self, time_s: float, address: int, count: int) -> list[int]:
        if address % 2 or count % 2 or count > _MAX_REGISTERS_PER_READ:
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        self._house.advance_to(time_s)
        power_w, energy_kwh = self._house.power_w, self._house.energy_wh / 1000
        values = {
            **dict.fromkeys((0x0000, 0x0002, 0x0004), _VOLTAGE_V),
            **dict.fromkeys((0x0006, 0x0008, 0x000A), power_w / 3 / _VOLTAGE_V),
            **dict.fromkeys((0x000C, 0x000E, 0x0010), power_w / 3),
            0x0034: power_w,
            0x0046: 50.0,
            0x0048: energy_kwh,
            0x0156: energy_kwh,
        }
        floats = [values.get(first, 0.0) for first in range(address, address + count, 2)]
        return list(struct.unpack(f">{count}H", struct.pack(f">{len(floats)}f", *floats)))

    def write(self, time_s: float, address: int, values: Sequence[int]) -> None:
        raise RefusedError(ExcCodes.ILLEGAL_FUNCTION)
