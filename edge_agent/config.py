"""The agent's configuration file."""

from datetime import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from edge_agent.devices.profile import RelayProfile
from edge_agent.devices.settings import DeviceSettings, MeterSettings
from edge_agent.limits import OwnerLimits
from protocol.clock import FastClock
from protocol.day import DEFAULT_TIMEZONE, STEP, known_timezone
from protocol.keys import parse_public_key
from protocol.link import BrokerSettings
from protocol.messages import Action, Name
from protocol.settings import Settings, read_settings

SG_READY_MAX_BLOCK_H = 2.0
# Keeps a day's baselines within one message.
MAX_ASSETS = 100


class AssetKind(StrEnum):
    HEAT_PUMP = "heat_pump"
    PV = "pv"


_ACTIONS = {AssetKind.HEAT_PUMP: Action.CAP_CONSUMPTION, AssetKind.PV: Action.CAP_FEED_IN}


class Timing(Settings):
    control_interval_s: float = Field(default=5, ge=0.01, le=STEP.total_seconds())
    sample_interval_s: float = Field(default=10, ge=0.01, le=STEP.total_seconds())
    resend_interval_s: float = Field(default=60, ge=0.01)
    baseline_time: time = time(10)

    @field_validator("baseline_time", mode="before")
    @classmethod
    def _is_a_local_time(cls, value: object) -> time:
        # pydantic alone would take the number 10 for ten seconds after midnight.
        try:
            if (parsed := time.fromisoformat(str(value))).tzinfo is None:
                return parsed
        except ValueError:
            pass
        raise ValueError('this must be a local time of day, such as "10:00"')


class AssetSettings(Settings):
    name: Name
    kind: AssetKind
    rated_kw: float = Field(gt=0, le=10**6)
    device: DeviceSettings
    meter: MeterSettings | None = None
    limits: OwnerLimits = OwnerLimits()

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        profile, limits = self.device.loaded_profile, self.owner_limits
        if profile.action is not _ACTIONS[self.kind]:
            raise ValueError(f"the profile {self.device.profile!r} cannot limit an asset of kind {self.kind.value!r}")
        if self.meter is None and isinstance(profile, RelayProfile):
            raise ValueError("a relay board measures nothing; add a `meter`")
        for key, most_h in (("max_call_h", limits.max_call_h), ("max_hours_per_day", limits.max_hours_per_day)):
            if limits.min_call_h is not None and most_h is not None and limits.min_call_h > most_h:
                raise ValueError(f"no call fits both min_call_h = {limits.min_call_h:g} and {key} = {most_h:g}")
        return self

    @property
    def owner_limits(self) -> OwnerLimits:
        """`limits`, with the defaults for this kind of asset."""
        if self.kind is AssetKind.HEAT_PUMP and self.limits.max_call_h is None:
            return self.limits.model_copy(update={"max_call_h": SG_READY_MAX_BLOCK_H})
        return self.limits


class AgentConfig(Settings):
    gateway: Name
    key_file: Path
    centre_public_key: str
    store: Path
    timezone: Annotated[str, AfterValidator(known_timezone)] = DEFAULT_TIMEZONE
    broker: BrokerSettings = BrokerSettings()
    clock: FastClock | None = None
    timing: Timing = Timing()
    assets: tuple[AssetSettings, ...]

    @field_validator("centre_public_key")
    @classmethod
    def _is_a_key(cls, text: str) -> str:
        parse_public_key(text)
        return text

    @field_validator("key_file", "store")
    @classmethod
    def _names_a_file(cls, path: Path) -> Path:
        if not path.name or "\0" in str(path):
            raise ValueError("this must be the path of a file")
        return path

    @field_validator("assets")
    @classmethod
    def _assets_are_distinct(cls, assets: tuple[AssetSettings, ...]) -> tuple[AssetSettings, ...]:
        if not 1 <= len(assets) <= MAX_ASSETS:
            raise ValueError(f"a gateway has from 1 to {MAX_ASSETS} assets, not {len(assets)}")
        for index, asset in enumerate(assets):
            for other in assets[:index]:
                if asset.name == other.name:
                    raise ValueError(f"two assets are named {asset.name!r}; rename one")
                if set(asset.device.outputs) & set(other.device.outputs):
                    raise ValueError(f"{other.name!r} and {asset.name!r} switch the same output; check unit and coils")
        return assets


def load_config(path: Path) -> AgentConfig:
    """With its paths made relative to the file. Raises `InputError`."""
    config = read_settings(path, AgentConfig)
    return config.model_copy(update={"key_file": path.parent / config.key_file, "store": path.parent / config.store})
