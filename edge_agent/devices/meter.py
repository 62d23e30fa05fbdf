"""Meters and thermometers whose profile says where the values are."""

from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import MeterRegisters
from edge_agent.devices.registers import Register
from edge_agent.devices.roles import Measurement, Meter

# One step of 10 Wh is 40 W in a quarter hour's mean. Sampled power does better than anything coarser.
COARSEST_STEP_WH = 10
# Sensors report a broken probe as a temperature far outside this.
_COLDEST_C, _HOTTEST_C = -50, 80


class Counters:
    """Nets two lifetime counters, of which one may never have moved."""

    def __init__(self) -> None:
        self._have_counted = (False, False)

    def net_wh(self, fed_in_wh: float | None, drawn_wh: float | None) -> float | None:
        """A waking device shows 0 for a while, and the jump back must not pass for energy."""
        counting = (bool(fed_in_wh), bool(drawn_wh))
        self._have_counted = (self._have_counted[0] or counting[0], self._have_counted[1] or counting[1])
        if not any(counting) or counting != self._have_counted:
            return None
        return (fed_in_wh or 0) - (drawn_wh or 0)


class RegisterMeter:
    def __init__(self, unit: Unit, registers: MeterRegisters) -> None:
        self._unit = unit
        self._registers = registers
        self._counters = Counters()

    def measure(self) -> Measurement:
        return Measurement(self._unit.read(self._registers.power_w), self._energy_wh())

    def _energy_wh(self) -> float | None:
        registers = (self._registers.fed_in_wh, self._registers.drawn_wh)
        try:
            counts_wh = self._read_counters(*registers)
        except ModbusRefusalError:
            # The power is still worth having.
            return None
        for register, count_wh in zip(registers, counts_wh, strict=True):
            if register and (
                count_wh is None or count_wh < 0 or (count_wh and register.step(count_wh) > COARSEST_STEP_WH)
            ):
                return None
        return self._counters.net_wh(*counts_wh)

    def _read_counters(self, fed_in: Register | None, drawn: Register | None) -> tuple[float | None, float | None]:
        if fed_in and drawn and fed_in.table == drawn.table and fed_in.address == drawn.address + drawn.count:
            # One request instead of two counts on a slow serial line.
            words = self._unit.read_registers(drawn.address, drawn.count + fed_in.count, drawn.table)
            order = self._unit.link.word_order
            return fed_in.decode(words[drawn.count :], order), drawn.decode(words[: drawn.count], order)
        return self._unit.read(fed_in) if fed_in else None, self._unit.read(drawn) if drawn else None


class ReversedMeter:
    """A meter that is wired, or counts, the other way round."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter

    def measure(self) -> Measurement:
        seen = self._meter.measure()
        return Measurement(seen.power_w and -seen.power_w, seen.energy_wh and -seen.energy_wh)


class RegisterThermometer:
    def __init__(self, unit: Unit, register: Register) -> None:
        self._unit = unit
        self._register = register

    def temperature_c(self) -> float | None:
        reading_c = self._unit.read(self._register)
        return reading_c if reading_c is not None and _COLDEST_C <= reading_c <= _HOTTEST_C else None
