"""What the assets did when nobody limited them, and the weather that they did it in."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from protocol.day import STEP

# Weeks of readings of thousands of assets are large, and no meter has more than seven digits.
Singles = NDArray[np.float32]
# For this long after a limit, a device's power is not what it would have been without one.
_CATCH_UP_STEPS = 8


@dataclass(frozen=True, eq=False)
class WeatherHistory:
    """By quarter hour from `start`; NaN where it is not known. For days to come it is the forecast."""

    start: datetime
    temperature_c: Singles
    global_horizontal_w_m2: Singles


@dataclass(frozen=True, eq=False)
class History:
    """The arrays are by asset and quarter hour from `start`."""

    start: datetime
    assets: tuple[str, ...]
    # Signed; NaN for a gap, and for a step that a call has changed.
    power_kw: Singles
    # By how many steps a reading outlasts this step, as an hourly one does its first three quarter hours.
    outlasting_steps: NDArray[np.uint8]
    weather: WeatherHistory | None = None

    @property
    def end(self) -> datetime:
        return self.start + int(self.power_kw.shape[1]) * STEP


def without_limited_steps(power_kw: Singles, is_limited: NDArray[np.bool_]) -> Singles:
    """Blanks them and the steps of catching up after them. The last axis is the steps."""
    is_changed = is_limited.copy()
    for later in range(1, _CATCH_UP_STEPS + 1):
        is_changed[..., later:] |= is_limited[..., :-later]
    return np.where(is_changed, np.float32(np.nan), power_kw)
