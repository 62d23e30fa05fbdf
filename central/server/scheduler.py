"""Runs the cycle's tasks with APScheduler. It holds no state: a late or missed run is made up by the next."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from datetime import time as local_time

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from central.connectors.webhooks import WebhookSender
from central.cycle.stages import Cycle
from central.platform.platform import Platform

logger = logging.getLogger(__name__)

# Whatever the speed of the platform's clock.
_SHORTEST_WAIT_S = 0.1


class Every(BaseTrigger):  # type: ignore[misc]
    """Fires after `interval_s` of the platform's clock, and at the local `times`.

    APScheduler's own cron trigger knows no fast clock, and fires twice in the hour that repeats.
    """

    def __init__(self, platform: Platform, interval_s: float, times: Sequence[local_time] = ()) -> None:
        self._platform = platform
        self._interval_s = interval_s
        self._times = times

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        platform = self._platform
        moment, today = platform.clock.now(), platform.today()
        waits_s = ((platform.time_on(today, each) - moment).total_seconds() for each in self._times)
        wait_s = min([self._interval_s, *(each_s for each_s in waits_s if each_s > 0)])
        return now + timedelta(seconds=max(platform.clock.real_duration_s(wait_s), _SHORTEST_WAIT_S))


class ScheduledTask:
    def __init__(self, run: Callable[[], None]) -> None:
        self.name = run.__name__
        self._run = run
        self._logged_at_s = 0.0
        self.trouble: str | None = None

    def __call__(self) -> None:
        try:
            self._run()
            self.trouble = None
        except Exception:
            if self.trouble is None or time.monotonic() > self._logged_at_s + 600:
                logger.exception("the task %s failed, and is tried again", self.name)
                self._logged_at_s = time.monotonic()
            self.trouble = f"the task {self.name} fails"


@contextmanager
def running_cycle(platform: Platform, cycle: Cycle) -> Iterator[Callable[[], str | None]]:
    """Yields a function that tells what is wrong with the cycle, if anything."""
    sender = WebhookSender(platform, cycle.stopping)
    tasks = {
        ScheduledTask(task): Every(platform, *when) for task, when in (cycle.tasks | {sender.send_due: (1, ())}).items()
    }
    # It would warn of each run that it leaves out because the one before is still at work.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={task.name: ThreadPoolExecutor(1) for task in tasks},
        job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
    )
    for task, trigger in tasks.items():
        scheduler.add_job(task, trigger, name=task.name, executor=task.name, next_run_time=datetime.now(UTC))
    scheduler.start()
    try:
        yield lambda: next((task.trouble for task in tasks if task.trouble), None) or cycle.trouble()
    finally:
        cycle.stopping.set()
        scheduler.shutdown()
        sender.wait()
