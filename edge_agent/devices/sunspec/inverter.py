"""A SunSpec inverter's feed-in limit, through model 704 or 123."""

import math
from dataclasses import asdict, dataclass

from edge_agent.devices.modbus.unit import Unit
from edge_agent.devices.profile import Profile, SunSpec, load_profiles, profile_of_maker
from edge_agent.devices.roles import Cap, DeviceError, Setting, SettingLostError
from edge_agent.devices.sunspec.controls import Writes, counts, differing, percent_per_count, timer_s, write
from edge_agent.devices.sunspec.meter import INVERTERS, SunSpecMeter, full_power_w
from edge_agent.devices.sunspec.models import ModelBlock, Point, SunSpecMap
from protocol.messages import Action

_IDLE_SHARE = 0.02  # of the rating: what an inverter at 0 % may still feed in


@dataclass(frozen=True)
class _Points:
    limit: Point
    enabled: Point
    revert_s: Point
    revert_limit: Point | None = None
    revert_enabled: Point | None = None


_CONTROLS = {
    704: _Points(Point(15, factor=54), Point(14), Point(18, "uint32"), Point(16, factor=54), Point(17)),
    123: _Points(Point(5, factor=23), Point(9), Point(7)),
}


@dataclass(frozen=True)
class _Earlier:
    """The controls before the call. `None` is a point that is not implemented, or not to be believed."""

    percent: float | None
    enabled: bool | None
    revert_s: int | None
    model: int = 123
    revert_percent: float | None = None
    revert_enabled: bool | None = None

    @property
    def cap_percent(self) -> float:
        return 100.0 if self.percent is None or self.enabled is False else min(self.percent, 100.0)

    @property
    def has_revert_value(self) -> bool:
        return self.revert_percent is not None and self.revert_enabled is not None


