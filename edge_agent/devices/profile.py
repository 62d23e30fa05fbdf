"""The shipped device profiles. A profile names its driver and gives that driver's data."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from protocol.messages import Action
from protocol.settings import Settings


class SunSpecProfile(Settings):
    driver: Literal["sunspec"]
    unreadable_limit_makers: tuple[str, ...] = ()

    @property
    def action(self) -> Action:
        return Action.CAP_FEED_IN

    def can_hold(self, limit_w: int) -> bool:
        return limit_w >= 0


class RelayProfile(Settings):
    driver: Literal["relay"]
    highest_coil: int
    coils: tuple[int, int]
    normal: tuple[bool, bool]
    blocked: tuple[bool, bool]

    @property
    def action(self) -> Action:
        return Action.CAP_CONSUMPTION

    def can_hold(self, limit_w: int) -> bool:
        return limit_w == 0


class Register(Settings):
    """Where a value lies. Its high word comes first."""

    table: Literal["holding", "input"]
    address: int = Field(ge=0, le=0xFFFE)
    type: Literal["float32"]


class MeterProfile(Settings):
    driver: Literal["meter"]
    consumption_w: Register


LimiterProfile = SunSpecProfile | RelayProfile
Profile = LimiterProfile | MeterProfile


@cache
def profiles() -> Mapping[str, Profile]:
    """By name, which is the file's name without `.toml`."""
    adapter: TypeAdapter[Profile] = TypeAdapter(Annotated[Profile, Field(discriminator="driver")])
    return {
        file.name.removesuffix(".toml"): adapter.validate_python(tomllib.loads(file.read_text("utf-8")))
        for file in (files("edge_agent.devices") / "profiles").iterdir()
        if file.name.endswith(".toml")
    }
