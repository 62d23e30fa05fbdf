"""How the configuration names a device. Profiles come from the validation context `{"profiles": ...}`."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from edge_agent.devices.address import DeviceAddress, conflicts
from edge_agent.devices.contacts import Coil, RippleControl, SgReady, Wiring
from edge_agent.devices.profile import Profile, load_profiles
from edge_agent.devices.roles import Abilities
from protocol.faults import did_you_mean
from protocol.messages import Action

__all__ = ["DeviceAddress", "DeviceSettings", "MeterSettings", "ThermometerSettings", "conflicts"]

PULSE_REFRESH_S = 60.0
_SG_READY_COILS = (0, 1)
_NETWORK_KEYS, _SERIAL_KEYS = ("port",), ("baud", "parity", "stop_bits")
_RELAY_KEYS = ("coils", "sg_ready", "ripple_control", "timed_pulse")
_PLACE_KEYS = {"host", "port", "serial_port"}


class ProfiledAddress(DeviceAddress, ABC):
    _ROLE: ClassVar[str]

    profile: str
    _loaded: Profile = PrivateAttr()

    @staticmethod
    @abstractmethod
    def _suits(profile: Profile) -> bool:
        """Whether the profile can fill this role."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_profiles_defaults(cls, values: Any, info: ValidationInfo) -> Any:
        if not isinstance(values, dict) or not isinstance(name := values.get("profile"), str):
            return values
        is_serial = values.get("serial_port") is not None
        for key in _NETWORK_KEYS if is_serial else _SERIAL_KEYS:
            if key in values and values[key] != cls.model_fields[key].default:
                raise ValueError(f"`{key}` has no effect {'with' if is_serial else 'without'} `serial_port`; remove it")
        if (profile := _profiles(info.context).get(name)) is None:
            return values
        keys = ("unit", "timeout_s", *(_SERIAL_KEYS if is_serial else _NETWORK_KEYS))
        return {key: getattr(profile.link, key) for key in keys} | values

    @field_validator("profile")
    @classmethod
    def _is_known(cls, name: str, info: ValidationInfo) -> str:
        profiles = _profiles(info.context)
        known = [each for each, profile in profiles.items() if cls._suits(profile)]
        if name in known:
            return name
        choices = f"; use one of {', '.join(sorted(known))}"
        if name not in profiles:
            raise ValueError(f"there is no {cls._ROLE} profile {name!r}{did_you_mean(name, known) or choices}")
        if cls._ROLE == "device" and profiles[name].measures:
            raise ValueError(f"the profile {name!r} only measures; name it as `meter`, and a relay board as `device`")
        raise ValueError(f"{name!r} is not a {cls._ROLE} profile{choices}")

    def model_post_init(self, context: Any, /) -> None:
        self._loaded = _profiles(context)[self.profile]

    @property
    def loaded_profile(self) -> Profile:
        return self._loaded


class MeterSettings(ProfiledAddress):
    _ROLE = "meter"

    reversed: bool = False
    # Which of the meters in one SunSpec chain.
    position: int = Field(default=1, ge=1)

    @staticmethod
    def _suits(profile: Profile) -> bool:
        return profile.measures

    @model_validator(mode="after")
    def _has_positions(self) -> Self:
        sunspec = self.loaded_profile.sunspec
        if self.position != 1 and not (sunspec and sunspec.role == "meter"):
            raise ValueError("only a SunSpec meter has a `position`; remove it")
        return self


class ThermometerSettings(ProfiledAddress):
    _ROLE = "thermometer"

    @staticmethod
    def _suits(profile: Profile) -> bool:
        return profile.temperature_c is not None


