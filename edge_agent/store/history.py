"""What the agent remembers of each quarter hour."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from protocol.messages import Quality

KEPT_FOR = timedelta(days=35)


@dataclass(frozen=True)
class StepRecord:
    start: datetime
    mean_power_w: int | None
    quality: Quality
    # A call or a limit stood during some of the step.
    called: bool
