"""A Waveshare Modbus relay board whose first two relays are the SG Ready contacts of a heat pump."""

from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from edge_agent.simulator.device import RefusedError
from edge_agent.simulator.physics import HeatedHouse, SgReady


class RelayBoard:
    addresses = range(8)
    function_codes = frozenset({1, 5, 15})

    def __init__(self, house: HeatedHouse) -> None:
        self._house = house
        self._coils = [0] * len(self.addresses)

    def read(self, time_s: float, address: int, count: int) -> list[int]:
        return self._coils[address : address + count]

    def write(self, time_s: float, address: int, values: Sequence[int]) -> None:
        if address + len(values) > len(self._coils):
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        self._house.advance_to(time_s)
        self._coils[address : address + len(values)] = map(int, values)
        self._house.state = SgReady((bool(self._coils[0]), bool(self._coils[1])))
