"""A device's lifetime energy counter, which may read 0 on waking, start anew or jump."""

# Of the rating. A meter may see a backup heater too, and a counter moves in steps.
_PLAUSIBLE_FACTOR = 3.0
_STEP_WH = 100.0


class EnergyCounter:
    def __init__(self, rated_w: float) -> None:
        self._rated_w = rated_w
        self._last: tuple[float, float] | None = None

    def mean_power_w(self, energy_wh: float | None, at_s: float) -> tuple[float, float] | None:
        """The mean power since the last believable reading, and that reading's time."""
        if not energy_wh:
            return None
        last, self._last = self._last, (energy_wh, at_s)
        if last is None or at_s <= last[1]:
            return None
        change_wh, passed_h = energy_wh - last[0], (at_s - last[1]) / 3600
        if abs(change_wh) > _PLAUSIBLE_FACTOR * self._rated_w * passed_h + _STEP_WH:
            return None
        return change_wh / passed_h, last[1]
