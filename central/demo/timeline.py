"""When things happen on the demo's clock, and how long that takes in real time."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

from central.demo.village import DAY
from protocol.clock import FastClock, Pace

BASELINE_HOUR = 9


def _at(days: int, hour: float) -> datetime:
    return DAY.shifted(days).start + timedelta(hours=hour)


BASELINES_DUE = _at(-1, BASELINE_HOUR)
NOON = _at(0, 10)
EVENING = _at(0, 17.25)
END = DAY.end + timedelta(minutes=15)

# The start of each stretch, and its real seconds. The clock is slowest where devices are switched, so that a
# busy machine's delay is a small part of a quarter hour.
_STRETCHES = (
    (_at(-2, BASELINE_HOUR - 3), 3.0),  # the agents connect
    (_at(-2, BASELINE_HOUR), 14.0),  # they learn a day
    (BASELINES_DUE, 15.0),  # the market clears
    (NOON, 12.0),
    (_at(0, 15), 1.5),
    (EVENING, 11.0),
    (_at(0, 21.5), 2.0),
    (END, 0.0),
)


def start_clock() -> FastClock:
    paces = [
        Pace(start=start, speed=(end - start).total_seconds() / real_s)
        for (start, real_s), (end, _) in pairwise(_STRETCHES)
    ]
    # Slow from here on, so that late reports do not expire.
    return FastClock(real_start=datetime.now(UTC), paces=(*paces, Pace(start=END, speed=300)))
