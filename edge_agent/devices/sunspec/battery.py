"""A battery's charging and discharging limits, through SunSpec model 124."""

from edge_agent.devices.modbus.unit import Unit
from edge_agent.devices.profile import Profile, SunSpec
from edge_agent.devices.roles import Cap, DeviceError, Setting, SettingLostError
from edge_agent.devices.sunspec.controls import Writes, counts, differing, percent_per_count, timer_s, write
from edge_agent.devices.sunspec.models import ModelBlock, Point, SunSpecMap
from protocol.messages import Action

STORAGE = 124
FULL_POWER_W = Point(2, factor=18)
_MODE, _REVERT_S = Point(5), Point(15)
# By action: its rate, that rate's name in a setting, and the bit of the mode that puts it in force.
_RATES = {
    Action.CAP_CONSUMPTION: (Point(13, "int16", 25), "charge_percent", 0b01),
    Action.CAP_FEED_IN: (Point(12, "int16", 25), "discharge_percent", 0b10),
}


class SunSpecBattery:
    def __init__(self, unit: Unit, profile: Profile, sunspec: SunSpec) -> None:
        self._unit = unit
        self._cyclic_writes = profile.cyclic_writes
        self._sunspec = sunspec
        self._map = SunSpecMap(unit)

    def own_setting(self) -> Setting:
        block = self._read()
        _full_power_w(block)
        rates = {name: block.value(point) for point, name, _ in _RATES.values()}
        if (mode := block.integer(_MODE)) is None or None in rates.values():
            raise DeviceError("does not implement the charge and discharge rates of SunSpec model 124")
        percent_per_count(block, _RATES[Action.CAP_FEED_IN][0])
        return {"mode": mode, "revert_s": block.integer(_REVERT_S), **rates}

    def limit(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._limit(cap, earlier, lasts_s, firmly=False)

    def insist(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._limit(cap, earlier, lasts_s, firmly=True)

    def refresh(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        if self._cyclic_writes:
            self.insist(cap, earlier, lasts_s)

    def confirm(self, cap: Cap, earlier: Setting) -> float:
        block, rate = self._read(), _RATES[cap.action][0]
        if differing(block, _limited(block, cap, earlier)):
            raise SettingLostError("shows another limit than was written")
        # A negative rate forces the other direction, so nothing flows in this one.
        return max(block.value(rate) or 0, 0) * _full_power_w(block) / 100

    def restore(self, earlier: Setting) -> None:
        block = self._read()
        wanted: Writes = {_MODE: earlier["mode"]}
        if earlier["revert_s"] is not None:
            wanted[_REVERT_S] = earlier["revert_s"]
        wanted |= {point: counts(block, point, earlier[name]) for point, name, _ in _RATES.values()}
        write(self._unit, block, wanted)
        if differing(self._read(), wanted):
            raise SettingLostError("does not show its earlier setting again")

    def _limit(self, cap: Cap, earlier: Setting, lasts_s: float, *, firmly: bool) -> None:
        block = self._read()
        wanted = _limited(block, cap, earlier)
        # The timer drops every limit, so it must not run on top of the owner's own.
        timed = earlier["revert_s"] is not None and earlier["mode"] == 0 and self._sunspec.has_revert_timer
        if timed:
            wanted = {_REVERT_S: timer_s(lasts_s, self._sunspec.max_revert_s)} | wanted
        write(self._unit, block, wanted, [_RATES[cap.action][0], _MODE] if timed or firmly else [])

    def _read(self) -> ModelBlock:
        if not (models := self._map.find({STORAGE})):
            raise self._map.missing(f"model {STORAGE}, so it has no battery to limit")
        return self._map.read(models[0], [point for point, _, _ in _RATES.values()])


def _limited(block: ModelBlock, cap: Cap, earlier: Setting) -> Writes:
    """The other direction keeps its earlier rate, also when a call in that direction has just ended."""
    rate, name, bit = _RATES[cap.action]
    percent = min(100 * cap.limit_w / _full_power_w(block), earlier[name] if earlier["mode"] & bit else 100, 100)
    others = {
        point: counts(block, point, earlier[other])
        for point, other, other_bit in _RATES.values()
        if point != rate and earlier["mode"] & other_bit
    }
    return {rate: counts(block, rate, percent), **others, _MODE: earlier["mode"] | bit}


def _full_power_w(block: ModelBlock) -> float:
    if not (power_w := block.value(FULL_POWER_W)):
        raise DeviceError("gives no WChaMax in SunSpec model 124; check that a battery is connected")
    return power_w
