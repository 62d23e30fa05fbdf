"""One day of a case with readings. Simulated devices replay them, so the true relief is known afterwards."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from pathlib import Path

import numpy as np

from central.assets.asset import Asset
from central.assets.units import Floats
from central.demo.market import DemoPlatform
from central.demo.measured.report import MeasuredOutcome
from central.demo.running import Running
from central.demo.scenario import GRID_OPERATOR, DemoDevice, Setting, owner_of
from central.demo.timeline import Timeline, gate_of
from central.formats.day_ahead.assets import asset_row
from central.formats.day_ahead.case import read_case_folder
from central.formats.day_ahead.demand import demand_lists, demand_text
from central.formats.day_ahead.effectivity import effectivity_text
from central.formats.weather import weather_text
from central.formats.writing import csv_text, table_text, write_files
from central.market.case import Case
from central.platform.platform import Platform
from central.pooling.record.day_record import HISTORY_DAYS
from central.server.init import OPERATOR
from central.weather.steps import WeatherStep
from protocol.day import STEP
from protocol.faults import Fault, InputError, some
from protocol.messages import Quality, Reading

# Each gateway is a process, and the simulator's bus has 247 units.
MAX_GATEWAYS, MAX_ASSETS = 24, 100
_REPLAY_FILE = "replay.csv"
_BEFORE_GATE, _AFTER_DAY = timedelta(hours=2), timedelta(hours=6)
# Real seconds. A call may begin before its demand or outlast it, so the clock is slow for some steps around that.
_CONNECTING_S, _CLEARING_S, _CALLED_STEP_S, _MOST_CALLED_S, _OTHER_STEP_S = 5.0, 18.0, 1.0, 36.0, 0.15
_STEPS_AROUND = 3


class MeasuredDay:
    def __init__(self, folder: Path) -> None:
        """Raises `InputError`."""
        self._folder, read = folder, read_case_folder(folder)
        if read.history is None:
            raise InputError([Fault(folder / "readings.csv", "the demo replays these readings, and found none to use")])
        self._case, self._history, day = read.case, read.history, read.case.day
        if not self._case.has_demand.any():
            raise InputError([Fault(folder / "demand.json", "there is no demand, so nothing would be called")])
        assets = [one for one in read.assets if np.isfinite(self._free_kw(one, 0, day.steps)).any()]
        if not assets:
            message = f"no asset has a reading on {day.date}, which is the day of demand.json"
            raise InputError([Fault(folder / "readings.csv", message)])
        sites = {name: f"site-{at}" for at, name in enumerate(dict.fromkeys(one.gateway for one in assets), 1)}
        if len(sites) > MAX_GATEWAYS or len(assets) > MAX_ASSETS:
            message = f"the demo runs at most {MAX_ASSETS} assets on {MAX_GATEWAYS} gateways; leave some out"
            raise InputError([Fault(folder / "assets.csv", message)])
        self._assets = [replace(one, gateway=sites[one.gateway], provider=None) for one in assets]
        self.warnings = [*self._case.warnings, *_left_out(self._case, read.assets, assets)]
        timeline = _timeline(self._case)
        self._span = day.step_of(timeline.start), day.step_of(day.end + _AFTER_DAY)
        devices = [self._device(asset, 2 * number + 1) for number, asset in enumerate(self._assets)]
        self.setting = Setting(day, timeline, devices, self._case.settings.model_dump())

    def furnish(self, market: DemoPlatform, work: Path) -> None:
        day, (first, _) = self._case.day, self._span
        rows = [asset_row(asset) | {"owner": owner_of(asset.gateway)} for asset in self._assets]
        market.upload(OPERATOR, "assets", table_text(rows, ("asset", "node")))
        if steps := list(self._weather_steps()):
            market.upload(OPERATOR, "weather", weather_text(steps, day.timezone))
        market.upload(GRID_OPERATOR, "effectivity", effectivity_text(self._case.effectivity))
        market.upload(GRID_OPERATOR, "demand", demand_text(day, [demand_lists(self._case.problems)]))
        # The platform starts as if its gateways had reported for weeks.
        earliest = day.step_of(day.shifted(-HISTORY_DAYS).start)
        readings = (
            Reading(
                asset=name,
                start=day.time_of(step),
                mean_power_w=round(1000 * kw),
                baseline_w=None,
                level_percent=100,
                quality=Quality.GOOD,
            )
            for name, step, kw in self._readings(earliest, first)
        )
        market.platform.store.metering.put_readings(readings, day.time_of(first))
        replayed = ((name, day.time_of(step).isoformat(), kw) for name, step, kw in self._readings(*self._span))
        write_files(work, {_REPLAY_FILE: csv_text(("asset", "time", "power_kw"), replayed)})

    def play(self, running: Running) -> None:
        running.say("The devices replay their readings")
        running.await_calls()
        day = self._case.day
        running.wait_until(day.time_of(int(self._case.has_demand.argmax())))
        running.say("The demand begins, and the agents limit their devices")

    def results(self, platform: Platform) -> tuple[str, Mapping[str, object], list[str]]:
        free_kw = {asset.name: self._free_kw(asset, 0, self._case.day.steps) for asset in self._assets}
        outcome = MeasuredOutcome(platform, self._case.day, self._assets, free_kw)
        return outcome.page(self._folder.resolve().name, self.warnings), outcome.summary(), outcome.lines()

    def _free_kw(self, asset: Asset, first: int, end: int) -> Floats:
        """Signed, for those steps from the delivery day's start. Only a backup heater can pass the rating."""
        history, power_kw = self._history, np.full(end - first, np.nan)
        if asset.name in history.assets:
            steps = np.arange(first, end) - self._case.day.step_of(history.start)
            is_read = (steps >= 0) & (steps < history.power_kw.shape[1])
            power_kw[is_read] = history.power_kw[history.assets.index(asset.name), steps[is_read]]
        bounds_kw = asset.power_range_kw if asset.kind.rules.power_sign > 0 else (None, 0)
        within_kw: Floats = np.clip(power_kw.round(3), *bounds_kw)
        return within_kw

    def _readings(self, first: int, end: int) -> Iterator[tuple[str, int, float]]:
        for asset in self._assets:
            power_kw = self._free_kw(asset, first, end)
            yield from (
                (asset.name, first + at, float(power_kw[at])) for at in np.flatnonzero(~np.isnan(power_kw)).tolist()
            )

    def _device(self, asset: Asset, unit: int) -> DemoDevice:
        # A backup heater may draw more than the rating.
        most_kw = max(asset.rated_kw, float(np.nanmax(np.abs(self._free_kw(asset, *self._span)))))
        simulated = {"rated_kw": most_kw, "replay": {"file": _REPLAY_FILE, "asset": asset.name}}
        return DemoDevice(asset.name, asset.gateway, asset.kind, asset.rated_kw, unit, simulated)

    def _weather_steps(self) -> Iterator[WeatherStep]:
        if weather := self._history.weather:
            day = self._case.day
            first, end = day.shifted(-HISTORY_DAYS).start, day.shifted(2).end
            values = zip(weather.temperature_c.tolist(), weather.global_horizontal_w_m2.tolist(), strict=True)
            for step, (temperature_c, sun_w_m2) in enumerate(values):
                if first <= (start := weather.start + step * STEP) < end and not np.isnan(temperature_c):
                    yield WeatherStep(
                        start, round(temperature_c, 2), None if np.isnan(sun_w_m2) else round(sun_w_m2, 2), None
                    )


def _left_out(case: Case, assets: list[Asset], replayed: list[Asset]) -> Iterator[str]:
    if silent := {one.name for one in assets} - {one.name for one in replayed}:
        yield f"there is no reading of {some(silent)} on {case.day.date}, so the demo leaves them out"
    if case.offers:
        yield "the demo calls only assets with readings, and leaves out the offers in offers/"


def _timeline(case: Case) -> Timeline:
    day, gate = case.day, gate_of(case.day)
    is_slow = np.convolve(case.has_demand, np.ones(2 * _STEPS_AROUND + 1), "same") > 0
    slow_s = min(_CALLED_STEP_S, _MOST_CALLED_S / is_slow.sum())
    # Half an hour is left for the agents to take up a call that starts at midnight.
    stretches = [(gate - _BEFORE_GATE, _CONNECTING_S), (gate, _CLEARING_S), (day.start - 2 * STEP, 2 * slow_s)]
    for slow, run in groupby(range(day.steps), lambda step: bool(is_slow[step])):
        steps = list(run)
        stretches.append((day.time_of(steps[0]), len(steps) * (slow_s if slow else _OTHER_STEP_S)))
    return Timeline(day, (*stretches, (day.end, 2.0)))
