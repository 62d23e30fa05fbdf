"""SunSpec devices as the specification has them. The numbers are offsets from a model's ID register."""

from collections.abc import Collection

from edge_agent.simulator.device import Device
from edge_agent.simulator.makes.sunspec_chain import Chain, scale_factor
from edge_agent.simulator.physics import Asset, Battery, PvPlant, flow_of
from edge_agent.simulator.points import Control, Point, Source
from edge_agent.simulator.settings import FaultKind, PvSettings
from edge_agent.simulator.timeline import Timeline

Points = dict[int, Source | Point]

FULL_LIMIT = 10_000
_LIMIT_SF = -2
_SLEEPING, _TRACKING, _THROTTLED, _FAULT = 2, 4, 5, 7
_EMPTY, _DISCHARGING, _CHARGING, _FULL, _HOLDING = 2, 3, 4, 5, 6
_VOLTAGE_V = 230
_ANY = (0, 0xFFFE)


class SunSpecDevice(Device):
    """Builds the measuring models around one asset."""

    functions: Collection[int] = (3, 6, 16)

    def __init__(self, timeline: Timeline, asset: Asset, rated_w: float) -> None:
        super().__init__(timeline, asset)
        self.chain = Chain(self.holding)
        self._asset = asset
        self._rated_w = rated_w
        self._rated_sf = self._power_sf = scale_factor(rated_w)

    def read(self, function: int, address: int, count: int) -> list[int]:
        if FaultKind.MOVING_SCALE_FACTOR in self.faults:
            finest = scale_factor(self._asset.power_w, finest=-2)
            self._power_sf = finest + (self._power_sf == finest)
        else:
            self._power_sf = self._rated_sf
        return super().read(function, address, count)

    def fed_in_w(self) -> float | None:
        return 0.0 if FaultKind.ZERO_FRAME in self.faults else -flow_of(self._asset).drawn_w

    def state(self) -> int | None:
        return _FAULT if FaultKind.ZERO_FRAME in self.faults else _TRACKING

    def add_inverter(self, *, floats: bool = False) -> None:
        def phase_a() -> float:
            return abs(self._asset.power_w) / 3 / _VOLTAGE_V

        if floats:
            amperes: Points = {2: lambda: 3 * phase_a(), **dict.fromkeys((4, 6, 8), phase_a)}
            grid: Points = {**dict.fromkeys((16, 18, 20), _VOLTAGE_V), 24: 50, 50: 0, 52: 0}
            self.chain.add(113, amperes | grid | {22: self.fed_in_w, 32: self._exported("f"), 48: self.state})
            return
        amperes = {2: lambda: 30 * phase_a(), **dict.fromkeys((3, 4, 5), lambda: 10 * phase_a()), 6: -1}
        grid = {**dict.fromkeys((10, 11, 12), 10 * _VOLTAGE_V), 13: -1, 16: 5000, 17: -2, 40: 0, 42: 0}
        output: Points = {14: self._scaled_w, 15: lambda: self._power_sf, 24: self._exported("A"), 26: 0}
        self.chain.add(103, amperes | grid | output | {38: self.state})

    def add_nameplate(self) -> None:
        rated = self._rated_w / 10**self._rated_sf
        self.chain.add(120, {2: 4, 3: rated, 4: self._rated_sf, 5: rated, 6: self._rated_sf})

    def add_basic_settings(self) -> None:
        rated = self._rated_w / 10**self._rated_sf
        self.chain.add(121, {2: rated, 3: _VOLTAGE_V, 4: 0, 22: self._rated_sf, 23: 0, 24: 0})

    def add_der_measurement_and_capacity(self) -> None:
        status: Points = {2: 2, 3: 1, 4: lambda: (self.state() or 1) - 1, 5: 1}
        output: Points = {10: self._scaled_w, 19: self._exported("Q"), 23: self._imported("Q")}
        self.chain.add(701, status | output | {116: lambda: self._power_sf, 120: 0})
        self.chain.add(702, {**dict.fromkeys((2, 26), self._rated_w / 10**self._rated_sf), 45: self._rated_sf})

    def add_meter(self, *, floats: bool = False, feed_in_sign: int = -1) -> None:
        def power_w() -> float:
            return feed_in_sign * (self.fed_in_w() or 0.0)

        if floats:
            self.chain.add(213, {26: 50, 28: power_w, 60: self._exported("f"), 68: self._imported("f"), 124: 0})
            return
        power: Points = {18: lambda: power_w() / 10**self._power_sf, 22: lambda: self._power_sf}
        self.chain.add(203, power | {16: 5000, 17: -2, 38: self._exported("A"), 46: self._imported("A"), 54: 0, 105: 0})

    def _scaled_w(self) -> float | None:
        power_w = self.fed_in_w()
        return None if power_w is None else power_w / 10.0**self._power_sf

    def _exported(self, kind: str) -> Point:
        return self.counter(
            kind, lambda: 0 if FaultKind.ZERO_FRAME in self.faults else flow_of(self._asset).exported_wh
        )

    def _imported(self, kind: str) -> Point:
        return self.counter(kind, lambda: flow_of(self._asset).imported_wh)


class Meter(SunSpecDevice):
    """Consumption is positive."""

    def __init__(self, timeline: Timeline, asset: Asset, rated_w: float, unit: int, *, floats: bool) -> None:
        super().__init__(timeline, asset, rated_w)
        self.chain.add_common("flexclear", "Simulated meter", unit)
        self.add_meter(floats=floats)


