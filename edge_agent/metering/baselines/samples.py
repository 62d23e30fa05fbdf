"""The history that shows an asset left to itself, by time of day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edge_agent.kinds.baseline_model import BaselineModel
from edge_agent.store.history import StepRecord
from protocol.day import STEP, DeliveryDay
from protocol.messages import Quality

LOOK_BACK = timedelta(days=14)
SLOTS = 96

_CATCH_UP_PER_BLOCK = 2
_MIN_CATCH_UP = timedelta(hours=1)
_MAX_CATCH_UP = timedelta(hours=6)
_TRUST_IN_PARTIAL = 0.25


class Sample(NamedTuple):
    start: datetime
    power_w: int
    trust: float


def slot_of(start: datetime, day: DeliveryDay, baseline_model: BaselineModel) -> int:
    """The quarter hour on the clock that the asset follows. Two steps share one when the clocks go back."""
    shown = start.astimezone(ZoneInfo(day.timezone) if baseline_model.follows_local_time else UTC)
    return shown.hour * 4 + shown.minute // 15


def undisturbed(
    history: Iterable[StepRecord], day: DeliveryDay, baseline_model: BaselineModel
) -> dict[int, list[Sample]]:
    """By slot, oldest first."""
    samples = defaultdict(list)
    for record in _outside_calls(history, baseline_model):
        if record.mean_power_w is not None and day.start - LOOK_BACK <= record.start < day.start:
            trust = 1.0 if record.quality is Quality.GOOD else _TRUST_IN_PARTIAL
            samples[slot_of(record.start, day, baseline_model)].append(Sample(record.start, record.mean_power_w, trust))
    return dict(samples)


def _outside_calls(history: Iterable[StepRecord], baseline_model: BaselineModel) -> Iterator[StepRecord]:
    block = timedelta()
    settled_at = datetime.min.replace(tzinfo=UTC)
    for record in history:
        if record.start >= settled_at and not record.called:
            block = timedelta()
            yield record
        elif record.called and baseline_model.catches_up:
            # A block during the catch-up adds to what the house has still to make up.
            block += STEP
            settled_at = record.start + STEP + min(max(_CATCH_UP_PER_BLOCK * block, _MIN_CATCH_UP), _MAX_CATCH_UP)
