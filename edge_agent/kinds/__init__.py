"""The kinds of assets that a gateway controls. All that differs between them is in each kind's own file."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from importlib import import_module

from edge_agent.kinds.baseline_model import BaselineModel
from protocol.messages import Action


@dataclass(frozen=True)
class ControlRules:
    actions: frozenset[Action]
    baseline_model: BaselineModel
    # The longest call, unless the owner sets one.
    max_call_h: float | None = None
    # A block that is found at the start, with no record of it, is ended.
    ends_unknown_block: bool = False


class AssetKind(StrEnum):
    # Each value names the module in here that holds the kind's `RULES`.
    HEAT_PUMP = "heat_pump"
    PV = "pv"
    BATTERY = "battery"

    @cached_property
    def rules(self) -> ControlRules:
        rules: ControlRules = import_module(f"{__name__}.{self}").RULES
        return rules
