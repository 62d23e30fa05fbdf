"""The study's loads and generators: what each does on the two days, and how far it can move."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

import numpy as np

from central.assets.units import DOWN, UP, Floats

_INDUSTRY_SHARE = 0.25


class StudyScenario(StrEnum):
    HIGH_LOAD = "HL"
    HIGH_FEED_IN = "HG"

    @property
    def label(self) -> str:
        return "high load" if self is StudyScenario.HIGH_LOAD else "high feed-in"


class UnitKind(Enum):
    PV = auto()
    WIND = auto()
    CHP = auto()
    HOUSEHOLD = auto()
    HEAT_PUMP = auto()
    INDUSTRY = auto()

    @property
    def generates(self) -> bool:
        return self in (UnitKind.PV, UnitKind.WIND, UnitKind.CHP)


@dataclass(frozen=True, eq=False)
class StudyUnit:
    """Powers are magnitudes; `kw` runs over the steps."""

    name: str
    node: str
    kind: UnitKind
    rated_kw: float
    kw: Floats

    def flexible_kw(self) -> dict[int, Floats]:
        """By the sign of the change in feed-in."""
        less_kw, more_kw = self.kw, np.maximum(self.rated_kw - self.kw, 0)
        match self.kind:
            case UnitKind.PV | UnitKind.WIND:
                return {DOWN: less_kw}
            case UnitKind.CHP:
                return {DOWN: less_kw, UP: more_kw}
            case UnitKind.HEAT_PUMP:
                return {UP: less_kw, DOWN: more_kw}
            case UnitKind.INDUSTRY:
                return {UP: _INDUSTRY_SHARE * self.kw, DOWN: np.minimum(_INDUSTRY_SHARE * self.kw, more_kw)}
            case UnitKind.HOUSEHOLD:
                return {}


def daily_shape(kind: UnitKind, scenario: StudyScenario, hours: Floats, random: np.random.Generator) -> Floats:
    """One unit's share of its rated power, on a cold and dark working day or on a warm and sunny Sunday."""
    is_cold = scenario is StudyScenario.HIGH_LOAD
    shifted = hours - random.normal(0, 0.4)

    def hump(hour: float, width_h: float) -> Floats:
        return np.exp(-(((shifted - hour) / width_h) ** 2) / 2)

    if kind.generates and is_cold:
        return np.zeros(len(hours))
    match kind:
        case UnitKind.PV:
            # Roofs face from south-east to south-west.
            sun = np.cos(np.pi / 2 * ((hours - 13.25 - random.uniform(-1.2, 1.2)) / 7).clip(-1, 1))
            return np.asarray(random.uniform(0.7, 0.9) * sun.round(9) ** 1.5)
        case UnitKind.CHP:
            return np.full(len(hours), 0.9)
        case UnitKind.WIND:
            share, spread = 0.6 + 0.3 * hump(15, 4), 0.05
        case UnitKind.HOUSEHOLD:
            share, spread = 0.25 + 0.35 * hump(7.5, 1.2) + 0.4 * hump(12.5, 2.2) + 0.72 * hump(19, 2), 0.04
            share = share if is_cold else 0.55 * share
        case UnitKind.HEAT_PUMP:
            share, spread = 0.55 + 0.3 * hump(6.5, 2) + 0.2 * hump(19, 2.5) if is_cold else 0.1 * hump(7, 3), 0.15
        case UnitKind.INDUSTRY:
            at_work = (np.tanh(shifted - random.uniform(5.5, 8)) - np.tanh(shifted - random.uniform(15.5, 21))) / 2
            share, spread = 0.25 + 0.62 * at_work * is_cold, 0.06
    return np.asarray((share * random.normal(1, spread, len(hours))).clip(0, 1))
