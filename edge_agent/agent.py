"""Puts the agent together and keeps it ticking."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.job import Job
from apscheduler.schedulers.background import BackgroundScheduler
from nacl.signing import SigningKey

from edge_agent.config import AgentConfig, AssetSettings
from edge_agent.control import Controller, assign_holds
from edge_agent.devices.site import Site
from edge_agent.inbox import Inbox
from edge_agent.outbox import Outbox
from edge_agent.reporting import Reporter
from edge_agent.sampling import Sampler
from edge_agent.store import Hold, Store
from edge_agent.ticks import Ticks, ticks_per_step
from edge_agent.timetable import Timetable
from protocol.clock import Clock
from protocol.link import Link
from protocol.topics import to_gateway

logger = logging.getLogger(__name__)

_REPORTING = "reporting"


class Agent:
    """Each Modbus endpoint has a thread of its own, so one that hangs holds up no other."""

    def __init__(self, config: AgentConfig, key: SigningKey, store: Store, clock: Clock) -> None:
        self._config = config
        self._store = store
        self._clock = clock
        self._site = Site()
        self._timetable = Timetable(store.commitments())
        self._controllers: defaultdict[str, list[Controller]] = defaultdict(list)
        self._samplers: defaultdict[str, list[Sampler]] = defaultdict(list)
        self._control_jobs: list[Job] = []

        holds, orphans = assign_holds(store.holds(), config.assets)
        for hold in orphans:
            self._add_orphan(hold)
        samplers = {asset.name: self._add_asset(asset, holds.get(asset.name)) for asset in config.assets}

        self._link = Link(config.broker, to_gateway(config.gateway), self._received, self._connected)
        self._outbox = Outbox(store, key, self._link.publish, clock, config.timing.resend_interval_s)
        self._inbox = Inbox(config, store, self._timetable, self._outbox, clock, self._control_now)
        self._reporter = Reporter(config, samplers, self._timetable, store, self._outbox, clock)
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={name: ThreadPoolExecutor(1) for name in (_REPORTING, *self._controllers, *self._samplers)},
            # A late tick still runs. A second one may queue behind it, so that none is lost to a slow device.
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 2},
        )

    def start(self) -> None:
        """Returns at once, whether or not the broker and the devices are there."""
        timing = self._config.timing
        for endpoint, controllers in self._controllers.items():
            ticks = Ticks(self._clock, timing.control_interval_s)
            self._control_jobs.append(self._add_job(endpoint, ticks, [each.tick for each in controllers]))
        for endpoint, samplers in self._samplers.items():
            # Centred, so that no sample coincides with the switching at a quarter hour's start.
            ticks = Ticks(self._clock, timing.sample_interval_s, centred=True)
            self._add_job(endpoint, ticks, [each.tick for each in samplers])
        self._add_job(_REPORTING, Ticks(self._clock, timing.resend_interval_s), [self._reporter.tick])
        self._control_now()
        self._scheduler.start()
        self._link.start()

    def stop(self) -> None:
        """Releases every device first. The calls stay in the store, and go on after the next start."""
        releases = [
            threading.Thread(target=_run_each, args=([each.stop for each in controllers],))
            for controllers in self._controllers.values()
        ]
        for release in releases:
            release.start()
        for release in releases:
            release.join()
        self._link.stop()
        self._scheduler.shutdown()
        self._site.close()

    def _add_asset(self, asset: AssetSettings, hold: Hold | None) -> Sampler:
        limiter, wanted = self._site.limiter(asset.device), partial(self._timetable.target, asset.name)
        controller = Controller(asset.name, asset.device, limiter, wanted, hold, self._store, self._clock)
        self._controllers[self._site.endpoint(asset.device).name].append(controller)

        source, samples = asset.meter or asset.device, ticks_per_step(self._config.timing.sample_interval_s)
        meter = self._site.meter(source)
        sampler = Sampler(asset.name, 1000 * asset.rated_kw, meter, lambda: controller.applied_w, samples, self._clock)
        self._samplers[self._site.endpoint(source).name].append(sampler)
        return sampler

    def _add_orphan(self, hold: Hold) -> None:
        logger.warning("the device that was limited as %s is no longer configured; releasing it", hold.asset)
        limiter = self._site.limiter(hold.device)
        controller = Controller(hold.asset, hold.device, limiter, lambda _: None, hold, self._store, self._clock)
        self._controllers[self._site.endpoint(hold.device).name].append(controller)

    def _add_job(self, executor: str, ticks: Ticks, tasks: Sequence[Callable[[], None]]) -> Job:
        return self._scheduler.add_job(_run_each, ticks, args=(tasks,), executor=executor)

    def _control_now(self) -> None:
        for job in self._control_jobs:
            job.modify(next_run_time=datetime.now(UTC))

    def _received(self, topic: str, payload: bytes) -> None:
        self._inbox.receive(topic, payload)

    def _connected(self) -> None:
        self._outbox.reconnected()


def _run_each(tasks: Sequence[Callable[[], None]]) -> None:
    for task in tasks:
        # Whatever goes wrong with one device, the next must still be released.
        try:
            task()
        except Exception:
            logger.exception("a task of the agent failed")
