"""What a seed decides about a house, its heat pump and the people in it.

The ranges are fitted so that a fleet has the statistics of measured ones; docs/reference/simulator.md compares them.
"""

import random
from collections import defaultdict
from dataclasses import dataclass
from typing import Self

from edge_agent.simulator.settings import HeatPumpSettings

# A household's hot water grows with its pump's rating, and is as drawn below at this one.
_USUAL_RATING_KW = 4.0
_WEEKEND_LATER_H = 1.5


@dataclass(frozen=True)
class Pump:
    """The backup heater joins in below `backup_below_c`, once the compressor has run flat out for `backup_after_h`."""

    is_air_source: bool
    least_share: float
    standby_w: float
    hysteresis_k: float
    # How long the compressor takes to warm the heating water through the hysteresis, if the rooms take nothing.
    swing_h: float
    defrost_h: float
    backup_w: float
    backup_below_c: float
    backup_after_h: float

    @classmethod
    def drawn(cls, settings: HeatPumpSettings) -> Self:
        chance = random.Random(f"pump {settings.own_seed}")
        # Drawn whatever the settings say, so that setting one thing changes no other.
        is_air_source, has_backup, is_eager = (chance.random() < share for share in (0.65, 0.55, 0.35))
        backup_kw = has_backup * settings.rated_kw * chance.uniform(1.0, 1.7)
        return cls(
            is_air_source=is_air_source if settings.source is None else settings.source == "air",
            least_share=chance.uniform(0.45, 0.7) if chance.random() < 0.3 else 1.0,
            standby_w=min(
                chance.uniform(8, 14) if chance.random() < 0.3 else chance.uniform(40, 90), 50 * settings.rated_kw
            ),
            hysteresis_k=chance.uniform(3, 6),
            swing_h=min(max(0.27 * chance.lognormvariate(0, 0.5), 0.12), 1.0),
            defrost_h=chance.uniform(4, 10) / 60,
            backup_w=1000 * (backup_kw if settings.backup_kw is None else settings.backup_kw),
            backup_below_c=chance.uniform(6, 12) if is_eager else chance.uniform(-2, 4),
            backup_after_h=chance.uniform(0.1, 0.4) if is_eager else chance.uniform(1.0, 2.0),
        )


@dataclass(frozen=True)
class Building:
    # The share of the time that the compressor must run at 0 °C. With the rating it gives the size of the house.
    duty_at_freezing: float
    water_above_room_k: float
    cooling_time_h: float
    heating_limit_c: float
    # The frost that 1,000 W/m² of sun on the south side makes up for.
    sun_gain_k: float
    # How much warmer the controller makes the water for each kelvin that the rooms lack.
    room_influence: float

    @classmethod
    def drawn(cls, settings: HeatPumpSettings) -> Self:
        chance = random.Random(f"building {settings.own_seed}")
        return cls(
            duty_at_freezing=chance.uniform(0.22, 0.6),
            water_above_room_k=chance.uniform(9, 20),
            cooling_time_h=chance.uniform(35, 90),
            heating_limit_c=chance.uniform(13, 16.5),
            sun_gain_k=chance.uniform(5, 16),
            room_influence=chance.uniform(1.5, 4),
        )


@dataclass(frozen=True)
class Habits:
    """The hours are of the solar day. Hot water is counted as heat."""

    comfort_c: float
    setback_k: float
    rising_hour: float
    bed_hour: float
    hot_water_wh: float
    # The tank is heated again once it lacks this much.
    reheat_wh: float

    @classmethod
    def drawn(cls, settings: HeatPumpSettings) -> Self:
        chance, size = random.Random(f"habits {settings.own_seed}"), settings.rated_kw / _USUAL_RATING_KW
        return cls(
            comfort_c=chance.uniform(20, 22.5),
            setback_k=max(chance.uniform(-1, 1.2), 0),
            rising_hour=chance.uniform(5, 7.5),
            bed_hour=chance.uniform(21, 23.5),
            hot_water_wh=size * chance.uniform(500, 7000),
            reheat_wh=size * chance.uniform(2000, 4500),
        )

    def setpoint_c(self, hour: float) -> float:
        """The heating starts two hours before anyone is up."""
        return self.comfort_c - (0 if self.rising_hour - 2 <= hour < self.bed_hour else self.setback_k)

    def draws_wh(self, chance: random.Random, parts: int, *, is_weekend: bool) -> dict[int, float]:
        """One day's hot water, by which of the day's equal `parts` it is drawn in."""
        morning_hour = self.rising_hour + 0.5 + is_weekend * _WEEKEND_LATER_H
        draws_wh: dict[int, float] = defaultdict(float)
        for hour, spread_h, share in ((morning_hour, 0.6, 0.35), (13, 2.5, 0.2), (self.bed_hour - 2, 1.3, 0.45)):
            for _ in range(2):
                part = int(chance.gauss(hour, spread_h) / 24 * parts) % parts
                draws_wh[part] += self.hot_water_wh * share / 2 * chance.expovariate(1)
        return draws_wh
