"""How well promises were kept."""

from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from protocol.day import STEP_H

# A smaller promise is kept by standby alone, and would flatter the figure.
LEAST_PROMISE_KW_PER_MEMBER = 0.1
# A share of fewer days says more about their weather than about the promises.
LEAST_SCORED_DAYS = 7


@dataclass(frozen=True)
class Kept:
    """Over the steps whose real power is known."""

    promised_steps: int = 0
    kept_steps: int = 0
    promised_kwh: float = 0.0
    real_kwh: float = 0.0
    missing_kwh: float = 0.0

    def __add__(self, other: "Kept") -> "Kept":
        return Kept(
            self.promised_steps + other.promised_steps,
            self.kept_steps + other.kept_steps,
            self.promised_kwh + other.promised_kwh,
            self.real_kwh + other.real_kwh,
            self.missing_kwh + other.missing_kwh,
        )

    @property
    def share(self) -> float | None:
        return self.kept_steps / self.promised_steps if self.promised_steps else None

    @property
    def sold_share(self) -> float | None:
        return self.promised_kwh / self.real_kwh if self.real_kwh else None


def kept_of(promised_kw: Floats, real_kw: Floats, members: Floats | int) -> Kept:
    """By step, as magnitudes; `real_kw` is NaN where it is not known."""
    is_promised = ~np.isnan(real_kw) & (promised_kw > LEAST_PROMISE_KW_PER_MEMBER * members)
    missing_kw = (promised_kw - real_kw)[is_promised]
    return Kept(
        int(is_promised.sum()),
        int((missing_kw <= 1e-6).sum()),
        float(promised_kw[is_promised].sum()) * STEP_H,
        float(np.nansum(real_kw)) * STEP_H,
        float(np.maximum(missing_kw, 0.0).sum()) * STEP_H,
    )


def is_clearly_below(days: list[Kept], confidence: float) -> bool:
    """Whether the kept share is lower than chance explains. Steps fail by the day, so the days are the sample."""
    steps = np.array([(day.promised_steps, day.kept_steps) for day in days if day.promised_steps], dtype=float)
    if len(steps) < LEAST_SCORED_DAYS:
        return False
    promised, kept = steps.T
    share = kept.sum() / promised.sum()
    standard_error = np.sqrt(((kept - share * promised) ** 2).sum()) / promised.sum()
    return bool(share < confidence - min(2 * standard_error, 0.05))
