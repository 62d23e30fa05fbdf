"""An electricity meter whose profile says where the power is."""

import math
import struct

from edge_agent.devices.modbus import Unit
from edge_agent.devices.profile import MeterProfile


class RegisterMeter:
    def __init__(self, unit: Unit, profile: MeterProfile) -> None:
        self._unit = unit
        self._register = profile.consumption_w

    def power_w(self) -> float | None:
        words = self._unit.read_registers(self._register.address, 2, self._register.table)
        consumption_w: float = struct.unpack(">f", struct.pack(">2H", *words))[0]
        return -consumption_w if math.isfinite(consumption_w) else None
