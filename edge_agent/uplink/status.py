"""Tells the centre what the assets can do now. It needs no disk, so it can also tell of a broken one."""

import math
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from edge_agent.schedule.timekeeping import Timekeeper
from protocol.messages import AssetStatus, Hindrance, Receipt, Status

_HEARTBEAT_S = 6 * 3600.0
_LONGEST_WAIT_S = 900.0
_LIFE = timedelta(days=1)
# A flapping device must not use up a metered uplink: after a burst, a change goes out once a quarter hour.
_BURST, _REFILL_S = 20, 900.0
# A gateway that does not know the time must still be heard, since the answer is how it learns it.
_EARLIEST, _LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2999, 1, 1, tzinfo=UTC)


class StatusSender:
    def __init__(
        self,
        gateway: str,
        assets: Callable[[], tuple[AssetStatus, ...]],
        send: Callable[[Status], bool],
        time: Timekeeper,
        resend_interval_s: float,
    ) -> None:
        self._gateway = gateway
        self._assets = assets
        self._send = send
        self._time = time
        self._first_wait_s = self._wait_s = resend_interval_s
        self._lock = threading.Lock()
        self._said: object = None
        self._due_at_s = self._budget_spent_until_s = -math.inf
        self._asked: tuple[str, float] | None = None
        self.heard = threading.Event()

    def tick(self) -> None:
        with self._lock:
            assets, now_s = self._assets(), self._time.monotonic_s()
            gist = [(_gist(each.unavailable), _gist(each.shortfall)) for each in assets]
            if gist != self._said and self._budget_spent_until_s <= now_s + _BURST * _REFILL_S:
                self._budget_spent_until_s = max(self._budget_spent_until_s, now_s) + _REFILL_S
                self._wait_s = self._first_wait_s
            elif now_s < self._due_at_s:
                return
            # Always under a new id, so that its receipt cannot be an old one.
            status = self._status(assets)
            self._said, self._asked, self._due_at_s = gist, (status.id, now_s), now_s + self._wait_s
            self._wait_s = max(min(2 * self._wait_s, _LONGEST_WAIT_S), self._first_wait_s)
            self.heard.clear()
        self._send(status)

    def hurry(self) -> None:
        """Has the next tick send, whatever the budget."""
        with self._lock:
            self._due_at_s, self._wait_s = -math.inf, self._first_wait_s
            self.heard.clear()

    def reconnected(self) -> None:
        if not self.heard.is_set():
            self.hurry()

    def receipted(self, receipt: Receipt) -> None:
        with self._lock:
            if self._asked is None or self._asked[0] not in receipt.message_ids:
                return
            asked_at_s, self._asked = self._asked[1], None
            self._time.heard_centre(receipt.issued_at, asked_at_s)
            if self._due_at_s > -math.inf:
                if not self._time.doubt:
                    self._due_at_s, self._wait_s = asked_at_s + _HEARTBEAT_S, self._first_wait_s
                self.heard.set()

    def _status(self, assets: tuple[AssetStatus, ...]) -> Status:
        now = min(max(self._time.now(), _EARLIEST), _LATEST)
        expires_at = _LATEST if self._time.doubt else now + _LIFE
        return Status(gateway=self._gateway, issued_at=now, expires_at=expires_at, assets=assets)


def _gist(hindrance: Hindrance | None) -> object:
    # The detail holds measured values, which always change.
    return hindrance and (hindrance.cause, hindrance.until and hindrance.until.replace(second=0, microsecond=0))
