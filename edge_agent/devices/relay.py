"""A relay board on a heat pump's SG Ready contacts, or on an inverter's ripple-control inputs."""

import math
import time

from edge_agent.devices.contacts import Contacts, Wiring
from edge_agent.devices.modbus.unit import Unit
from edge_agent.devices.roles import Cap, DeviceError, Setting, SettingLostError
from protocol.messages import Action

# Several refreshes long, and short enough to wait out on a board that lets nothing cut a pulse short.
_PULSE_S = 300.0
_PULSE_STEP_S = 0.1


class RelayLimiter:
    """With a `pulse_address` the board itself opens the relays once the agent stops refreshing them."""

    def __init__(self, unit: Unit, wiring: Wiring, action: Action, pulse_address: int | None = None) -> None:
        self._unit = unit
        self._wiring = wiring
        self._action = action
        self._pulse_address = pulse_address

    def own_setting(self) -> Setting:
        contacts = self._read()
        # A limit found standing was left by somebody's failure. Restoring it would keep the house cold.
        is_boost = self._action is Action.CAP_CONSUMPTION and not self._limits_the_pump(contacts)
        return {"contacts": list(contacts if is_boost else self._wiring.normal)}

    def limit(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._switch(self._level(cap)[1], pulse_s=min(lasts_s, _PULSE_S))

    def insist(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._switch(self._level(cap)[1], pulse_s=min(lasts_s, _PULSE_S), again=True)

    def refresh(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self.insist(cap, earlier, lasts_s)

    def confirm(self, cap: Cap, earlier: Setting) -> float:
        level_w, contacts = self._level(cap)
        self._expect(contacts)
        return float(level_w)

    def restore(self, earlier: Setting) -> None:
        contacts = tuple(earlier["contacts"])
        self._switch(contacts)
        self._expect(contacts)

    def _limits_the_pump(self, contacts: Contacts) -> bool:
        ((level_w, limited),) = self._wiring.levels.items()
        # SG Ready 1.1 limits on contact 1 whatever contact 2 does.
        is_alike = level_w > 0 and contacts[0] == limited[0] != self._wiring.normal[0]
        return contacts == limited or is_alike

    def _level(self, cap: Cap) -> tuple[int, Contacts]:
        # Both ends round a share of the rating to whole watts.
        within = [level_w for level_w in self._wiring.levels if level_w <= cap.limit_w + 1]
        if cap.action is not self._action or not within:
            raise DeviceError(f"has no contacts for {cap.action.value} at {cap.limit_w} W")
        return max(within), self._wiring.levels[max(within)]

    def _read(self) -> Contacts:
        coils = self._wiring.coils
        states = self._unit.read_coils(min(coils), max(coils) - min(coils) + 1)
        return tuple(states[coil - min(coils)] for coil in coils)

    def _expect(self, wanted: Contacts) -> None:
        if self._read() != wanted:
            raise SettingLostError("does not show its contacts as they were switched")

    def _switch(self, wanted: Contacts, pulse_s: float | None = None, again: bool = False) -> None:
        coils = self._wiring.coils
        states, present = dict(zip(coils, wanted, strict=True)), dict(zip(coils, self._read(), strict=True))
        # On the way a pump should see "normal" rather than "forced on", and an inverter two limits rather than none.
        order = sorted(coils, key=states.__getitem__, reverse=self._action is Action.CAP_FEED_IN)
        changes = [coil for coil in order if again or states[coil] != present[coil]]
        if self._pulse_address is not None:
            for coil in order:
                if states[coil] and pulse_s is not None:
                    self._pulse(self._pulse_address + coil, pulse_s)
                elif states[coil] != present[coil]:
                    self._unit.write_coils(coil, [states[coil]])
                    self._end_pulse(self._pulse_address, coil, states[coil])
        elif changes and max(coils) - min(coils) < len(coils):
            self._unit.write_coils(min(coils), [states[coil] for coil in sorted(coils)])
        else:
            # The coils in between are not ours.
            for coil in changes:
                self._unit.write_coils(coil, [states[coil]])

    def _end_pulse(self, pulse_address: int, coil: int, closed: bool) -> None:
        """Some boards ignore a plain write during a pulse. The shortest pulse then replaces the running one."""
        if not closed and self._unit.read_coils(coil, 1)[0]:
            self._pulse(pulse_address + coil, _PULSE_STEP_S)
            time.sleep(3 * _PULSE_STEP_S)

    def _pulse(self, address: int, length_s: float) -> None:
        self._unit.write_coil_word(address, max(math.ceil(round(length_s / _PULSE_STEP_S, 6)), 1))
