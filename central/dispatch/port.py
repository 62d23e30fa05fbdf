"""What the daily cycle needs of a link to the gateways, and such a link without a broker."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Protocol

from central.dispatch.counters import Counters
from central.dispatch.scheduling import Scheduler
from central.market.result import AssetCall
from central.store import Store
from protocol.clock import Clock
from protocol.day import DeliveryDay
from protocol.messages import Acknowledgement, Call, Decision, Schedule

Series = Sequence[float | None]


class Dispatch(Protocol):
    @property
    def connected_since(self) -> datetime | None:
        """Gateways count as silent only for the time since then."""

    def dispatch(self, day: DeliveryDay, orders: Iterable[AssetCall]) -> list[Schedule]:
        """Makes `orders` the day's only calls, and returns the schedules that this changed."""

    def send_forecast(self, start: datetime, temperature_c: Series, irradiance_w_m2: Series) -> None: ...


class InProcessDispatch:
    """Stores the same schedules, and at once each gateway's answer. `refusal` gives the reason to refuse a call."""

    connected_since = None

    def __init__(self, store: Store, clock: Clock, refusal: Callable[[Call], str | None] = lambda _: None) -> None:
        self._store, self._clock, self._refusal = store, clock, refusal
        self._scheduler = Scheduler(store, clock, Counters(), lambda _: None)

    def dispatch(self, day: DeliveryDay, orders: Iterable[AssetCall]) -> list[Schedule]:
        for schedule in (changed := self._scheduler.schedule(day, orders)):
            reasons = {call.id: self._refusal(call) for call in schedule.calls}
            answer = Acknowledgement(
                gateway=schedule.gateway,
                issued_at=self._clock.now(),
                expires_at=schedule.expires_at,
                schedule_version=schedule.version,
                decisions=tuple(Decision(call_id=key, accepted=not why, reason=why) for key, why in reasons.items()),
            )
            self._store.schedules.acknowledge(answer)
        return changed

    def send_forecast(self, start: datetime, temperature_c: Series, irradiance_w_m2: Series) -> None:
        """Nobody is there to learn a baseline from it."""
