"""Counts for the metrics, and a log that no flood can fill."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable

logger = logging.getLogger(__name__)

_NAMES = (
    "messages_received",
    "messages_stored",
    "messages_rejected",
    "messages_dropped",
    "parts_ignored",
    "receipts_sent",
    "schedules_sent",
    "forecasts_sent",
    "handovers_sent",
    "orders_left_out",
    "gateways_barred",
    "connections",
)
_PERIOD_S = 60.0
_LINES_PER_SOURCE, _LINES = 10, 100


class Counters:
    def __init__(self, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        self._monotonic_s = monotonic_s
        self._lock = threading.Lock()
        self._counts = dict.fromkeys(_NAMES, 0)
        self._lines: Counter[str] = Counter()
        self._unlogged = 0
        self._period_ends_s = 0.0

    def count(self, name: str, more: int = 1) -> None:
        with self._lock:
            self._counts[name] += more

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def warn(self, source: str, text: str, *values: object, with_traceback: bool = False) -> None:
        with self._lock:
            if (now_s := self._monotonic_s()) >= self._period_ends_s:
                if self._unlogged:
                    logger.warning("%d more warnings about messages were left out of this log", self._unlogged)
                self._lines, self._unlogged, self._period_ends_s = Counter(), 0, now_s + _PERIOD_S
            if self._lines[source] >= _LINES_PER_SOURCE or self._lines.total() >= _LINES:
                self._unlogged += 1
                return
            self._lines[source] += 1
        logger.warning(text, *values, exc_info=with_traceback)