class Inverter(SunSpecDevice):
    """When its revert timer runs out, the limit returns to what it was at power-on."""

    def __init__(self, timeline: Timeline, plant: PvPlant, settings: PvSettings) -> None:
        super().__init__(timeline, plant, plant.rated_w)
        self.plant = plant
        capped = settings.cap_percent is not None
        self.own_limit = FULL_LIMIT if settings.cap_percent is None else round(settings.cap_percent / 10**_LIMIT_SF)
        self.limit = Control("H", self.own_limit, (0, FULL_LIMIT))
        self.enabled = Control("H", capped, (0, 1))
        self.revert_s = Control("H", 0, _ANY)
        self._was_enabled = False
        self.lay_out(settings)
        self.plant.limit_w = plant.rated_w * self.own_limit / FULL_LIMIT
        self._was_enabled = bool(self.enabled.value)

    def lay_out(self, settings: PvSettings) -> None:
        self.chain.add_common("flexclear", "Simulated inverter", settings.unit)
        self.add_inverter(floats=settings.make == "sunspec-float")
        self.add_nameplate()
        self.add_basic_settings()
        self.add_controls()

    def add_controls(self, *, timed: bool = True) -> None:
        times: Points = {6: Control("H", 0, _ANY), 7: self.revert_s, 8: Control("H", 0, _ANY)} if timed else {}
        self.chain.add(123, times | {4: 1, 5: self.limit, 9: self.enabled, 23: _LIMIT_SF})

    def state(self) -> int | None:
        if FaultKind.ZERO_FRAME in self.faults:
            return _FAULT
        available_w = self.plant.available_w
        return _SLEEPING if available_w == 0 else _THROTTLED if self.plant.limit_w < available_w else _TRACKING

    @property
    def latches(self) -> bool:
        """Whether a limit is taken over only as the enable register goes from 0 to 1."""
        return FaultKind.LATCHES_ON_ENABLE in self.faults

    def act(self, written: Collection[Control]) -> None:
        enabled = bool(self.enabled.value)
        if not (self.latches and enabled and self._was_enabled):
            self.plant.limit_w = self.plant.rated_w * (self.limit.value / FULL_LIMIT if enabled else 1)
        self._was_enabled = enabled
        if enabled and self.revert_s.value:
            self.timeline.start(self, self.revert_s.value, self._revert)
        else:
            self.timeline.cancel(self)

    def reset(self, *, keep_stored: bool) -> None:
        self._was_enabled = False
        super().reset(keep_stored=keep_stored)

    def fallback(self) -> dict[Control, float]:
        return {self.limit: self.limit.initial, self.enabled: self.enabled.initial}

    def _revert(self) -> None:
        self._was_enabled = False
        self.set(self.fallback())
        self.timeline.cancel(self)


class DerInverter(Inverter):
    """The 700 series, in which the client says what the limit reverts to."""

    def lay_out(self, settings: PvSettings) -> None:
        self.revert_s = Control("I", 0, (0, 2**32 - 2))
        self._limit_after = Control("H", self.limit.initial, self.limit.bounds)
        self._enabled_after = Control("H", self.enabled.initial, (0, 1))
        self.chain.add_common("flexclear", "Simulated inverter", settings.unit)
        self.add_der_measurement_and_capacity()
        limit: Points = {14: self.enabled, 15: self.limit, 16: self._limit_after, 17: self._enabled_after}
        self.chain.add(704, limit | {18: self.revert_s, 20: lambda: self.timeline.left_s(self), 54: _LIMIT_SF})

    def fallback(self) -> dict[Control, float]:
        return {self.limit: self._limit_after.value, self.enabled: self._enabled_after.value}


class Storage(SunSpecDevice):
    """A battery inverter. When its revert timer runs out, both limits are switched off."""

    def __init__(self, timeline: Timeline, battery: Battery, unit: int) -> None:
        super().__init__(timeline, battery, battery.rated_w)
        self._battery = battery
        self._mode = Control("H", 0, (0, 3))
        self._discharge, self._charge = (Control("h", FULL_LIMIT, (-FULL_LIMIT, FULL_LIMIT)) for _ in range(2))
        self._revert_s = Control("H", 0, _ANY)
        self.chain.add_common("flexclear", "Simulated battery", unit)
        self.add_inverter()
        self.add_nameplate()
        self.add_basic_settings()
        rating: Points = {2: battery.rated_w / 10**self._rated_sf, 18: self._rated_sf}
        charge: Points = {8: lambda: FULL_LIMIT * battery.stored_wh / battery.capacity_wh, 11: self._status, 22: -2}
        limits: Points = {5: self._mode, 12: self._discharge, 13: self._charge, 15: self._revert_s, 25: _LIMIT_SF}
        self.chain.add(124, rating | charge | limits | {14: Control("H", 0, _ANY), 16: Control("H", 0, _ANY)})

    def act(self, written: Collection[Control]) -> None:
        battery, mode = self._battery, int(self._mode.value)
        battery.charge_limit_w = battery.rated_w * (self._charge.value / FULL_LIMIT if mode & 1 else 1)
        battery.discharge_limit_w = battery.rated_w * (self._discharge.value / FULL_LIMIT if mode & 2 else 1)
        if mode and self._revert_s.value:
            self.timeline.start(self, self._revert_s.value, lambda: self.set({self._mode: 0}))
        else:
            self.timeline.cancel(self)

    def _status(self) -> int:
        if power_w := self._battery.power_w:
            return _DISCHARGING if power_w > 0 else _CHARGING
        return {0.0: _EMPTY, self._battery.capacity_wh: _FULL}.get(self._battery.stored_wh, _HOLDING)
