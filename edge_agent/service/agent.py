"""Puts the agent together and keeps it ticking."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial

from nacl.signing import SigningKey

from edge_agent.config.settings import AgentConfig
from edge_agent.control.asset import AssetRuntime
from edge_agent.control.control_loop import Controller
from edge_agent.control.leftover_limits import assign_holds, releaser, stop_together
from edge_agent.control.repeating import Loop
from edge_agent.devices.site import Site
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Timetable
from edge_agent.store.database import GatewayStore, StoreError
from edge_agent.store.safety_state import SafetyState, ledger_path
from edge_agent.uplink.inbox import Inbox
from edge_agent.uplink.outbox import Outbox
from edge_agent.uplink.reporting import Reporter
from edge_agent.uplink.status import StatusSender
from protocol.envelope import seal, to_gateway
from protocol.link import BrokerSettings, Link
from protocol.messages import Forecast, Hindrance, Receipt

logger = logging.getLogger(__name__)

MakeLink = Callable[[BrokerSettings, str, Callable[[str, bytes], None], Callable[[], None]], Link]

_JOIN_S = 10.0


class Agent:
    """A dry run reads devices and schedules, and writes neither to a device, nor the broker, nor the ledger's file."""

    def __init__(
        self,
        config: AgentConfig,
        key: SigningKey,
        store: GatewayStore,
        time: Timekeeper,
        *,
        dry_run: bool = False,
        site: Site | None = None,
        make_link: MakeLink = Link,
    ) -> None:
        self.config = config
        self.store = store
        self.time = time
        self.site = site or Site(read_only=dry_run)
        self.ledger = ledger = SafetyState(store, None if dry_run else ledger_path(config.store), time)
        self.timetable = timetable = Timetable()
        with suppress(StoreError):
            timetable.commitments = tuple(store.commitments())

        holds, orphans = assign_holds(ledger.entries.holds, config.assets)
        self.assets = {
            each.name: AssetRuntime(
                config, each, self.site, timetable, holds.get(each.name), ledger, store, time, dry_run=dry_run
            )
            for each in config.assets
        }
        self._orphans = [releaser(hold, self.site, ledger, time) for hold in orphans]
        for hold in orphans:
            logger.warning("the device that was limited as %s is no longer configured; releasing it", hold.asset)

        self.link = make_link(config.broker, to_gateway(config.gateway), self._received, self._connected)
        publish: Callable[[str, bytes], bool] = (lambda *_: False) if dry_run else self.link.publish
        timing, samplers = config.timing, {name: asset.sampler for name, asset in self.assets.items()}
        self._outbox = Outbox(store, key, publish, time, timing.resend_interval_s)
        self._reporter = Reporter(config, samplers, timetable, store, self._outbox, time)
        self._inbox = Inbox(
            config,
            store,
            timetable,
            self._outbox,
            time,
            self._opt_outs,
            self._control_now,
            self._heard,
            dry_run=dry_run,
        )
        self.status = StatusSender(
            config.gateway,
            lambda: tuple(asset.status() for asset in self.assets.values()),
            lambda status: publish(*seal(status, key)),
            time,
            timing.resend_interval_s,
        )

        self._was_fit = True
        # Apart from the loop that writes, so that a stalled card cannot keep the centre from hearing of trouble.
        self._status_loop = Loop("sending the status", self._watch, time, timing.control_interval_s)
        self._store_loop = Loop("keeping the store", self._keep_store, time, timing.resend_interval_s)
        self.loops = [
            *(loop for asset in self.assets.values() for loop in asset.loops),
            *(
                Loop("releasing", partial(_until_released, one), time, timing.control_interval_s)
                for one in self._orphans
            ),
            self._status_loop,
            self._store_loop,
        ]

    def start(self) -> None:
        """Returns at once, whether or not the broker and the devices are there."""
        for loop in self.loops:
            loop.start()
        self.link.start()

    def release(self) -> None:
        """For good. The calls stay in the store, and go on after the next start if the owner's limits allow."""
        stop_together([*(asset.controller for asset in self.assets.values()), *self._orphans])

    def stop(self) -> None:
        self.release()
        for loop in self.loops:
            loop.stop()
        self.link.stop()
        self.site.close()
        for loop in self.loops:
            loop.join(_JOIN_S)

    def opt_out(self, assets: Iterable[str], lasts_s: float | None) -> bool:
        """Whether it was saved. It holds either way."""
        return self.ledger.opt_out(assets, lasts_s, self._owner_has_decided)

    def opt_in(self, assets: Iterable[str]) -> bool:
        is_saved = self.ledger.opt_in(assets)
        self._owner_has_decided()
        return is_saved

    def _owner_has_decided(self) -> None:
        self._control_now()
        self.status.hurry()
        self._status_loop.woken.set()

    def _opt_outs(self) -> dict[str, Hindrance]:
        return {name: found for name, asset in self.assets.items() if (found := asset.guard.opted_out())}

    def _watch(self) -> None:
        self.time.look_at_system()
        is_fit = not (self.time.doubt or self.store.fault)
        if is_fit != self._was_fit:
            if self.time.doubt:
                logger.warning("no call starts for now: %s", self.time.doubt)
            elif is_fit:
                logger.info("calls may start")
            self._was_fit = is_fit
            self._control_now()
            self._store_loop.woken.set()
        self.status.tick()

    def _keep_store(self) -> None:
        self.ledger.tick()
        for task in (self._inbox.take_waiting, self._reporter.tick, self._outbox.resend_if_due):
            # The store has noted the fault, which releases every device.
            with suppress(StoreError):
                task()
        self.store.forget_fault_if_over(self.time.monotonic_s())
        if self.store.fault:
            self._status_loop.woken.set()

    def _control_now(self) -> None:
        for asset in self.assets.values():
            asset.control_loop.woken.set()

    def _received(self, topic: str, payload: bytes) -> None:
        try:
            self._inbox.receive(topic, payload)
        except StoreError:
            self._status_loop.woken.set()

    def _heard(self, message: Receipt | Forecast) -> None:
        if isinstance(message, Forecast):
            self._reporter.take_forecast(message)
            self._store_loop.woken.set()
            return
        self.status.receipted(message)
        if not self._was_fit:
            self._status_loop.woken.set()
        self._outbox.receipted(message.message_ids)

    def _connected(self) -> None:
        self.status.reconnected()
        self._status_loop.woken.set()
        with suppress(StoreError):
            self._outbox.reconnected()


def _until_released(controller: Controller) -> datetime | None:
    return controller.tick() if controller.hold else None
