"""A SunSpec inverter: its power from models 101-103, and its feed-in limit through model 123."""

import math
from dataclasses import asdict, dataclass

from edge_agent.devices.modbus import Unit
from edge_agent.devices.profile import SunSpecProfile
from edge_agent.devices.roles import DeviceError, Setting, SettingLostError
from edge_agent.devices.sunspec_map import Block, SunSpecMap

_COMMON, _MN, _MN_COUNT = (1,), 2, 16
_INVERTER, _W, _W_SF = (103, 102, 101), 14, 15
_NAMEPLATE, _W_RTG, _W_RTG_SF = (120,), 3, 4
_BASIC_SETTINGS, _W_MAX, _W_MAX_SF = (121,), 2, 22
_CONTROLS, _LIMIT, _REVERT, _ENABLED, _LIMIT_SF = (123,), 5, 7, 9, 23

_MAX_REVERT_S = 28_800  # the most that Fronius takes
_IDLE_SHARE = 0.02  # of the rating: what an inverter at 0 % may still feed in


@dataclass(frozen=True)
class _Earlier:
    """Model 123 before the call. `None` is a point that is not implemented, or not to be believed."""

    percent: float | None
    enabled: bool | None
    revert_s: int | None

    @property
    def cap_percent(self) -> float:
        return 100.0 if self.percent is None or self.enabled is False else min(self.percent, 100.0)


class SunSpecInverter:
    def __init__(self, unit: Unit, profile: SunSpecProfile) -> None:
        self._unit = unit
        self._profile = profile
        self._map = SunSpecMap(unit)

    def power_w(self) -> float | None:
        block = self._map.require(_INVERTER, _W_SF)
        return block.scaled(block.int16(_W), _W_SF)

    def rated_w(self) -> float | None:
        """What 100 % means to the inverter: its configured maximum, or else its nameplate rating."""
        for model, offset, factor_offset in ((_BASIC_SETTINGS, _W_MAX, _W_MAX_SF), (_NAMEPLATE, _W_RTG, _W_RTG_SF)):
            block = self._map.read(model, factor_offset)
            if block and (rated_w := block.scaled(block.uint16(offset), factor_offset)):
                return rated_w
        return None

    def own_setting(self) -> Setting:
        controls, base_w = self._controls(), self._base_w()
        percent = controls.scaled(controls.uint16(_LIMIT), _LIMIT_SF)
        enabled = None if (raw := controls.uint16(_ENABLED)) is None else bool(raw)
        # Restoring a 0 % that was never in force would switch the plant off for good.
        if percent == 0 and (enabled is False or self._hides_limit() or (self.power_w() or 0) > _IDLE_SHARE * base_w):
            percent = None
        return asdict(_Earlier(percent, enabled, controls.uint16(_REVERT)))

    def limit(self, limit_w: int, earlier: Setting, lasts_s: float) -> None:
        before, controls = _Earlier(**earlier), self._controls()
        raw = _raw_limit(controls, min(100 * limit_w / self._base_w(), before.cap_percent))
        # When the timer runs out the inverter drops every limit, so it must not run on top of an installer's cap.
        timed = controls.uint16(_REVERT) is not None and before.cap_percent == 100
        if timed:
            self._write(controls, _REVERT, min(math.ceil(lasts_s), _MAX_REVERT_S))
        # Makers differ in which of these two writes starts the timer.
        self._write(controls, _LIMIT, raw, even_if_equal=timed or self._is_masked(controls, before))
        if controls.uint16(_ENABLED) is not None:
            self._write(controls, _ENABLED, 1, even_if_equal=timed)

    def confirm(self, limit_w: int, earlier: Setting) -> float | None:
        before, controls, base_w = _Earlier(**earlier), self._controls(), self._base_w()
        if controls.uint16(_ENABLED) == 0:
            raise SettingLostError("shows its limit as switched off")
        raw = _raw_limit(controls, min(100 * limit_w / base_w, before.cap_percent))
        if controls.uint16(_LIMIT) == raw:
            return raw * _percent_per_count(controls) * base_w / 100
        if self._is_masked(controls, before):
            return None
        raise SettingLostError("shows another limit than was written")

    def restore(self, earlier: Setting) -> None:
        before, controls = _Earlier(**earlier), self._controls()
        wanted = {_LIMIT: _raw_limit(controls, 100.0 if before.percent is None else before.percent)}
        # In the order of writing: stop the timer before the limit is set, and enable only the right limit.
        if before.revert_s is not None:
            wanted = {_REVERT: before.revert_s} | wanted
        if before.enabled is not None:
            wanted = wanted | {_ENABLED: 1} if before.enabled else {_ENABLED: 0} | wanted
        for offset, value in wanted.items():
            self._write(controls, offset, value)

        controls = self._controls()
        differing = {offset for offset, value in wanted.items() if controls.registers[offset] != value}
        if differing and not (differing == {_LIMIT} and self._is_masked(controls, before)):
            raise SettingLostError("does not show its earlier setting again")

    def _controls(self) -> Block:
        return self._map.require(_CONTROLS, _LIMIT_SF)

    def _base_w(self) -> float:
        if (rated_w := self.rated_w()) is None:
            raise DeviceError("gives no rating in SunSpec model 120 or 121, so watts cannot be turned into percent")
        return rated_w

    def _hides_limit(self) -> bool:
        common = self._map.read(_COMMON, _MN + _MN_COUNT - 1)
        words = common.text(_MN, _MN_COUNT).upper().split() if common else []
        return any(maker.upper() in words for maker in self._profile.unreadable_limit_makers)

    def _is_masked(self, controls: Block, before: _Earlier) -> bool:
        """Whether the limit register's reading says nothing about the limit in force."""
        return not controls.uint16(_LIMIT) and (before.percent is None or self._hides_limit())

    def _write(self, controls: Block, offset: int, value: int, *, even_if_equal: bool = False) -> None:
        if even_if_equal or controls.registers[offset] != value:
            self._unit.write_register(controls.address + offset, value)


def _percent_per_count(controls: Block) -> float:
    percent = controls.scaled(1, _LIMIT_SF)
    if percent is None or not 0.01 <= percent <= 10:
        raise DeviceError("gives no usable scale factor for its limit")
    return percent


def _raw_limit(controls: Block, percent: float) -> int:
    # Rounded down, since a limit is the most that may flow; the inner rounding only removes float noise.
    return math.floor(round(percent / _percent_per_count(controls), 6))
