"""A demo while its clock runs. It looks on; the platform's own timetable does the work."""

import math
import time
from collections.abc import Callable
from datetime import datetime

from central.demo.edge import Edge
from central.demo.errors import DemoError
from central.demo.market import DemoPlatform
from central.demo.progress import DemoProgress
from central.demo.scenario import Setting
from central.demo.timeline import gate_of

START_TIMEOUT_S = 120.0
ANSWER_TIMEOUT_S = 10.0
_POLL_S = 0.1


class Running:
    def __init__(self, setting: Setting, market: DemoPlatform, edge: Edge, progress: DemoProgress) -> None:
        self.market, self.store, self.say = market, market.platform.store, progress.say
        self._day, self._edge, self._clock = setting.day, edge, market.platform.clock

    def await_calls(self) -> None:
        self.wait_until(gate_of(self._day))
        self.say("The gate closes; pooling and clearing")
        self.wait_for_stage("dispatch")
        if not (calls := self.store.schedules.calls(self._day.start, self._day.end)):
            raise DemoError("the clearing called no asset; can any meet the demand, and is the machine very busy?")
        self.say(f"{len(calls)} calls go out")
        if self.wait_for(lambda: not self.store.schedules.unacknowledged(self._clock.now()), ANSWER_TIMEOUT_S):
            self.say("Every agent has answered its signed schedule")

    def wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not (met := condition()) and time.monotonic() < deadline_s:
            self._edge.check()
            time.sleep(_POLL_S)
        return met

    def wait_until(self, moment: datetime) -> None:
        self.wait_for(lambda: self._clock.now() >= moment, math.inf)

    def wait_for_stage(self, stage: str) -> None:
        if not self.wait_for(lambda: stage in self.store.days.stages(self._day.date), START_TIMEOUT_S):
            seen = "; ".join(f"{each.stage}: {each.detail}" for each in self.store.days.stages(self._day.date).values())
            raise DemoError(f"the platform did not get to the stage {stage} ({seen})")
