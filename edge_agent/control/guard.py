"""Has the last word on what may stand at a device. It goes by the blocks that really happened, not by the plan."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from edge_agent.config.limits import CallSpan, breach, latest_end, pause_end
from edge_agent.config.settings import AgentConfig, AssetSettings
from edge_agent.devices.roles import Cap
from edge_agent.schedule.admission import unfit
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Target, Timetable
from edge_agent.store.database import GatewayStore
from edge_agent.store.safety_state import Hold, SafetyState
from protocol.messages import Cause, Hindrance

# A release starts this long before a limit is reached, which leaves time for the write.
LEAD = timedelta(seconds=5)
_SHORTEST_BLOCK = timedelta(minutes=1)
_REST_AFTER_LOSS = timedelta(hours=25)
_WARM_AGAIN_K = 0.5
_SERVED_KEPT = 50


@dataclass(frozen=True)
class LimitRequest:
    cap: Cap
    until: datetime
    call_end: datetime


@dataclass(frozen=True)
class ControlDecision:
    """Without an order nothing may stand. `shortfall` says why a running call gets none."""

    order: LimitRequest | None = None
    shortfall: Hindrance | None = None
    review_at: datetime | None = None


class Guard:
    def __init__(
        self,
        config: AgentConfig,
        asset: AssetSettings,
        timetable: Timetable,
        ledger: SafetyState,
        store: GatewayStore,
        time: Timekeeper,
        temperature_c: Callable[[], float | None],
    ) -> None:
        self._asset = asset
        self._limits = asset.owner_limits
        self._timezone = config.timezone
        self._timetable = timetable
        self._ledger = ledger
        self._store = store
        self._time = time
        self._temperature_c = temperature_c
        self._is_cold = False
        self._block_offset_s = time.offset_s
        self._block_end = time.now()
        # By a call's end, the time up to which it was carried out.
        self._served: dict[datetime, datetime] = {}
        self._stagger = timedelta(seconds=config.timing.stagger_s)
        # Fixed by the names, so that a fleet spreads out evenly and a restart changes nothing.
        digest = hashlib.sha256(f"{config.gateway}\n{asset.name}".encode()).digest()
        self._offset = self._stagger * (int.from_bytes(digest[:4]) / 2**32)

    def opted_out(self) -> Hindrance | None:
        for each in self._ledger.entries.opt_outs:
            if each.asset == self._asset.name:
                until = None if each.lasts_s is None else self._time.time_of(each.since) + timedelta(0, each.lasts_s)
                if until is None or self._time.now() < until:
                    until = None if self._time.doubt else until
                    return Hindrance(cause=Cause.OPTED_OUT, detail="the owner has opted out", until=until)
        return None

    def unavailable(self, *, needs_time: bool = True) -> Hindrance | None:
        """Why no limit may stand at present, whatever the call."""
        return self.opted_out() or self._gateway_fault(needs_time) or self._too_cold()

    def objection_to_test(self, span: CallSpan) -> str | None:
        """A test has a technician beside it, so it may run before the time is confirmed."""
        if hindrance := self.unavailable(needs_time=False):
            return hindrance.detail
        if (free_at := pause_end(self._limits, self.past_blocks())) and span.start < free_at:
            return f"the owner's pause lasts another {(free_at - span.start) / timedelta(minutes=1):.0f} min"
        return latest_end(self._limits, span, self.past_blocks(), self._timezone)[1]

    def rule(self, hold: Hold | None) -> ControlDecision:
        now = self._time.now()
        target = self._target(hold, now)
        if target is None or (hold is None and target.end - now <= self._stagger + LEAD):
            return ControlDecision()
        is_running = now < target.end
        if hindrance := self.unavailable():
            return ControlDecision(shortfall=hindrance if is_running else None)
        # The configuration may have been edited since the call was accepted.
        if reason := unfit(self._asset, target.cap):
            return ControlDecision(shortfall=Hindrance(cause=Cause.OWNER_LIMIT, detail=reason))
        return self._within_limits(target, hold, now)

    def _target(self, hold: Hold | None, now: datetime) -> Target | None:
        """If the time is corrected backward, a running call keeps its length and a served one is not replayed."""
        offset_s = self._time.offset_s
        self._block_offset_s = max(self._block_offset_s, offset_s) if hold else offset_s
        set_back = timedelta(seconds=self._block_offset_s - offset_s)
        target = self._timetable.target(self._asset.name, now + set_back, self._offset if hold else timedelta())
        if hold:
            self._block_end = target.end if target else self._block_end
            self._served[self._block_end] = now + set_back
            if len(self._served) > _SERVED_KEPT:
                del self._served[min(self._served)]
        if target is None or (hold is None and now < self._served.get(target.end, now)):
            return None
        return Target(target.cap, target.end - set_back)

    def _within_limits(self, target: Target, hold: Hold | None, now: datetime) -> ControlDecision:
        past = self.past_blocks()
        if hold is None and (free_at := pause_end(self._limits, past)) and now < free_at:
            pausing = Hindrance(cause=Cause.OWNER_LIMIT, detail="the owner's pause is not over", until=free_at)
            return ControlDecision(shortfall=pausing, review_at=free_at)
        since = min(self._time.time_of(hold.since), now) if hold else now
        staggered = CallSpan(since, target.end + self._offset + LEAD)
        until, reason = latest_end(self._limits, staggered, past, self._timezone)
        coming = self._timetable.spans_after(self._asset.name, target.end)
        # The release comes after the call's end if the limits have room for that, and else as much before it.
        if reason or breach(self._limits, staggered, [*past, *coming], self._timezone, shortest=False):
            until = min(until, target.end) - max(self._offset, LEAD)
        else:
            until -= LEAD
        if now + (timedelta() if hold else _SHORTEST_BLOCK) < until:
            return ControlDecision(LimitRequest(target.cap, until, target.end), review_at=until)
        is_cut_short = reason is not None and target.end - now > self._stagger + LEAD
        return ControlDecision(
            shortfall=Hindrance(cause=Cause.OWNER_LIMIT, detail=str(reason)) if is_cut_short else None
        )

    def past_blocks(self) -> list[CallSpan]:
        own = (block for block in self._ledger.entries.blocks if block.asset == self._asset.name)
        return [CallSpan(self._time.time_of(block.start), self._time.time_of(block.end)) for block in own]

    def _gateway_fault(self, needs_time: bool) -> Hindrance | None:
        if fault := self._store.fault:
            return Hindrance(cause=Cause.STORE, detail=fault)
        if needs_time and (doubt := self._time.doubt):
            return Hindrance(cause=Cause.CLOCK, detail=doubt)
        lost_at = self._ledger.entries.lost_at
        if lost_at and self._time.now() < (until := self._time.time_of(lost_at) + _REST_AFTER_LOSS):
            return Hindrance(cause=Cause.STORE, detail="the record of today's blocks was lost", until=until)
        return None

    def _too_cold(self) -> Hindrance | None:
        if (lowest_c := self._limits.min_temperature_c) is None:
            return None
        if (temperature_c := self._temperature_c()) is None:
            return Hindrance(cause=Cause.TEMPERATURE, detail="the temperature is unknown")
        self._is_cold = temperature_c <= lowest_c + (_WARM_AGAIN_K if self._is_cold else 0)
        if not self._is_cold:
            return None
        return Hindrance(cause=Cause.TEMPERATURE, detail=f"it is {temperature_c:.1f} °C; the lowest is {lowest_c:g}")
