"""Builds the devices that the settings describe."""

import logging
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial

from edge_agent.simulator.device import Device
from edge_agent.simulator.makes import heat_pumps, inverters, sunspec, waveshare
from edge_agent.simulator.makes.eastron import Eastron
from edge_agent.simulator.physics import (
    Asset,
    Battery,
    CyclingHouse,
    HeatedHouse,
    PvPlant,
    ReplayedHouse,
    ReplayedPlant,
    SmoothHouse,
)
from edge_agent.simulator.recordings import Recording, read_recordings
from edge_agent.simulator.settings import BatterySettings, HeatPumpSettings, PvSettings, SimulatorSettings
from edge_agent.simulator.timeline import Timeline
from edge_agent.simulator.weather import DAY_S, Weather

logger = logging.getLogger(__name__)

_HOUSES: dict[str, Callable[[HeatPumpSettings, Weather, float], HeatedHouse]] = {
    "smooth": SmoothHouse,
    "realistic": CyclingHouse,
}
_INVERTERS: dict[str, Callable[[Timeline, PvPlant, PvSettings], Device]] = {
    "sunspec": sunspec.Inverter,
    "sunspec-float": sunspec.Inverter,
    "sunspec-700": sunspec.DerInverter,
    "fronius": inverters.Fronius,
    "fronius-float": inverters.Fronius,
    "sma": inverters.Sma,
    "solaredge": inverters.SolarEdge,
    "kostal": inverters.Kostal,
    "huawei": inverters.Huawei,
    "ripple-control": lambda timeline, plant, settings: waveshare.RelayBoard(
        timeline, plant, partial(waveshare.ripple_control, plant, settings)
    ),
}
_HEAT_PUMPS: dict[str, Callable[[Timeline, HeatedHouse], Device]] = {
    "sg-ready": lambda timeline, house: waveshare.RelayBoard(timeline, house, partial(waveshare.sg_ready, house)),
    "stiebel": heat_pumps.Stiebel,
    "luxtronik": heat_pumps.Luxtronik,
    "alpha-innotec": heat_pumps.AlphaInnotec,
    "nibe": heat_pumps.Nibe,
    "daikin": heat_pumps.Daikin,
    "lambda": heat_pumps.Lambda,
    "lambda-early": partial(heat_pumps.Lambda, is_early=True),
    "idm": heat_pumps.Idm,
}


def build_devices(settings: SimulatorSettings, timeline: Timeline) -> dict[int, Device]:
    """The devices by unit id, as if switched on just now. Raises `InputError` for a bad file of readings."""
    weather, time_s = Weather(settings.weather), timeline.time_s
    recordings = read_recordings((*settings.pv, *settings.heat_pumps))
    for unit, each in recordings.items():
        _warn_if_outside(unit, each, time_s)
    devices: dict[int, Device] = {}
    for pv in settings.pv:
        recording = recordings.get(pv.unit)
        plant = ReplayedPlant(pv, weather, time_s, recording) if recording else PvPlant(pv, weather, time_s)
        devices.update(_around_plant(timeline, plant, pv))
    for pump in settings.heat_pumps:
        recording = recordings.get(pump.unit)
        house = ReplayedHouse(pump, time_s, recording) if recording else _HOUSES[pump.behaviour](pump, weather, time_s)
        devices.update(_around_house(timeline, house, pump))
    for storage in settings.batteries:
        battery = Battery(storage, weather, time_s)
        devices[storage.unit] = sunspec.Storage(timeline, battery, storage.unit)
        devices.update(_meter(timeline, battery, storage))
    return devices


def _warn_if_outside(unit: int, recording: Recording, time_s: float) -> None:
    if not recording.start_s <= time_s < recording.end_s:
        logger.warning(
            "unit %d is silent, since it has no readings around %s; to begin with its first day, add %d to "
            "replay.shift_days, or set the [clock]",
            unit,
            datetime.fromtimestamp(time_s, UTC).isoformat(timespec="minutes"),
            (time_s - recording.start_s) // DAY_S,
        )


def _around_plant(timeline: Timeline, plant: PvPlant, settings: PvSettings) -> Iterator[tuple[int, Device]]:
    inverter = _INVERTERS[settings.make](timeline, plant, settings)
    yield settings.unit, inverter
    if settings.vendor_unit and isinstance(inverter, inverters.Sma):
        yield settings.vendor_unit, inverters.SmaVendorMap(inverter)
    yield from _meter(timeline, plant, settings)


def _around_house(timeline: Timeline, house: HeatedHouse, settings: HeatPumpSettings) -> Iterator[tuple[int, Device]]:
    if settings.make == "sg-ready-1.1":
        wiring = partial(waveshare.sg_ready_1_1, house, settings.dimmed_kw * 1000)
        yield settings.unit, waveshare.RelayBoard(timeline, house, wiring)
    else:
        yield settings.unit, _HEAT_PUMPS[settings.make](timeline, house)
    if settings.relay_unit:
        yield settings.relay_unit, _HEAT_PUMPS["sg-ready"](timeline, house)
    if settings.thermometer_unit:
        yield settings.thermometer_unit, heat_pumps.Thermometer(timeline, house)
    yield from _meter(timeline, house, settings)


def _meter(
    timeline: Timeline, asset: Asset, settings: PvSettings | HeatPumpSettings | BatterySettings
) -> Iterator[tuple[int, Device]]:
    if (unit := settings.meter_unit) is None:
        return
    if settings.meter in ("sdm630", "sdm120"):
        yield unit, Eastron(timeline, asset, phases=3 if settings.meter == "sdm630" else 1)
    else:
        # The meter's scale must leave room for a backup heater.
        peak_w = asset.peak_w if isinstance(asset, HeatedHouse) else asset.rated_w
        yield unit, sunspec.Meter(timeline, asset, peak_w, unit, floats=settings.meter != "sunspec")
