"""How the configuration names a device."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from edge_agent.devices.profile import LimiterProfile, MeterProfile, RelayProfile, profiles
from protocol.faults import did_you_mean
from protocol.settings import Settings


class Address(Settings):
    host: str = Field(min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)

    @field_validator("host")
    @classmethod
    def _can_be_looked_up(cls, host: str) -> str:
        try:
            host.encode("idna")
        except UnicodeError:
            raise ValueError(f"{host!r} is not a host name or an IP address") from None
        return host


class MeterSettings(Address):
    profile: str

    @field_validator("profile")
    @classmethod
    def _is_a_meter(cls, name: str) -> str:
        return _one_of(name, "meter", [name for name, found in profiles().items() if isinstance(found, MeterProfile)])

    @property
    def loaded_profile(self) -> MeterProfile:
        profile = profiles()[self.profile]
        assert isinstance(profile, MeterProfile)
        return profile


class DeviceSettings(Address):
    """The device that the agent limits."""

    profile: str
    coils: tuple[int, int] | None = None

    @field_validator("profile")
    @classmethod
    def _can_limit(cls, name: str) -> str:
        known = [name for name, found in profiles().items() if isinstance(found, LimiterProfile)]
        return _one_of(name, "device", known)

    @model_validator(mode="after")
    def _coils_fit_the_board(self) -> Self:
        if self.coils is None:
            return self
        profile = self.loaded_profile
        if not isinstance(profile, RelayProfile):
            raise ValueError(f"the profile {self.profile!r} has no coils; remove `coils`")
        if self.coils[0] == self.coils[1] or not all(0 <= coil <= profile.highest_coil for coil in self.coils):
            raise ValueError(f"`coils` must be two different numbers from 0 to {profile.highest_coil}")
        return self

    @property
    def loaded_profile(self) -> LimiterProfile:
        profile = profiles()[self.profile]
        assert isinstance(profile, LimiterProfile)
        return profile

    @property
    def outputs(self) -> tuple[tuple[str, int, int, int | None], ...]:
        """What the agent writes to, as host, port, unit and coil. No two assets may share one."""
        profile = self.loaded_profile
        coils = (self.coils or profile.coils) if isinstance(profile, RelayProfile) else (None,)
        return tuple((self.host, self.port, self.unit, coil) for coil in coils)


def _one_of(name: str, role: str, known: list[str]) -> str:
    if name not in known:
        fix = did_you_mean(name, known) or f"; use one of {', '.join(sorted(known))}"
        raise ValueError(f"there is no {role} profile {name!r}{fix}")
    return name
