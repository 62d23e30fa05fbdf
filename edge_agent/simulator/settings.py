"""The simulator's settings file."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from protocol.clock import FastClock
from protocol.settings import Settings

Unit = Annotated[int, Field(ge=1, le=247)]
RatedKw = Annotated[float, Field(ge=0.1, le=1000)]
Percent = Annotated[float, Field(ge=0, le=100)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
MeterMake = Literal["sdm630", "sdm120", "sunspec", "sunspec-float"]
PvMake = Literal[
    "sunspec", "sunspec-float", "sunspec-700", "fronius", "fronius-float", "sma", "solaredge", "kostal", "huawei",
    "ripple-control",
]  # fmt: skip
HeatPumpMake = Literal[
    "sg-ready", "sg-ready-1.1", "stiebel", "luxtronik", "alpha-innotec", "nibe", "daikin", "lambda", "lambda-early",
    "idm",
]  # fmt: skip


class WeatherSettings(Settings):
    latitude: float = Field(default=51.0, ge=-90, le=90)
    longitude: float = Field(default=10.0, ge=-180, le=180)
    mean_temperature_c: float = Field(default=3.0, ge=-30, le=40)
    cloudiness: float = Field(default=0.2, ge=0, le=1)
    seed: int = 0
    seasons_k: float = Field(default=0.0, ge=0, le=20)
    spells_k: float = Field(default=0.0, ge=0, le=15)
    overcast: float = Field(default=0.0, ge=0, le=1)


class ReplaySettings(Settings):
    file: Path
    asset: str = Field(min_length=1)
    shift_days: int = Field(default=0, ge=-36_500, le=36_500)

    @field_validator("file")
    @classmethod
    def _lies_by_the_settings(cls, file: Path, info: ValidationInfo) -> Path:
        if not file.name or "\0" in str(file):
            raise ValueError("this must be the path of a file")
        return Path(info.context["folder"], file) if info.context else file


class _AssetSettings(Settings):
    unit: Unit
    rated_kw: RatedKw
    meter_unit: Unit | None = None
    meter: MeterMake = "sdm630"
    counter_kwh: float = Field(default=0.0, ge=0, le=1e6)

    @property
    def units(self) -> list[int]:
        return [unit for key, unit in self if key.endswith("unit") and unit is not None]

    def _only_for(self, key: str, make: str, *makes: str) -> None:
        if key in self.model_fields_set and make not in makes:
            raise ValueError(f"{key} is only for the make {' or '.join(makes)}, not for {make}; remove it")


class ReplayableSettings(_AssetSettings):
    seed: int | None = None
    replay: ReplaySettings | None = None

    @property
    def own_seed(self) -> int:
        return self.unit if self.seed is None else self.seed

    def _refuse(self, reason: str, *keys: str) -> None:
        if given := [key for key in keys if key in self.model_fields_set]:
            raise ValueError(f"{reason} remove {' and '.join(given)}")


class PvSettings(ReplayableSettings):
    make: PvMake = "sunspec"
    modules_kw: RatedKw | None = None
    tilt: float = Field(default=35.0, ge=0, le=90)
    azimuth: float = Field(default=180.0, ge=0, le=360)
    cap_percent: Percent | None = None
    vendor_unit: Unit | None = None
    relay_percent: tuple[Percent, ...] = Field(default=(100, 60, 30, 0), min_length=1, max_length=8)
    own_cloudiness: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _keys_suit_the_make(self) -> Self:
        self._only_for("vendor_unit", self.make, "sma")
        self._only_for("relay_percent", self.make, "ripple-control")
        return self

    @model_validator(mode="after")
    def _keys_suit_a_replay(self) -> Self:
        if self.replay:
            self._refuse(
                "a replay has only the measured power;", "modules_kw", "tilt", "azimuth", "own_cloudiness", "seed"
            )
        return self


class HeatPumpSettings(ReplayableSettings):
    make: HeatPumpMake = "sg-ready"
    relay_unit: Unit | None = None
    thermometer_unit: Unit | None = None
    dimmed_kw: float = Field(default=4.2, ge=0, le=1000)
    behaviour: Literal["smooth", "realistic"] = "smooth"
    source: Literal["air", "ground"] | None = None
    backup_kw: float | None = Field(default=None, ge=0, le=1000)

    @model_validator(mode="after")
    def _keys_suit_the_make(self) -> Self:
        self._only_for("relay_unit", self.make, "lambda", "lambda-early", "idm")
        self._only_for("dimmed_kw", self.make, "sg-ready-1.1")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_behaviour(self) -> Self:
        traits = ("seed", "source", "backup_kw")
        if self.replay:
            self._refuse("a replay has only the measured power;", "behaviour", "thermometer_unit", *traits)
        elif self.behaviour == "smooth":
            self._refuse('this heat pump is smooth; set behaviour = "realistic", or', *traits)
        return self


class BatterySettings(_AssetSettings):
    capacity_kwh: float = Field(default=10.0, ge=0.1, le=10_000)
    charge_percent: Percent = 50.0
    load_kw: float = Field(default=0.5, ge=0, le=1000)


class FaultKind(StrEnum):
    ASLEEP = "asleep"
    REBOOT = "reboot"
    LATE_REPLY = "late_reply"
    IGNORES_FC6 = "ignores_fc6"
    DISCARDS_WRITES = "discards_writes"
    IGNORES_LIMIT = "ignores_limit"
    FALLS_BACK = "falls_back"
    REGISTER_GONE = "register_gone"
    COUNTER_READS_ZERO = "counter_reads_zero"
    MOVING_SCALE_FACTOR = "moving_scale_factor"
    LATCHES_ON_ENABLE = "latches_on_enable"
    ZERO_FRAME = "zero_frame"


class FaultSettings(Settings):
    """`delay_s` is in real seconds, like a client's timeout. The other times follow the simulator's clock."""

    unit: Unit
    kind: FaultKind
    after_s: float = Field(default=0.0, ge=0, le=1e9)
    for_s: Seconds | None = None
    times: int | None = Field(default=None, ge=1)
    address: int | None = Field(default=None, ge=0, le=0xFFFF)
    delay_s: float = Field(default=5.0, gt=0, le=600)
    holds_s: Seconds = 45.0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind is FaultKind.REGISTER_GONE and self.address is None:
            raise ValueError("register_gone needs the address of the register; add it")
        if self.kind is FaultKind.REBOOT and self.for_s is None:
            raise ValueError("a reboot needs for_s, the time until the device answers again; add it")
        return self


class SerialSettings(Settings):
    """`port` is a serial device, or with `create` the link to make to a new pseudo-terminal."""

    port: Path
    create: bool = False
    baud: int = Field(default=9600, ge=300, le=921_600)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1


class SimulatorSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=5020, ge=1, le=65535)
    framing: Literal["tcp", "rtu"] = "tcp"
    max_connections: int = Field(default=256, ge=1, le=1000)
    idle_timeout_s: Seconds | None = None
    deaf_s: float = Field(default=0.0, ge=0, le=600)
    serial: SerialSettings | None = None
    clock: FastClock | None = None
    weather: WeatherSettings = WeatherSettings()
    pv: tuple[PvSettings, ...] = ()
    heat_pumps: tuple[HeatPumpSettings, ...] = ()
    batteries: tuple[BatterySettings, ...] = ()
    faults: tuple[FaultSettings, ...] = ()

    @model_validator(mode="after")
    def _every_device_has_its_own_unit(self) -> Self:
        units = Counter(unit for asset in (*self.pv, *self.heat_pumps, *self.batteries) for unit in asset.units)
        if not units:
            raise ValueError("there is no device; add a [[pv]], [[heat_pumps]] or [[batteries]] table")
        if shared := [str(unit) for unit, uses in sorted(units.items()) if uses > 1]:
            raise ValueError(f"several devices have unit {', '.join(shared)}; give each its own")
        for fault in self.faults:
            if fault.unit not in units:
                known = ", ".join(map(str, sorted(units)))
                raise ValueError(f"the fault {fault.kind} names unit {fault.unit}, which no device has; use {known}")
        return self
