"""Inverters as their makers build them. Where a behaviour is reported of some models only, these have it."""

from collections.abc import Collection
from functools import partial

from edge_agent.simulator.device import Device
from edge_agent.simulator.makes.sunspec import FULL_LIMIT, Inverter
from edge_agent.simulator.physics import PvPlant
from edge_agent.simulator.points import Control, Point, text
from edge_agent.simulator.settings import PvSettings
from edge_agent.simulator.timeline import Timeline

_SMA_REACTION_S = 5
_HUAWEI_IN_WATTS, _HUAWEI_IN_PERCENT = 6, 7


class Fronius(Inverter):
    """Off at night. While its own limit is disabled, an installer's cap rules; an enabled limit overrides it."""

    def lay_out(self, settings: PvSettings) -> None:
        self.limit = Control("H", FULL_LIMIT, (0, FULL_LIMIT))
        self.enabled = Control("H", 0, (0, 1))
        self.revert_s = Control("H", 0, (0, 28_800))
        self.chain.add_common("Fronius", "Simulated Symo", settings.unit, padded=False)
        self.add_inverter(floats=settings.make == "fronius-float")
        self.add_nameplate()
        self.add_basic_settings()
        self.chain.add(122, {})
        self.add_controls()

    @property
    def awake(self) -> bool:
        return self.plant.available_w > 0

    @property
    def latches(self) -> bool:
        return True

    def act(self, written: Collection[Control]) -> None:
        super().act(written)
        if not self.enabled.value:
            self.plant.limit_w = self.plant.rated_w * self.own_limit / FULL_LIMIT


class Sma(Inverter):
    """Has no revert timer, hides its limit, takes a while to follow it, and shows no power at night."""

    def lay_out(self, settings: PvSettings) -> None:
        self.limit = Control("H", FULL_LIMIT, (0, FULL_LIMIT), shows=0)
        self.enabled = Control("H", 1, (0, 1), stored=True)
        self.chain.add_common("SMA", "Simulated Sunny Tripower", settings.unit)
        self.add_inverter()
        self.add_nameplate()
        self.add_basic_settings()
        self.add_controls(timed=False)

    def fed_in_w(self) -> float | None:
        return super().fed_in_w() if self.plant.available_w else None

    def state(self) -> int | None:
        return super().state() if self.plant.available_w else None

    def act(self, written: Collection[Control]) -> None:
        if not self.timeline.left_s(self):
            self.timeline.start(self, _SMA_REACTION_S, self._follow)

    def _follow(self) -> None:
        self.catch_up()
        limit = self.limit.value if self.enabled.value else FULL_LIMIT
        self.plant.limit_w = self.plant.rated_w * min(limit, self.own_limit) / FULL_LIMIT


class SmaVendorMap(Device):
    """The same inverter under a second unit id."""

    def __init__(self, inverter: Inverter) -> None:
        super().__init__(inverter.timeline, inverter.plant)
        self._inverter = inverter
        self._percent = Control("h", 100, (0, 100), shows=lambda: None)
        output = {30513: self.counter("Q", lambda: inverter.plant.energy_wh), 30775: Point("i", inverter.fed_in_w)}
        self.inputs.add(output)
        self.holding.add(output | {40016: self._percent})

    def act(self, written: Collection[Control]) -> None:
        self._inverter.set({self._inverter.limit: self._percent.value * FULL_LIMIT / 100})


class Kostal(Inverter):
    """Serves both measuring models and no model 121. Its limit cannot be disabled."""

    def lay_out(self, settings: PvSettings) -> None:
        self.enabled = Control("H", 1, (0, 1))
        self.chain.add_common("KOSTAL", "Simulated PLENTICORE", settings.unit)
        self.add_inverter()
        self.add_inverter(floats=True)
        self.add_nameplate()
        self.add_controls()

    def act(self, written: Collection[Control]) -> None:
        self.enabled.value = 1
        super().act(written)


class SolarEdge(Inverter):
    """Measures by SunSpec, with a meter as a second device in the chain. It is limited through its own registers."""

    def lay_out(self, settings: PvSettings) -> None:
        self.chain.add_common("SolarEdge", "Simulated SE", settings.unit, padded=False)
        self.add_inverter()
        self.chain.add_common("SolarEdge", "Simulated meter", settings.unit, padded=False)
        self.add_meter(feed_in_sign=1)
        swapped = partial(Control, low_word_first=True)
        self._percent = Control("H", round(self.own_limit / 100), (0, 100))
        self._commit = Control("H", 0, (1, 1), stored=True, shows=0)
        self.enabled = Control("H", 0, (0, 1), stored=True)
        self.revert_s = swapped("I", 60, (0, 2**32 - 2), stored=True)
        self._fallback = swapped("f", 100, (0, 100), stored=True)
        self.limit = swapped("f", 100, (0, 100))
        self.holding.add(
            {
                0xF001: self._percent,
                0xF100: self._commit,
                0xF300: self.enabled,
                0xF304: Point("f", self.plant.rated_w, low_word_first=True),
                0xF310: self.revert_s,
                0xF312: self._fallback,
                0xF318: swapped("f", 100, (-1, 100), stored=True),
                0xF31A: swapped("f", 100, (-1, 100), stored=True),
                0xF322: self.limit,
            }
        )

    def act(self, written: Collection[Control]) -> None:
        if self._commit in written:
            self._percent.initial = self._percent.value
        if self.limit in written and self.revert_s.value:
            self.timeline.start(self, self.revert_s.value, self._revert)
        percent = min(self._percent.value, self.limit.value if self.enabled.value else 100)
        self.plant.limit_w = self.plant.rated_w * percent / 100

    def fallback(self) -> dict[Control, float]:
        return {self.limit: self._fallback.value}


class Huawei(Device):
    """No SunSpec and no timer. An installer's cap stands in the export limit, and the strictest limit wins."""

    functions = (3, 6, 16)

    def __init__(self, timeline: Timeline, plant: PvPlant, settings: PvSettings) -> None:
        super().__init__(timeline, plant)
        self._plant = plant
        cap_percent, rated_w = settings.cap_percent, plant.rated_w
        stored = partial(Control, stored=True)
        self._derating_permille = stored("h", 1000, (0, 1000))
        self._derating_w = stored("I", rated_w, (0, rated_w))
        self._export_mode = stored("H", 0 if cap_percent is None else _HUAWEI_IN_PERCENT, (0, 7))
        self._export_w = stored("i", rated_w, (0, rated_w))
        self._export_permille = stored("h", 1000 if cap_percent is None else round(cap_percent * 10), (0, 1000))
        self.holding.add(dict(enumerate(text("SUN2000-SIMULATED", 15), 30000)))
        self.holding.add(
            {
                30073: Point("I", rated_w),
                30075: Point("I", rated_w),
                32080: Point("i", lambda: plant.power_w),
                32106: self.counter("I", lambda: plant.energy_wh // 10),
                37113: Point("i", lambda: plant.power_w),
                40125: self._derating_permille,
                40126: self._derating_w,
                47415: self._export_mode,
                47416: self._export_w,
                47418: self._export_permille,
            }
        )
        self.act(())

    def act(self, written: Collection[Control]) -> None:
        rated_w = self._plant.rated_w
        by_mode_w = {
            _HUAWEI_IN_WATTS: self._export_w.value,
            _HUAWEI_IN_PERCENT: rated_w * self._export_permille.value / 1000,
        }
        export_w = by_mode_w.get(int(self._export_mode.value), rated_w)
        self._plant.limit_w = min(export_w, self._derating_w.value, rated_w * self._derating_permille.value / 1000)
