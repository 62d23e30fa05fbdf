"""The whole agent, stepped by hand: real store, real Modbus sockets, and a centre that receipts everything."""

from datetime import timedelta

from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.service.agent import Agent
from edge_agent.store.opening import open_store
from protocol.envelope import seal
from protocol.messages import Acknowledgement, Report, Status
from tests.edge_agent.gateway import CENTRE_KEY, GATEWAY_KEY, at, config, opened, receipt, schedule


class Rig:
    def __init__(self, bench, store_path, clock):
        self._bench, self._store_path, self.clock = bench, store_path, clock
        self.agent, self.sent, self._unanswered, self._version, self.is_ready = None, [], [], 0, True
        self.centre_time = clock.now

    def start(self, limits="", timing="stagger_s = 0", time=None, **options):
        """As after a kill, if one was running."""
        self.kill()
        tables = f"timing = {{ control_interval_s = 30, sample_interval_s = 30, {timing} }}"
        settings = config(
            pv_port=self._bench.port, pump_port=self._bench.port, limits=limits, tables=tables, store=self._store_path
        )
        time = time or Timekeeper.simulated(self.clock)
        store = open_store(self._store_path)
        self.agent = Agent(settings, GATEWAY_KEY, store, time, make_link=self._attach, **options)
        self._due_s = dict.fromkeys(self.agent.loops, -1e18)
        self.run_for(0)
        return self

    def kill(self):
        if self.agent:
            self.agent.store.close()
            self.agent.site.close()
        self.agent = None

    def order(self, *calls):
        """The reason for each refusal, and None for each call that was accepted."""
        self._version += 1
        self.deliver(schedule(self._version, *calls))
        answers = [each for each in self.of_kind(Acknowledgement) if each.schedule_version == self._version]
        return [each.reason for each in answers[-1].decisions] if answers else None

    def deliver(self, message):
        self._receive(*seal(message, CENTRE_KEY))
        self.run_for(0)

    def run(self, until_h):
        self.run_for((at(until_h) - self.clock.moment).total_seconds())

    def run_for(self, seconds):
        end = self.clock.moment + timedelta(seconds=seconds)
        while True:
            while ids := self._unanswered:
                self._unanswered = []
                self._receive(*seal(receipt(*ids).model_copy(update={"issued_at": self.centre_time()}), CENTRE_KEY))
            now_s = self.clock.monotonic_s()
            if due := [loop for loop, due_s in self._due_s.items() if due_s <= now_s or loop.woken.is_set()]:
                self._due_s |= {loop: now_s + max(loop.step(), 0.001) for loop in due}
            elif self.clock.moment < end:
                wait = timedelta(seconds=max(min(self._due_s.values()) - now_s, 1e-6))
                self.clock.moment = min(self.clock.moment + wait, end)
            else:
                return

    def of_kind(self, kind):
        return [message for message in self.sent if isinstance(message, kind)]

    def readings(self, asset):
        return [each for report in self.of_kind(Report) for each in report.readings if each.asset == asset]

    def status(self, asset):
        return next(each for each in self.of_kind(Status)[-1].assets if each.asset == asset)

    def publish(self, topic, payload):
        if self.is_ready:
            self.sent.append(opened(topic, payload))
            self._unanswered.append(self.sent[-1])
        return self.is_ready

    def _attach(self, _broker, _topic_filter, on_message, on_ready):
        self._receive, self.on_ready = on_message, on_ready
        return self