class DeviceSettings(ProfiledAddress):
    """The device that the agent limits."""

    _ROLE = "device"

    # What 100 % means to an inverter that does not tell.
    inverter_kw: float | None = Field(default=None, gt=0, le=10**6)
    # A lasting cap that a SunSpec inverter does not show, and that an enabled limit would override.
    installer_cap_kw: float | None = Field(default=None, ge=0, le=10**6)
    coils: tuple[Coil, ...] | None = Field(default=None, min_length=1, max_length=2)
    sg_ready: SgReady | None = None
    ripple_control: RippleControl | None = None
    timed_pulse: bool = False

    @staticmethod
    def _suits(profile: Profile) -> bool:
        return profile.limits

    @model_validator(mode="after")
    def _inverter_keys_fit(self) -> Self:
        limit, sunspec = self.loaded_profile.limit, self.loaded_profile.sunspec
        is_sunspec_inverter = limit is None and sunspec is not None and sunspec.role == "inverter"
        if limit and limit.setpoint and limit.setpoint.unit == "percent":
            if limit.needs_inverter_kw and self.inverter_kw is None:
                raise ValueError(f"the profile {self.profile!r} cannot read the inverter's rating; add `inverter_kw`")
        elif self.inverter_kw and not is_sunspec_inverter:
            raise ValueError(f"the profile {self.profile!r} has no use for `inverter_kw`; remove it")
        if self.installer_cap_kw is not None and not is_sunspec_inverter:
            raise ValueError(f"the profile {self.profile!r} has no use for `installer_cap_kw`; remove it")
        return self

    @model_validator(mode="after")
    def _wiring_fits_the_board(self) -> Self:
        if (relay := self.loaded_profile.relay) is None:
            if key := next((key for key in _RELAY_KEYS if getattr(self, key)), None):
                raise ValueError(f"the profile {self.profile!r} has no coils; remove `{key}`")
            return self
        if self.ripple_control and (self.coils or self.sg_ready):
            raise ValueError("`ripple_control` names its own coils; remove `coils` and `sg_ready`")
        wiring = self.wiring(rated_w=1e6)
        if len(set(wiring.coils)) < len(wiring.coils) or max(wiring.coils) >= relay.coil_count:
            key = "the coils of `ripple_control`" if self.ripple_control else "`coils`"
            raise ValueError(f"{key} must be different numbers from 0 to {relay.coil_count - 1}")
        if self.sg_ready and len(wiring.coils) < max(*self.sg_ready.normal, *self.sg_ready.limited, 1):
            raise ValueError("`sg_ready` uses contact 2; add its coil to `coils`")
        if self.timed_pulse and relay.pulse_address is None:
            raise ValueError(f"the profile {self.profile!r} has no timed pulse; remove `timed_pulse`")
        if self.timed_pulse and any(wiring.normal):
            raise ValueError("a pulse ends with its relay open, so `timed_pulse` needs all open to be normal operation")
        return self

    @property
    def measures(self) -> bool:
        return self.loaded_profile.measures

    @property
    def outputs(self) -> frozenset[tuple[str, int, str]]:
        """What the agent writes to. No two assets may share one."""
        profile = self.loaded_profile
        if profile.relay:
            names = [f"coil {coil}" for coil in self.wiring(rated_w=1e6).coils]
        elif profile.limit:
            # Two ways to limit one machine would each undo the other, whatever their registers.
            names = [profile.limit.action.value, *(f"register {each.address}" for each in profile.limit.written)]
        else:
            names = ["storage" if self._is_battery else Action.CAP_FEED_IN.value]
        return frozenset((self.endpoint, self.unit, name) for name in names)

    def wiring(self, rated_w: float) -> Wiring:
        """Of a relay board."""
        if self.ripple_control:
            return self.ripple_control.wiring(rated_w)
        return (self.sg_ready or SgReady()).wiring(self.coils or _SG_READY_COILS)

    def abilities(self, rated_w: float) -> Abilities:
        profile = self.loaded_profile
        levels_w: tuple[int, ...] | None = None
        lowest_w, refresh_s = 0.0, profile.refresh_s
        base_w = self.inverter_kw * 1e3 if self.inverter_kw else rated_w
        actions: tuple[Action, ...] = (Action.CAP_FEED_IN,)
        if profile.relay:
            levels_w = tuple(sorted(self.wiring(rated_w).levels))
            lowest_w, refresh_s = levels_w[0], PULSE_REFRESH_S if self.timed_pulse else refresh_s
            actions = actions if self.ripple_control else (Action.CAP_CONSUMPTION,)
        elif profile.limit:
            actions = (profile.limit.action,)
            if setpoint := profile.limit.setpoint:
                lowest_w = setpoint.lowest * (base_w / 100 if setpoint.unit == "percent" else 1)
            else:
                levels_w = (0,)
        elif self._is_battery:
            actions = (Action.CAP_FEED_IN, Action.CAP_CONSUMPTION)
        elif profile.sunspec:
            lowest_w = profile.sunspec.lowest_percent * base_w / 100
        return Abilities(actions, levels_w, math.ceil(lowest_w), profile.reaction_s, refresh_s)

    def is_moved(self, other: "DeviceSettings") -> bool:
        """Whether `other` is this device at another host, port or serial port."""
        if all(getattr(self, key) == getattr(other, key) for key in _PLACE_KEYS):
            return False
        return self.model_dump(exclude=_PLACE_KEYS) == other.model_dump(exclude=_PLACE_KEYS)

    def freeze(self) -> str:
        """With the profile itself, so that a release does not depend on the profile's file."""
        profile = self.loaded_profile.model_dump(mode="json", exclude_defaults=True)
        return json.dumps(self.model_dump(mode="json") | {"loaded_profile": profile}, separators=(",", ":"))

    @classmethod
    def thaw(cls, text: str) -> Self:
        """Also reads plain settings, which name a shipped profile. Raises `ValueError`."""
        values = json.loads(text)
        if not isinstance(values, dict) or "loaded_profile" not in values:
            return cls.model_validate(values)
        profile = Profile.model_validate(values.pop("loaded_profile"))
        return cls.model_validate(values, context={"profiles": {str(values.get("profile")): profile}})

    @property
    def _is_battery(self) -> bool:
        sunspec = self.loaded_profile.sunspec
        return sunspec is not None and sunspec.role == "battery"


def _profiles(context: object) -> Mapping[str, Profile]:
    given: Mapping[str, Profile] | None = context.get("profiles") if isinstance(context, Mapping) else None
    return load_profiles() if given is None else given
