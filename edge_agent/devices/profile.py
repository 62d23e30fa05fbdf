"""Device profiles: what a kind of device can do, and through which registers. The sections choose the drivers."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Literal, Self

from pydantic import Field, model_validator

from edge_agent.devices.registers import Register, WordOrder
from protocol.faults import Fault, InputError, collecting
from protocol.messages import Action
from protocol.settings import Settings, read_settings

Parity = Literal["none", "even", "odd"]

MAX_READ = 125
_SHIPPED = Path(__file__).parent / "profiles"


class LinkHints(Settings):
    """How the device wants to be spoken to. A site can override the keys up to `timeout_s`."""

    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1
    timeout_s: float | None = Field(default=None, ge=0.01, le=60)
    write_function: Literal[6, 16] = 16
    word_order: WordOrder = "high-first"
    max_read: int = Field(default=MAX_READ, ge=32, le=MAX_READ)
    request_gap_s: float = Field(default=0, ge=0, le=10)
    connect_wait_s: float = Field(default=0, ge=0, le=10)
    write_wait_s: float = Field(default=0, ge=0, le=10)
    # How long other units hold back while a Modbus TCP request to this one is unanswered.
    exclusive_s: float = Field(default=0.25, ge=0, le=60)


class SunSpec(Settings):
    role: Literal["inverter", "battery", "meter"]
    # A profile that names no maker takes the quirks of the shipped one that names the device's.
    makers: tuple[str, ...] = ()
    limit_readable: bool = True
    can_disable: bool = True
    latches_on_enable: bool = False
    has_revert_timer: bool = True
    max_revert_s: int = Field(default=28_800, ge=1, le=0xFFFE)
    lowest_percent: float = Field(default=0, ge=0, le=100)
    feed_in_is_positive: bool = False


class MeterRegisters(Settings):
    """Scaled to W with feed-in positive, and to Wh."""

    power_w: Register
    fed_in_wh: Register | None = None
    drawn_wh: Register | None = None


class Setpoint(Register):
    unit: Literal["W", "percent"]
    lowest: float = Field(default=0, ge=0)
    # Also what stands for "no limit".
    highest: float = Field(gt=0)
    readable: bool = True

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.lowest >= self.highest or self.scale < 0:
            raise ValueError("`lowest` must be less than `highest`, and `scale` positive")
        self.encode(self.highest, "high-first")
        return self


class Switch(Register):
    """A register that holds `limited` during a call. Without `normal` it only prepares the device."""

    limited: int
    normal: int | None = None
    before_setpoint: bool = False
    keep: bool = False
    # The only values from which the agent may take over, if not all.
    only_from: tuple[int, ...] = ()

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        for value in (self.limited, self.normal or 0):
            self.encode(value, "high-first")
        if self.keep and self.normal is not None:
            raise ValueError("a switch with a `normal` value must be put back; remove `keep`")
        return self


class LimitRegisters(Settings):
    """Without a setpoint, the switches block the device."""

    action: Action
    setpoint: Setpoint | None = None
    switches: tuple[Switch, ...] = ()
    rating_w: Register | None = None
    # Takes the setpoint's place when the device's own timer runs out.
    fallback: Register | None = None

    @property
    def needs_inverter_kw(self) -> bool:
        return self.setpoint is not None and self.setpoint.unit == "percent" and self.rating_w is None

    @property
    def written(self) -> tuple[Register, ...]:
        """In the order of writing."""
        early = [switch for switch in self.switches if switch.before_setpoint]
        late = [switch for switch in self.switches if not switch.before_setpoint]
        return tuple(register for register in (self.fallback, *early, self.setpoint, *late) if register)

    @model_validator(mode="after")
    def _can_be_undone(self) -> Self:
        if self.setpoint is None and all(switch.normal in (None, switch.limited) for switch in self.switches):
            raise ValueError("add a `setpoint`, or a switch whose `normal` differs from its `limited`")
        if self.fallback:
            if self.setpoint is None:
                raise ValueError("a `fallback` needs a `setpoint`")
            self.fallback.encode(self.setpoint.highest, "high-first")
        if any(register.table != "holding" for register in self.written):
            raise ValueError("only holding registers can be written; remove `table`")
        addresses = [register.address + n for register in self.written for n in range(register.count)]
        if len(set(addresses)) < len(addresses):
            raise ValueError("two of the written registers overlap; check their addresses and types")
        return self


class Relay(Settings):
    coil_count: int = Field(ge=1, le=2000)
    # Function 5 at this address plus a coil's closes that coil for a number of tenths of a second.
    pulse_address: int | None = Field(default=None, ge=0, le=0xFFFF - 2000)


class Clue(Register):
    """A register whose value lies in this range on every such device."""

    lowest: float
    highest: float


class Profile(Settings):
    manufacturer: str
    model: str
    source: str
    confidence: Literal["high", "medium", "low"]
    notes: str = ""
    reaction_s: float = Field(default=30, gt=0, le=3600)
    # Whether the limit may be written again unchanged. Stored parameters wear out.
    cyclic_writes: bool = False
    refresh_s: float | None = Field(default=None, ge=1)
    link: LinkHints = LinkHints()
    sunspec: SunSpec | None = None
    measure: MeterRegisters | None = None
    limit: LimitRegisters | None = None
    relay: Relay | None = None
    temperature_c: Register | None = None
    clues: tuple[Clue, ...] = ()

    @model_validator(mode="after")
    def _sections_fit_together(self) -> Self:
        if not (self.limits or self.measures or self.temperature_c):
            raise ValueError("add one of the sections sunspec, measure, limit, relay and temperature_c")
        if self.relay and (self.limit or self.sunspec):
            raise ValueError("a relay board has no `limit` or `sunspec` section; remove one of them")
        if self.refresh_s and not self.cyclic_writes:
            raise ValueError("`refresh_s` repeats writes; remove it, or set `cyclic_writes = true` if that is safe")
        return self

    @property
    def limits(self) -> bool:
        return bool(self.limit or self.relay or (self.sunspec and self.sunspec.role != "meter"))

    @property
    def measures(self) -> bool:
        # Model 124 has no power, and that of a hybrid inverter includes the sun's.
        return bool(self.measure or (self.sunspec and self.sunspec.role != "battery"))


def load_profiles(folder: Path | None = None) -> Mapping[str, Profile]:
    """By file name without `.toml`. One in `folder` replaces the shipped one of its name. Raises `InputError`."""
    return _shipped() if folder is None else {**_shipped(), **_read_folder(folder)}


def profile_of_maker(manufacturer: str, role: str) -> str | None:
    """The shipped SunSpec profile for the manufacturer that a device names in model 1."""
    words = re.findall(r"[a-z0-9]+", manufacturer.casefold())
    for name, profile in _shipped().items():
        sunspec = profile.sunspec
        if sunspec and sunspec.role == role and any(maker.casefold() in words for maker in sunspec.makers):
            return name
    return None


@cache
def _shipped() -> Mapping[str, Profile]:
    return MappingProxyType(_read_folder(_SHIPPED))


def _read_folder(folder: Path) -> dict[str, Profile]:
    try:
        # Editors and file shares leave lock and shadow files beside the real ones.
        paths = [path for path in folder.iterdir() if path.suffix == ".toml" and path.name[0] not in ".~#"]
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError([Fault(folder, f"this folder of profiles cannot be read: {cause}")]) from None
    profiles: dict[str, Profile] = {}
    faults: list[Fault] = []
    for path in sorted(paths, key=lambda path: path.stem):
        with collecting(faults):
            profiles[path.stem] = read_settings(path, Profile)
    if faults:
        raise InputError(faults)
    return profiles
