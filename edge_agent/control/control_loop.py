"""The control loop: makes a device do what the guard rules, reads it back, and checks it against the measured power."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from edge_agent.control.guard import ControlDecision, LimitRequest
from edge_agent.devices.failures import Trouble, hindrance_of
from edge_agent.devices.roles import Abilities, Cap, DeviceError, Limiter, SettingLostError, UnreachableError
from edge_agent.metering.effect import Effect, PowerSample
from edge_agent.store.database import StoreError
from edge_agent.store.safety_state import Hold, SafetyState
from protocol.clock import Clock
from protocol.messages import Cause, Hindrance

logger = logging.getLogger(__name__)

RECHECK_S = 30.0
IDLE_CHECK_S = 900.0
# The device's own timer ends a limit this long after the agent should have.
REVERT_MARGIN_S = 60.0
# A device that keeps dropping its limit has another master, or a fault. Fighting it would wear out both.
MAX_REASSERTS = 3
_FORGIVEN_AFTER_S = 1800.0
_MAX_INSISTS = 2


@dataclass(frozen=True)
class ControlledDevice:
    """The device under control. An unknown block is one that is found at the start with no record of it."""

    asset: str
    frozen_device: str
    rated_w: float
    abilities: Abilities
    limiter: Limiter
    ends_unknown_block: bool = False


@dataclass
class _Written:
    cap: Cap
    armed_until_s: float
    refresh_at_s: float
    effect: Effect
    recheck_at_s: float = -math.inf
    insists: int = 0


class Controller:
    """Drives one device. `hold` is what an earlier run left standing."""

    def __init__(
        self,
        subject: ControlledDevice,
        rule: Callable[[Hold | None], ControlDecision],
        sample: Callable[[], PowerSample | None],
        hold: Hold | None,
        ledger: SafetyState,
        clock: Clock,
    ) -> None:
        self._subject = subject
        self._limiter = subject.limiter
        self.rule = rule
        self._sample = sample
        self._ledger = ledger
        self._clock = clock
        self._lock = threading.Lock()
        self._stopped = self._releasing = False
        self._is_inherited = hold is not None
        self._must_end_unknown_block = subject.ends_unknown_block and hold is None
        self._wanted: Cap | None = None
        self._written: _Written | None = None
        self._failures_at_s: list[float] = []
        self._given_up: Hindrance | None = None
        self._idle_check_at_s = -math.inf
        self._shown_w: float | None = None
        self._lapse: Hindrance | None = None
        self.hold = hold
        self.trouble = Trouble(f"switching {subject.asset}", clock)
        self.shortfall: Hindrance | None = None

    @property
    def applied_w(self) -> float | None:
        """The agent's limit as last read back: infinite if there is none, `None` if unknown or without effect."""
        if self.hold is None:
            return math.inf
        return None if self.shortfall else self._shown_w

    def take_shortfall(self) -> Hindrance | None:
        """The present one, or else a lost setting that was mended since the last asking."""
        lapse, self._lapse = self._lapse, None
        return self.shortfall or lapse

    def tick(self) -> datetime | None:
        """Touches neither the device nor the disk unless something is due."""
        with self._lock:
            if self._stopped:
                return None
            ruling, held = self._ruling(), self.hold
            self._steer(ruling)
            if held and not self.hold:
                return self._clock.now()
            retry_in_s = self.trouble.wait_left_s if ruling.order or self.hold else 0
            return self._clock.now() + timedelta(seconds=retry_in_s) if retry_in_s else ruling.review_at

    def stop(self) -> bool:
        """Releases the device for good. If that fails, the hold stays in the ledger for the next try."""
        self._stopped = True
        with self._lock:
            if self.hold:
                self.trouble.stop_waiting()
                self._steer(ControlDecision())
            if self.hold:
                logger.error("%s could not be released, and may stay limited", self._subject.asset)
            return self.hold is None

    def _ruling(self) -> ControlDecision:
        try:
            ruling = self.rule(self.hold)
        except Exception:
            # A fault in the agent itself must not leave a block standing.
            self._steer(ControlDecision())
            raise
        given_up = self._given_up
        if ruling.order and given_up and given_up.until and self._clock.now() < given_up.until:
            return ControlDecision(shortfall=given_up)
        # A release that got no answer may have worked, so going on would be a new block without its pause.
        return ControlDecision(shortfall=self.shortfall) if ruling.order and self._releasing else ruling

    def _steer(self, ruling: ControlDecision) -> None:
        order = ruling.order
        if (wanted := order.cap if order else None) != self._wanted:
            self._wanted = wanted
            self.trouble.stop_waiting()
        if order is None:
            self._fall_short(ruling.shortfall)
        if self.trouble.wait_left_s:
            return
        try:
            if order:
                self._follow(order)
            elif self.hold:
                self._release(self.hold)
            elif self._clock.monotonic_s() >= self._idle_check_at_s:
                self._check_idle()
            else:
                return
        except DeviceError as error:
            self._failed(error, order)
        except StoreError as error:
            self._fall_short(Hindrance(cause=Cause.STORE, detail=str(error)))
        else:
            self.trouble.succeeded()

    def _follow(self, order: LimitRequest) -> None:
        subject = self._subject
        if self.hold is None:
            earlier = self._limiter.own_setting()
            # On disk before the first write: after a crash, the device shows only our limit.
            self.hold = self._ledger.begin(subject.asset, subject.frozen_device, subject.rated_w, earlier)
            self._failures_at_s, self._must_end_unknown_block = [], False
        elif self._is_inherited and not self._still_stands(order.cap, self.hold):
            self._release(self.hold)
            return
        now_s, written, earlier = self._clock.monotonic_s(), self._written, self.hold.earlier
        left_s = max((order.until - self._clock.now()).total_seconds(), 0)
        lasts_s, refresh_s = left_s + REVERT_MARGIN_S, subject.abilities.refresh_s or math.inf
        if written is None or written.cap != order.cap or now_s + left_s > written.armed_until_s:
            self._written = None
            self._limiter.limit(order.cap, earlier, lasts_s)
            effect = Effect(order.cap, subject.rated_w, self._clock.monotonic_s() + subject.abilities.reaction_s)
            written = self._written = _Written(order.cap, now_s + lasts_s - 1, now_s + refresh_s, effect)
            logger.info("limited %s to %d W", subject.asset, order.cap.limit_w)
        elif now_s >= written.refresh_at_s:
            self._limiter.refresh(order.cap, earlier, lasts_s)
            written.refresh_at_s = now_s + refresh_s
        if now_s >= written.recheck_at_s:
            self._shown_w = self._limiter.confirm(order.cap, earlier)
            written.recheck_at_s = now_s + RECHECK_S
        if written.effect.is_missing_again(self._sample()) and written.insists < _MAX_INSISTS:
            written.insists += 1
            self._limiter.insist(order.cap, earlier, lasts_s)
            written.effect.wait_until(self._clock.monotonic_s() + subject.abilities.reaction_s)
        self._fall_short(written.effect.shortfall)

    def _still_stands(self, cap: Cap, hold: Hold) -> bool:
        """If not, the block ended at some time while the agent was away, and the owner's pause applies."""
        try:
            self._limiter.confirm(cap, hold.earlier)
        except SettingLostError:
            return False
        self._is_inherited = False
        return True

    def _release(self, hold: Hold) -> None:
        self._releasing, self._written, self._shown_w = True, None, None
        self._limiter.restore(hold.earlier)
        self._ledger.end(hold, self._subject.asset)
        self.hold, self._releasing, self._is_inherited = None, False, False
        self._idle_check_at_s = self._clock.monotonic_s() + IDLE_CHECK_S
        logger.info("released %s", self._subject.asset)

    def _check_idle(self) -> None:
        own = self._limiter.own_setting()
        if self._must_end_unknown_block:
            self._limiter.restore(own)
            self._must_end_unknown_block = False
        self._idle_check_at_s = self._clock.monotonic_s() + IDLE_CHECK_S

    def _failed(self, error: DeviceError, order: LimitRequest | None) -> None:
        self._shown_w, self._idle_check_at_s = None, -math.inf
        self.trouble.failed(error)
        if order is None:
            return
        self._fall_short(hindrance_of(error))
        if self._written:
            self._written.recheck_at_s = -math.inf
        if self.hold and not isinstance(error, UnreachableError):
            now_s, self._written, self._lapse = self._clock.monotonic_s(), None, self.shortfall
            self._failures_at_s = [*(at_s for at_s in self._failures_at_s if at_s > now_s - _FORGIVEN_AFTER_S), now_s]
            if len(self._failures_at_s) > MAX_REASSERTS:
                self._given_up = hindrance_of(error).model_copy(update={"until": order.call_end})

    def _fall_short(self, shortfall: Hindrance | None) -> None:
        if shortfall and (self.shortfall is None or self.shortfall.cause != shortfall.cause):
            logger.warning("%s falls short of its call: %s", self._subject.asset, shortfall.detail)
        self.shortfall = shortfall
