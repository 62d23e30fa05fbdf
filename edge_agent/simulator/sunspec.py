"""A three-phase SunSpec inverter with the models 1, 103, 120, 121 and 123."""

import struct
from collections.abc import Sequence
from math import inf

from pymodbus.constants import ExcCodes

from edge_agent.simulator.device import RefusedError
from edge_agent.simulator.physics import PvPlant
from edge_agent.simulator.settings import PvSettings

_BASE = 40000
_NO_UNSIGNED, _NO_SIGNED = 0xFFFF, 0x8000

# By model: its length, and the offsets from its ID register of the points that are signed.
_MODELS: dict[int, tuple[int, tuple[int, ...]]] = {
    1: (66, (67,)),
    103: (50, (6, 13, 14, 15, *range(17, 24), 26, 28, *range(30, 38))),
    120: (26, (4, *range(6, 12), *range(13, 19), 20, 22, 24, 26, 27)),
    121: (30, (4, *range(8, 12), *range(13, 17), *range(22, 32))),
    123: (24, (10, 15, 16, 17, 23, 24, 25)),
}
# Offsets in model 123.
_LIMIT, _WINDOW_S, _REVERT_S, _ENABLED = 5, 6, 7, 9
_LIMIT_SF = -2
_FULL_LIMIT = 10_000

_SLEEPING, _TRACKING, _THROTTLED = 2, 4, 5
_VOLTAGE_V = 230


class Inverter:
    """When its revert timer runs out, the limit returns to what it was at power-on."""

    function_codes = frozenset({3, 6, 16})

    def __init__(self, settings: PvSettings, plant: PvPlant) -> None:
        self._plant = plant
        self._power_sf = next(sf for sf in range(-1, 3) if plant.rated_w / 10**sf <= 0x7FFF)
        self._reverts_at_s = inf
        self._own_setting = (
            (_FULL_LIMIT, 0) if settings.cap_percent is None else (round(settings.cap_percent / 10**_LIMIT_SF), 1)
        )
        self._registers = _text("SunS", 2)
        self._starts: dict[int, int] = {}
        for model, (length, signed) in _MODELS.items():
            self._starts[model] = len(self._registers)
            self._registers += [model, length]
            self._registers += [_NO_SIGNED if offset in signed else _NO_UNSIGNED for offset in range(2, length + 2)]
        self._registers += [0xFFFF, 0]
        self.addresses = range(_BASE, _BASE + len(self._registers))
        self._fill_nameplate(settings.unit)
        self._set_limit(*self._own_setting)

    def read(self, time_s: float, address: int, count: int) -> list[int]:
        self._advance_to(time_s)
        self._fill_measurements()
        return self._registers[address - _BASE : address - _BASE + count]

    def write(self, time_s: float, address: int, values: Sequence[int]) -> None:
        first = address - _BASE - self._starts[123]
        if first < _LIMIT or first + len(values) - 1 > _ENABLED:
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        self._advance_to(time_s)
        controls = {offset: self._registers[self._starts[123] + offset] for offset in range(_LIMIT, _ENABLED + 1)}
        controls.update(enumerate(values, first))
        if controls[_LIMIT] > _FULL_LIMIT or controls[_ENABLED] > 1:
            raise RefusedError(ExcCodes.ILLEGAL_VALUE)
        self._put(123, first, *values)
        self._set_limit(controls[_LIMIT], controls[_ENABLED])
        self._reverts_at_s = time_s + controls[_REVERT_S] if controls[_ENABLED] and controls[_REVERT_S] else inf

    def _advance_to(self, time_s: float) -> None:
        if self._reverts_at_s <= time_s:
            self._plant.advance_to(self._reverts_at_s)
            self._set_limit(*self._own_setting)
            self._reverts_at_s = inf
        self._plant.advance_to(time_s)

    def _set_limit(self, limit: int, enabled: int) -> None:
        self._put(123, _LIMIT, limit)
        self._put(123, _ENABLED, enabled)
        self._plant.limit_w = self._plant.rated_w * (limit / _FULL_LIMIT if enabled else 1)

    def _fill_nameplate(self, unit: int) -> None:
        rated = round(self._plant.rated_w / 10**self._power_sf)
        self._put(1, 2, *_text("flexclear", 16), *_text("Simulated inverter", 16), *_text("", 8), *_text("1", 8))
        self._put(1, 50, *_text(f"SIM-{unit:03}", 16), unit)  # SN, DA
        self._put(103, 10, *[_VOLTAGE_V * 10] * 3, -1)  # PhVphA to PhVphC, V_SF
        self._put(103, 16, 5000, -2)  # Hz, Hz_SF
        self._put(103, 40, 0, 0, 0, 0)  # Evt1, Evt2
        self._put(120, 2, 4, rated, self._power_sf, rated, self._power_sf)  # DERTyp, WRtg, VARtg
        self._put(121, 2, rated, _VOLTAGE_V, 0)  # WMax, VRef, VRefOfs
        self._put(121, 22, self._power_sf, 0, 0)  # their scale factors
        self._put(123, 4, 1)  # Conn
        self._put(123, _WINDOW_S, 0, 0, 0)
        self._put(123, 23, _LIMIT_SF)

    def _fill_measurements(self) -> None:
        available_w, power_w = self._plant.available_w, self._plant.power_w
        phase_deciamperes = round(power_w / 3 / _VOLTAGE_V * 10)
        state = _SLEEPING if available_w == 0 else _THROTTLED if power_w < available_w else _TRACKING
        self._put(103, 2, 3 * phase_deciamperes, *[phase_deciamperes] * 3, -1)  # A, AphA to AphC, A_SF
        self._put(103, 14, round(power_w / 10**self._power_sf), self._power_sf)  # W, W_SF
        self._put(103, 24, *divmod(int(self._plant.energy_wh), 0x10000), 0)  # WH, WH_SF
        self._put(103, 38, state)  # St

    def _put(self, model: int, offset: int, *values: int) -> None:
        first = self._starts[model] + offset
        self._registers[first : first + len(values)] = [value & 0xFFFF for value in values]


def _text(text: str, registers: int) -> list[int]:
    return list(struct.unpack(f">{registers}H", text.encode().ljust(2 * registers, b"\0")))
