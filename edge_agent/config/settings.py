"""The agent's configuration file."""

import math
from dataclasses import replace
from datetime import time
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from edge_agent.config.limits import OwnerLimits
from edge_agent.devices.profile import load_profiles
from edge_agent.devices.roles import Abilities
from edge_agent.devices.settings import DeviceSettings, MeterSettings, ThermometerSettings, conflicts
from edge_agent.kinds import AssetKind
from protocol.clock import FastClock
from protocol.day import DEFAULT_TIMEZONE, STEP, STEP_H, known_timezone
from protocol.keys import parse_public_key
from protocol.link import BrokerSettings
from protocol.messages import Name
from protocol.quiet_hours import longest_free_h
from protocol.settings import LocalTime, Settings, read_settings

# Keeps a day's baselines within one message.
MAX_ASSETS = 100


class Timing(Settings):
    control_interval_s: float = Field(default=5, ge=0.01, le=STEP.total_seconds())
    sample_interval_s: float = Field(default=10, ge=0.01, le=STEP.total_seconds())
    resend_interval_s: float = Field(default=60, ge=0.01)
    baseline_time: LocalTime = time(10)
    stagger_s: float = Field(default=60, ge=0, le=300)
    trust_system_clock: bool = False


class AssetSettings(Settings):
    name: Name
    kind: AssetKind
    rated_kw: float = Field(gt=0, le=10**6)
    device: DeviceSettings
    meter: MeterSettings | None = None
    thermometer: ThermometerSettings | None = None
    limits: OwnerLimits = OwnerLimits()

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        profile, abilities = self.device.profile, self.device.abilities(self.rated_w)
        if not self.kind.rules.actions <= set(abilities.actions):
            raise ValueError(
                f"the profile {profile!r} cannot limit an asset of kind {self.kind.value!r}; change `kind` or `device`"
            )
        if self.meter is None and not self.device.measures:
            raise ValueError(f"the profile {profile!r} measures nothing; add a `meter`")
        if self.limits.min_temperature_c is not None and self.thermometer is None:
            raise ValueError("min_temperature_c needs a sensor; add a `thermometer`, or remove the limit")
        return self

    @model_validator(mode="after")
    def _limits_leave_some_call(self) -> Self:
        limits, free_h = self.owner_limits, longest_free_h(self.limits.quiet_hours)
        if not free_h:
            raise ValueError("quiet_hours cover the whole day; shorten them")
        shortest = ("a quarter hour", STEP_H)
        if limits.min_call_h and limits.min_call_h > STEP_H:
            shortest = (f"min_call_h = {limits.min_call_h:g}", math.ceil(limits.min_call_h / STEP_H) * STEP_H)
        for key, most_h in (("max_call_h", limits.max_call_h), ("max_hours_per_day", limits.max_hours_per_day)):
            if most_h is not None and shortest[1] > most_h:
                raise ValueError(f"no call fits both {shortest[0]} and {key} = {most_h:g}; raise {key}")
        if shortest[1] > free_h:
            raise ValueError(f"no call of {shortest[0]} fits between the quiet_hours; shorten one of them")
        if limits.floor_kw >= self.rated_kw:
            raise ValueError(f"floor_kw = {limits.floor_kw:g} is not below rated_kw, so no call could help; lower it")
        if self.abilities.levels_w == ():
            raise ValueError(
                f"every level of the device is below floor_kw = {limits.floor_kw:g}; "
                "remove the floor, or use a device that can be limited in power"
            )
        return self

    @property
    def rated_w(self) -> float:
        return 1000 * self.rated_kw

    @property
    def floor_w(self) -> int:
        return round(1000 * self.limits.floor_kw)

    @cached_property
    def abilities(self) -> Abilities:
        """The device's, as far as this kind of asset and the owner's floor leave them."""
        own = self.device.abilities(self.rated_w)
        levels_w = None if own.levels_w is None else tuple(level for level in own.levels_w if level >= self.floor_w)
        actions = tuple(action for action in own.actions if action in self.kind.rules.actions)
        lowest_w = min(levels_w) if levels_w else max(own.lowest_w, self.floor_w)
        return replace(own, actions=actions, levels_w=levels_w, lowest_w=lowest_w)

    @property
    def owner_limits(self) -> OwnerLimits:
        """`limits`, with the defaults for this kind of asset."""
        if self.limits.max_call_h is None and self.kind.rules.max_call_h:
            return self.limits.model_copy(update={"max_call_h": self.kind.rules.max_call_h})
        return self.limits


class AgentConfig(Settings):
    gateway: Name
    key_file: Path
    centre_public_key: str | None = None
    store: Path
    profiles: Path | None = None
    timezone: Annotated[str, AfterValidator(known_timezone)] = DEFAULT_TIMEZONE
    broker: BrokerSettings = BrokerSettings()
    clock: FastClock | None = None
    timing: Timing = Timing()
    assets: tuple[AssetSettings, ...]

    @field_validator("profiles")
    @classmethod
    def _adds_profiles(cls, folder: Path | None, info: ValidationInfo) -> Path | None:
        # Fields are validated in order, so the assets find these in the context.
        if folder is not None and info.context is not None:
            if not (folder := info.context["folder"] / folder).is_dir():
                raise ValueError(f"there is no folder {str(folder)!r}; create it or correct the path")
            info.context["profiles"] = load_profiles(folder)
        return folder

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
                if asset.device.outputs & other.device.outputs:
                    raise ValueError(f"{other.name!r} and {asset.name!r} switch the same output; check unit and coils")
        addresses = [part for asset in assets for part in (asset.device, asset.meter, asset.thermometer) if part]
        if conflict := next(conflicts(addresses), None):
            raise ValueError(conflict)
        return assets


def load_config(path: Path) -> AgentConfig:
    """With its paths made relative to the file. Raises `InputError`."""
    folder = path.parent
    config = read_settings(path, AgentConfig, {"folder": folder, "profiles": load_profiles()})
    paths = {"key_file": folder / config.key_file, "store": folder / config.store}
    return config.model_copy(update=paths | {"broker": config.broker.relative_to(folder)})
