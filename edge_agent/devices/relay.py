"""A relay board on a heat pump's SG Ready contacts. It can block the pump, and nothing in between."""

from edge_agent.devices.modbus import Unit
from edge_agent.devices.profile import RelayProfile
from edge_agent.devices.roles import Setting, SettingLostError

_Contacts = tuple[bool, ...]


class SgReadyRelay:
    def __init__(self, unit: Unit, profile: RelayProfile, coils: tuple[int, int] | None = None) -> None:
        self._unit = unit
        self._profile = profile
        self._coils = coils or profile.coils

    def own_setting(self) -> Setting:
        contacts = self._read()
        # A block found standing was left by somebody's failure. Restoring it would keep the house cold.
        return {"contacts": list(self._profile.normal if contacts == self._profile.blocked else contacts)}

    def limit(self, limit_w: int, earlier: Setting, lasts_s: float) -> None:
        self._switch(self._profile.blocked)

    def confirm(self, limit_w: int, earlier: Setting) -> float:
        self._expect(self._profile.blocked)
        return 0.0

    def restore(self, earlier: Setting) -> None:
        contacts = tuple(earlier["contacts"])
        self._switch(contacts)
        self._expect(contacts)

    def _read(self) -> _Contacts:
        first = min(self._coils)
        states = self._unit.read_coils(first, max(self._coils) - first + 1)
        return tuple(states[coil - first] for coil in self._coils)

    def _expect(self, wanted: _Contacts) -> None:
        if self._read() != wanted:
            raise SettingLostError("does not show its contacts as they were switched")

    def _switch(self, wanted: _Contacts) -> None:
        if (present := self._read()) == wanted:
            return
        if abs(self._coils[0] - self._coils[1]) == 1:
            self._unit.write_coils(min(self._coils), wanted if self._coils[0] < self._coils[1] else wanted[::-1])
            return
        # The coils in between are not ours. Opening first passes through "normal" rather than "forced on".
        for closed, was_closed, coil in sorted(zip(wanted, present, self._coils, strict=True)):
            if closed != was_closed:
                self._unit.write_coils(coil, [closed])
