"""A limit through a maker's own registers: a setpoint, switches, or both."""

from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import LimitRegisters, Profile, Setpoint, Switch
from edge_agent.devices.registers import Register
from edge_agent.devices.roles import Cap, DeviceError, Setting, SettingLostError
from protocol.messages import Action

_Values = dict[Register, float]


class RegisterLimiter:
    """Its setting holds each written register's value by address."""

    def __init__(self, unit: Unit, profile: Profile, limit: LimitRegisters, inverter_w: float | None = None) -> None:
        self._unit = unit
        self._profile = profile
        self._limit = limit
        self._inverter_w = inverter_w

    def own_setting(self) -> Setting:
        setpoint = self._limit.setpoint
        values = {register: self._value(register) for register in self._limit.written if _is_readable(register)}
        for switch in self._limit.switches:
            if switch.only_from and values[switch] not in switch.only_from:
                raise DeviceError(
                    f"is in mode {values[switch]:g} (register {switch.address}), which a call might loosen"
                )
        if setpoint:
            self._watts_per_unit(setpoint)
            if not setpoint.readable:
                self._check_presence()
                values[setpoint] = setpoint.highest
        is_on = self._is_switched_on(values)
        # A block found standing was left by somebody's failure. Restoring it would keep the house cold.
        if is_on and (setpoint is None or (values[setpoint] <= 0 and self._limit.action is Action.CAP_CONSUMPTION)):
            values |= {switch: switch.normal for switch in self._limit.switches if switch.normal is not None}
            values |= {setpoint: setpoint.highest} if setpoint else {}
        elif setpoint and not is_on and self._is_switched_on_first:
            # Put back while the switch is still on, an idle value would take effect.
            values[setpoint] = setpoint.highest
        return {"registers": {str(register.address): value for register, value in values.items()}}

    def limit(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        # A device with a timer counts from the last write of its setpoint.
        self._write(self._limited(cap, earlier), again=self._limit.setpoint if self._profile.refresh_s else None)

    def insist(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        for register, value in self._limited(cap, earlier).items():
            self._write({register: value}, again=register if _takes_effect(register) else None)

    def refresh(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        if self._profile.cyclic_writes:
            self._write(self._limited(cap, earlier), again=self._limit.setpoint or self._limit.written[-1])

    def confirm(self, cap: Cap, earlier: Setting) -> float | None:
        wanted, setpoint = self._limited(cap, earlier), self._limit.setpoint
        self._expect(wanted, "does not show its limit as it was written")
        if setpoint is None:
            return 0.0
        if not setpoint.readable:
            self._check_presence()
            return None
        order = self._unit.link.word_order
        return (setpoint.decode(setpoint.encode(wanted[setpoint], order), order) or 0) * self._watts_per_unit(setpoint)

    def restore(self, earlier: Setting) -> None:
        before = self._values(earlier)
        wanted = {each: before[each] for each in reversed(before) if not (isinstance(each, Switch) and each.keep)}
        # One register that refuses must not keep the others from lifting the limit.
        refusals: list[ModbusRefusalError] = []
        setpoint = self._limit.setpoint
        for register, value in wanted.items():
            # With a switch stuck on, a setpoint that was idle before the call would take effect.
            lifts = refusals and register is setpoint and not self._is_switched_on(before)
            try:
                self._write({register: setpoint.highest if setpoint and lifts else value})
            except ModbusRefusalError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        self._expect(wanted, "does not show its earlier setting again")

    @property
    def _is_switched_on_first(self) -> bool:
        return any(switch.before_setpoint and switch.normal is not None for switch in self._limit.switches)

    def _is_switched_on(self, values: _Values) -> bool:
        return all(values[switch] == switch.limited for switch in self._limit.switches if switch.normal is not None)

    def _values(self, earlier: Setting) -> _Values:
        try:
            return {register: earlier["registers"][str(register.address)] for register in self._limit.written}
        except KeyError:
            raise DeviceError("has a stored setting that does not fit its profile") from None

    def _limited(self, cap: Cap, earlier: Setting) -> _Values:
        if cap.action is not self._limit.action:
            raise DeviceError(f"cannot do {cap.action.value}")
        values: _Values = {switch: switch.limited for switch in self._limit.switches}
        if setpoint := self._limit.setpoint:
            before = self._values(earlier)
            own = min(before[setpoint], setpoint.highest) if self._is_switched_on(before) else setpoint.highest
            values[setpoint] = min(max(cap.limit_w / self._watts_per_unit(setpoint), setpoint.lowest), own)
            if self._limit.fallback:
                values[self._limit.fallback] = own
        return {register: values[register] for register in self._limit.written}

    def _watts_per_unit(self, setpoint: Setpoint) -> float:
        if setpoint.unit == "W":
            return 1.0
        rating_w = self._unit.read(self._limit.rating_w) if self._limit.rating_w else None
        if (base_w := rating_w if rating_w and rating_w > 0 else self._inverter_w) is None:
            raise DeviceError("gives no rating, so watts cannot be turned into percent; set `inverter_kw`")
        return base_w / 100

    def _check_presence(self) -> None:
        if self._profile.measure:
            self._unit.read(self._profile.measure.power_w)

    def _value(self, register: Register) -> float:
        if (value := self._unit.read(register)) is None:
            raise DeviceError(f"shows register {register.address} as not available")
        return value

    def _words(self, register: Register, value: float) -> list[int]:
        try:
            return register.encode(value, self._unit.link.word_order)
        except ValueError as error:
            raise DeviceError(f"cannot be set: {error}") from None

    def _shows(self, register: Register, value: float) -> bool:
        if register.type != "float32":
            return self._unit.read_registers(register.address, register.count) == self._words(register, value)
        # Devices round a float to what they keep inside.
        shown = self._unit.read(register)
        return shown is not None and abs(shown - value) <= max(abs(value) * 1e-3, 1e-6)

    def _write(self, values: _Values, again: Register | None = None) -> None:
        for register, value in values.items():
            if register is again or not _is_readable(register) or not self._shows(register, value):
                self._unit.write_registers(register.address, self._words(register, value))

    def _expect(self, values: _Values, trouble: str) -> None:
        for register, value in values.items():
            if _is_readable(register) and not self._shows(register, value):
                raise SettingLostError(f"{trouble} (register {register.address})")


def _is_readable(register: Register) -> bool:
    return not isinstance(register, Setpoint) or register.readable


def _takes_effect(register: Register) -> bool:
    return isinstance(register, Setpoint) or (isinstance(register, Switch) and register.normal is not None)
