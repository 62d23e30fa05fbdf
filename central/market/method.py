"""The ways of clearing a day-ahead case. The commands read them at start, so this imports no numerics."""

from enum import StrEnum


class Method(StrEnum):
    # Each value names the module in `central.clearing.mechanisms` that holds the mechanism.
    MILP = "milp"
    MOL = "mol"
    WMOL = "wmol"