class SunSpecInverter:
    def __init__(
        self,
        unit: Unit,
        profile: Profile,
        sunspec: SunSpec,
        inverter_w: float | None = None,
        unseen_cap_w: float = math.inf,
    ) -> None:
        self._unit = unit
        self._cyclic_writes = profile.cyclic_writes
        self._sunspec = sunspec
        self._inverter_w = inverter_w
        self._unseen_cap_w = unseen_cap_w
        self._map = SunSpecMap(unit)
        self._has_limited = self._has_insisted = False

    def own_setting(self) -> Setting:
        model_id, block = self._choose_controls()
        points, base_w = _CONTROLS[model_id], self._base_w(model_id)
        percent_per_count(block, points.limit)
        percent, enabled = block.value(points.limit), _flag(block, points.enabled)
        # Restoring a 0 % that was never in force would switch the plant off for good.
        if percent == 0 and (enabled is False or not self._quirks.limit_readable or self._feeds_in(base_w)):
            percent = None
        setting = {"percent": percent, "enabled": enabled, "revert_s": block.integer(points.revert_s)}
        if points.revert_limit is None or points.revert_enabled is None:
            return setting
        revert = block.value(points.revert_limit), _flag(block, points.revert_enabled)
        return asdict(_Earlier(percent, enabled, block.integer(points.revert_s), model_id, *revert))

    def limit(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._limit(cap, _Earlier(**earlier), lasts_s, firmly=False)

    def insist(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        self._has_insisted = True
        self._limit(cap, _Earlier(**earlier), lasts_s, firmly=True)

    def refresh(self, cap: Cap, earlier: Setting, lasts_s: float) -> None:
        if self._cyclic_writes:
            self.limit(cap, earlier, lasts_s)

    def confirm(self, cap: Cap, earlier: Setting) -> float | None:
        before = _Earlier(**earlier)
        points, block, base_w = _CONTROLS[before.model], self._controls(before.model), self._base_w(before.model)
        if block.raw(points.enabled) == 0:
            raise SettingLostError("shows its limit as switched off")
        raw = counts(block, points.limit, self._percent(cap, before, base_w))
        if block.raw(points.limit) == raw and (raw or self._quirks.limit_readable):
            return raw * percent_per_count(block, points.limit) * base_w / 100
        if self._is_masked(block, before):
            return None
        raise SettingLostError("shows another limit than was written")

    def restore(self, earlier: Setting) -> None:
        before = _Earlier(**earlier)
        points, block = _CONTROLS[before.model], self._controls(before.model)
        switches_off = before.enabled is False and self._quirks.can_disable
        percent = before.percent if before.enabled is not False or switches_off else None
        # In the order of writing: no timer may undo the earlier limit, and only the right limit is enabled.
        wanted: Writes = {points.enabled: 0} if switches_off else {}
        if before.revert_s is not None:
            wanted[points.revert_s] = before.revert_s
        wanted[points.limit] = counts(block, points.limit, 100.0 if percent is None else percent)
        if before.enabled:
            wanted[points.enabled] = 1
        if before.revert_percent is not None and before.revert_enabled is not None:
            wanted |= _revert_value(block, points, before.revert_percent, before.revert_enabled)
        # After a crash nobody knows whether the call needed the latch, and a limit must not stay for want of it.
        latch = self._needs_latch(before) or (self._quirks.latches_on_enable and not self._has_limited)
        self._write(block, points, wanted, [], latch and points.limit in differing(block, wanted))

        block = self._controls(before.model)
        if (wrong := differing(block, wanted)) and not (wrong == [points.limit] and self._is_masked(block, before)):
            raise SettingLostError("does not show its earlier setting again")

    @property
    def _quirks(self) -> SunSpec:
        return self._map.quirks(self._sunspec)

    def _limit(self, cap: Cap, before: _Earlier, lasts_s: float, *, firmly: bool) -> None:
        points, block = _CONTROLS[before.model], self._controls(before.model)
        raw = counts(block, points.limit, self._percent(cap, before, self._base_w(before.model)))
        # Without a revert value the timer drops every limit, so it must not run on top of an installer's cap.
        timed = before.revert_s is not None and self._quirks.has_revert_timer
        timed &= before.cap_percent == 100 or before.has_revert_value
        wanted: Writes = {}
        if timed:
            if before.has_revert_value:
                wanted |= _revert_value(block, points, before.cap_percent, before.enabled is not False)
            wanted[points.revert_s] = timer_s(lasts_s, self._quirks.max_revert_s)
        wanted[points.limit] = raw
        if block.raw(points.enabled) is not None:
            wanted[points.enabled] = 1
        # Makers differ in which of these two writes starts the timer.
        again = [points.limit, points.enabled] if timed else []
        if firmly or self._is_masked(block, before):
            again.append(points.limit)
        self._has_limited = True
        self._write(
            block, points, wanted, again, firmly or (self._needs_latch(before) and block.raw(points.limit) != raw)
        )

    def _write(self, block: ModelBlock, points: _Points, wanted: Writes, again: list[Point], latch: bool) -> None:
        """With `latch`, the limit is switched off and on: some inverters take a new value only then."""
        if latch and self._quirks.can_disable and wanted.get(points.enabled) == block.raw(points.enabled) == 1:
            write(self._unit, block, wanted | {points.enabled: 0}, again)
            write(self._unit, block, {points.enabled: 1}, [points.enabled])
        else:
            write(self._unit, block, wanted, again)

    def _needs_latch(self, before: _Earlier) -> bool:
        # The latch lifts an installer's cap for a moment, so there it waits for proof that it is needed.
        return self._has_insisted or (self._quirks.latches_on_enable and before.cap_percent == 100)

    def _percent(self, cap: Cap, before: _Earlier, base_w: float) -> float:
        if cap.action is not Action.CAP_FEED_IN:
            raise DeviceError(f"cannot do {cap.action.value}")
        wanted = max(100 * cap.limit_w / base_w, self._quirks.lowest_percent)
        return min(wanted, before.cap_percent, 100 * self._unseen_cap_w / base_w)

    def _choose_controls(self) -> tuple[int, ModelBlock]:
        blocks = [(model_id, self._controls(model_id)) for model_id in _CONTROLS if self._map.find({model_id})]
        if not blocks:
            name = profile_of_maker(self._map.names()[0], "inverter")
            fix = f"; use the profile {name!r}" if name and load_profiles()[name].limit else ""
            raise self._map.missing(f"model 123 or 704 to limit it with{fix}")

        def merit(found: tuple[int, ModelBlock]) -> tuple[bool, bool]:
            # The two can be views of one limit. Going through the one with the cap keeps that cap.
            points, block = _CONTROLS[found[0]], found[1]
            is_capped = block.raw(points.enabled) == 1 and 0 < (block.value(points.limit) or 0) < 100
            return block.scaled(1, points.limit) is not None, is_capped

        return max(blocks, key=merit)

    def _controls(self, model_id: int) -> ModelBlock:
        if not (models := self._map.find({model_id})):
            raise self._map.missing(f"model {model_id}")
        return self._map.read(models[0], [_CONTROLS[model_id].limit])

    def _base_w(self, model_id: int) -> float:
        if (base_w := full_power_w(self._map, prefer_702=model_id == 704) or self._inverter_w) is None:
            raise self._map.missing("rating (model 120, 121 or 702) to turn watts into percent; set `inverter_kw`")
        return base_w

    def _feeds_in(self, base_w: float) -> bool:
        if not self._map.find(INVERTERS):
            return False
        return (SunSpecMeter(self._map, self._sunspec).measure().power_w or 0) > _IDLE_SHARE * base_w

    def _is_masked(self, block: ModelBlock, before: _Earlier) -> bool:
        """Whether the limit register's reading says nothing about the limit in force."""
        if block.raw(_CONTROLS[before.model].limit):
            return False
        # An idle 0 under a limit that is switched off is no sign of that.
        return not self._quirks.limit_readable or (before.percent is None and before.enabled is not False)


def _flag(block: ModelBlock, point: Point) -> bool | None:
    return None if (raw := block.raw(point)) is None else bool(raw)


def _revert_value(block: ModelBlock, points: _Points, percent: float, enabled: bool) -> Writes:
    if points.revert_limit is None or points.revert_enabled is None:
        return {}
    return {points.revert_limit: counts(block, points.revert_limit, percent), points.revert_enabled: int(enabled)}
