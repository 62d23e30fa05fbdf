"""The simulator's settings file."""

from collections import Counter
from typing import Annotated, Self

from pydantic import Field, model_validator

from protocol.clock import FastClock
from protocol.settings import Settings

Unit = Annotated[int, Field(ge=1, le=247)]
RatedKw = Annotated[float, Field(ge=0.1, le=1000)]


class WeatherSettings(Settings):
    latitude: float = Field(default=51.0, ge=-90, le=90)
    longitude: float = Field(default=10.0, ge=-180, le=180)
    mean_temperature_c: float = Field(default=3.0, ge=-30, le=40)
    cloudiness: float = Field(default=0.2, ge=0, le=1)
    seed: int = 0


class PvSettings(Settings):
    unit: Unit
    rated_kw: RatedKw
    tilt: float = Field(default=35.0, ge=0, le=90)
    azimuth: float = Field(default=180.0, ge=0, le=360)
    cap_percent: float | None = Field(default=None, ge=0, le=100)


class HeatPumpSettings(Settings):
    unit: Unit
    meter_unit: Unit
    rated_kw: RatedKw


class SimulatorSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=5020, ge=1, le=65535)
    clock: FastClock | None = None
    weather: WeatherSettings = WeatherSettings()
    pv: tuple[PvSettings, ...] = ()
    heat_pumps: tuple[HeatPumpSettings, ...] = ()

    @model_validator(mode="after")
    def _every_device_has_its_own_unit(self) -> Self:
        units = Counter(plant.unit for plant in self.pv)
        units.update(unit for pump in self.heat_pumps for unit in (pump.unit, pump.meter_unit))
        if not units:
            raise ValueError("there is no device; add a [[pv]] or a [[heat_pumps]] table")
        if shared := [str(unit) for unit, uses in sorted(units.items()) if uses > 1]:
            raise ValueError(f"several devices have unit {', '.join(shared)}; give each its own")
        return self
