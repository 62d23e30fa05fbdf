"""The control loop: works out what a device should be doing now, and makes it so."""

import logging
import math
import sqlite3
import threading
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

from edge_agent.config import AssetSettings
from edge_agent.devices.roles import DeviceError, Limiter, SettingLostError
from edge_agent.devices.settings import DeviceSettings
from edge_agent.store import Hold, Store
from edge_agent.timetable import Target
from edge_agent.trouble import Trouble
from protocol.clock import Clock

logger = logging.getLogger(__name__)

RECHECK_S = 120.0
# The device's own timer ends a limit this long after the agent should have.
REVERT_MARGIN_S = 300.0


class Controller:
    """Drives one device. `wanted` gives its target at a time; `hold` is what an earlier run left standing."""

    def __init__(
        self,
        asset: str,
        device: DeviceSettings,
        limiter: Limiter,
        wanted: Callable[[datetime], Target | None],
        hold: Hold | None,
        store: Store,
        clock: Clock,
    ) -> None:
        self._asset = asset
        self._device = device
        self._limiter = limiter
        self._wanted = wanted
        self._hold = hold
        self._store = store
        self._clock = clock
        self._trouble = Trouble(f"switching {asset}", clock)
        self._lock = threading.Lock()
        self._stopped = False
        self._target: Target | None = None
        self._is_written = False
        self._recheck_at_s = -math.inf
        # The agent's limit as last read back: infinite if there is none, `None` if that is unknown.
        self.applied_w: float | None = None if hold else math.inf

    def tick(self) -> None:
        """Touches neither the device nor the disk unless something is due."""
        with self._lock:
            if not self._stopped:
                self._steer(self._wanted(self._clock.now()))

    def stop(self) -> None:
        """Releases the device for good. If that fails, the hold stays in the store for the next start."""
        with self._lock:
            self._stopped = True
            self._trouble.stop_waiting()
            self._steer(None)
            if self.applied_w != math.inf:
                logger.error("%s could not be released, and may stay limited until the next start", self._asset)

    def _steer(self, target: Target | None) -> None:
        if target != self._target:
            self._target, self._is_written, self._recheck_at_s = target, False, -math.inf
            self._trouble.stop_waiting()
        if self._trouble.is_waiting or self._clock.monotonic_s() < self._recheck_at_s:
            return
        try:
            if target is not None:
                self._limit(target)
            elif self._hold is not None:
                self._release(self._hold)
            else:
                return
        except DeviceError as error:
            if self._hold is not None:
                self.applied_w = None
            self._trouble.failed(f"the device {error}")
        except sqlite3.Error as error:
            self._trouble.failed(f"the store cannot be written: {error}")
        else:
            self._trouble.succeeded()

    def _limit(self, target: Target) -> None:
        if self._hold is None:
            # On disk before the first write: after a crash, the device shows only our limit.
            self._hold = self._store.add_hold(self._asset, self._device, self._limiter.own_setting())
        earlier = self._hold.earlier
        if self._is_written:
            try:
                self.applied_w = self._limiter.confirm(target.limit_w, earlier)
            except SettingLostError as error:
                self._trouble.failed(f"the device {error}")
                self._is_written = False
        if not self._is_written:
            left_s = max((target.call_end - self._clock.now()).total_seconds(), 0)
            self._limiter.limit(target.limit_w, earlier, left_s + REVERT_MARGIN_S)
            self._is_written = True
            self.applied_w = self._limiter.confirm(target.limit_w, earlier)
            logger.info("limited %s to %d W", self._asset, target.limit_w)
        self._recheck_at_s = self._clock.monotonic_s() + RECHECK_S

    def _release(self, hold: Hold) -> None:
        self._limiter.restore(hold.earlier)
        self.applied_w = math.inf
        self._store.remove_hold(hold)
        self._hold = None
        logger.info("released %s", self._asset)


def assign_holds(holds: Iterable[Hold], assets: Sequence[AssetSettings]) -> tuple[dict[str, Hold], list[Hold]]:
    """The holds by the name of their asset, and those whose device is no longer configured.

    The file may have been edited since. A hold follows its device through a new name, or else through a new address.
    """
    assigned: dict[str, Hold] = {}
    left = list(holds)
    for belongs_to in (_has_same_outputs, _has_only_moved):
        for asset in assets:
            if asset.name not in assigned and (hold := next((each for each in left if belongs_to(each, asset)), None)):
                assigned[asset.name] = hold
                left.remove(hold)
    return assigned, left


def _has_same_outputs(hold: Hold, asset: AssetSettings) -> bool:
    return hold.device.outputs == asset.device.outputs


def _has_only_moved(hold: Hold, asset: AssetSettings) -> bool:
    moved = hold.device.model_copy(update={"host": asset.device.host, "port": asset.device.port})
    return hold.asset == asset.name and moved.outputs == asset.device.outputs
