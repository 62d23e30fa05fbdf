"""The kinds of contracted assets. All that differs between them is in each kind's own file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from central.assets.units import Floats
from central.assets.weather import Weather
from protocol.day import DeliveryDay
from protocol.messages import Action

if TYPE_CHECKING:
    from central.assets.asset import Asset


@dataclass(frozen=True)
class KindRules:
    # As it is written within a sentence, for one asset.
    noun: str
    action: Action
    # The shares of the rating to which it can be capped, unless its contract names others.
    usual_caps_percent: tuple[float, ...]
    # By asset and step, signed: the power without a call, from the contract and the weather alone.
    forecast_kw: Callable[[Sequence["Asset"], Weather, DeliveryDay], Floats]
    # Sunshine drives it, and not cold or habit. It then needs a roof and irradiance, and may be silent at night.
    follows_sun: bool = False
    # Capping it curtails renewable generation. Its offers' levels are caps, and `pv_confidence` applies.
    is_renewable: bool = False

    @property
    def power_sign(self) -> int:
        """That of its power without a call. Its relief has the other."""
        return 1 if self.action is Action.CAP_FEED_IN else -1


class AssetKind(StrEnum):
    # Each value names the module beside this one that holds the kind's `RULES`.
    HEAT_PUMP = "heat_pump"
    PV = "pv"

    @cached_property
    def rules(self) -> KindRules:
        rules: KindRules = import_module(f"{__package__}.{self}").RULES
        return rules
