"""What happens to the gateway, and a centre that asks for too much."""

import heapq
import math
import random
import tomllib
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import count

from edge_agent.config.settings import AgentConfig
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.service.agent import Agent
from protocol.day import STEP, step_start
from protocol.envelope import seal
from protocol.keys import public_key_text
from protocol.messages import Call, Receipt, Report, Schedule
from tests.edge_agent.gateway import CENTRE_KEY, GATEWAY_KEY, opened
from tests.edge_agent.lifetime.parts import Card, Device, Killed, Machine, Uplink, site_of

HOUR_S, DAY_S = 3600, 86_400
TICK_S = 300
START_S = datetime(2026, 10, 20, tzinfo=UTC).timestamp()

CONFIG = f"""
gateway = "gw-1"
key_file = "unused"
centre_public_key = "{public_key_text(CENTRE_KEY)}"
store = "unused"
timing = {{ control_interval_s = {TICK_S}, sample_interval_s = {TICK_S}, resend_interval_s = {TICK_S} }}

[[assets]]
name = "blocked"
kind = "heat_pump"
rated_kw = 4
device = {{ profile = "waveshare-relay", host = "device", unit = 1 }}
meter = {{ profile = "eastron-sdm630", host = "device", unit = 1 }}
limits = {{ max_call_h = 2, max_calls_per_day = 3, max_hours_per_day = 4, blocking_h = 1.5 }}

[[assets]]
name = "dimmed"
kind = "heat_pump"
rated_kw = 9
device = {{ profile = "luxtronik", host = "device", unit = 2 }}
thermometer = {{ profile = "xy-md02", host = "device", unit = 2 }}
[assets.limits]
max_call_h = 3
max_calls_per_day = 4
max_hours_per_day = 5
floor_kw = 4.2
quiet_hours = ["02:30-06:00"]
min_temperature_c = 18
"""


class World:
    def __init__(self, folder, seed):
        self.random = random.Random(seed)
        config = AgentConfig.model_validate(tomllib.loads(CONFIG))
        self.config = config.model_copy(update={"store": folder / "agent.db"})
        self.machine = Machine(START_S)
        self.devices = {asset.name: Device(self.machine) for asset in config.assets}
        self._uplink = Uplink(self.machine)
        self._events, self._order = [], count()
        self._agent, self._due_s, self._outages, self._retained = None, {}, 0, None
        self._version, self._calls, self._is_calm = 0, [], False
        self.counts = Counter()
        # By name, the true start and end of each time that something was so.
        self.periods = defaultdict(list)
        self.calls, self.committed, self.reports = set(), set(), {}

    def run(self, days):
        for mishap, every_s in (
            (self._send_schedule, 5 * HOUR_S),
            (self._arm_kill, 12 * HOUR_S),
            (self._kill_mid_call, 8 * HOUR_S),
            (self._terminate, 3 * DAY_S),
            (self._step_clock, 2 * DAY_S),
            (self._cut_uplink, 2 * DAY_S),
            (self._cut_device, 2 * DAY_S),
            (self._fill_disk, 4 * DAY_S),
            (self._opt_out, 4 * DAY_S),
            (self._cool_down, 2 * DAY_S),
        ):
            self._repeat(mishap, every_s)
        self._start()
        self._run_until(START_S + days * DAY_S)
        # What is under way ends, so that every report can arrive.
        self._is_calm, self.machine.operations_until_kill = True, None
        self._run_until(max([at_s for at_s, _, _, ends in self._events if ends], default=self.time_s) + DAY_S)
        self._agent.store.close()

    @property
    def time_s(self):
        return self.machine.time_s

    def _run_until(self, end_s):
        while self.time_s < end_s:
            loop, due_s = min(self._due(), key=lambda pair: pair[1], default=(None, math.inf))
            event_s = self._events[0][0] if self._events else math.inf
            self.machine.time_s = max(self.time_s, min(due_s, event_s, end_s))
            try:
                if event_s <= self.time_s:
                    heapq.heappop(self._events)[2]()
                elif due_s <= self.time_s:
                    wait_s = loop.step()
                    self._due_s[loop] = self.time_s + max(wait_s, 0.001)
            except Killed:
                self._down("kills")
            self._serve()

    def _due(self):
        return ((loop, self.time_s if loop.woken.is_set() else due_s) for loop, due_s in self._due_s.items())

    def _after(self, wait_s, action, ends_something=True):
        heapq.heappush(self._events, (self.time_s + wait_s, next(self._order), action, ends_something))

    def _repeat(self, mishap, every_s):
        def happen():
            if not self._is_calm:
                self._repeat(mishap, every_s)
                mishap()

        self._after(self.random.expovariate(1 / every_s), happen, ends_something=False)

    def _lasting(self, name, duration_s, end):
        self.periods[name].append((self.time_s, self.time_s + duration_s))
        self._after(duration_s, end)

    def _between(self, least_s, most_s):
        return math.exp(self.random.uniform(math.log(least_s), math.log(most_s)))

    def _start(self):
        machine = self.machine
        time = Timekeeper(machine, str(machine.boots), machine.synchronised_offset_s)
        site = site_of({asset.device.unit: self.devices[asset.name] for asset in self.config.assets})
        store = Card(self.config.store, machine, self.committed)
        self._agent = Agent(self.config, GATEWAY_KEY, store, time, site=site, make_link=self._uplink.attach)
        self._due_s = dict.fromkeys(self._agent.loops, self.time_s)
        self._after(2, self._connect)

    def _down(self, how):
        self.counts[how] += 1
        self._agent.store.close()
        self._agent, self._due_s, self._uplink.is_ready = None, {}, False
        down_s, is_reboot = self._between(2, 24 * HOUR_S), self.random.random() < 0.4
        self._lasting("down", down_s, lambda: self._reboot(down_s) if is_reboot else self._start())

    def _reboot(self, down_s):
        self.counts["reboots"] += 1
        machine = self.machine
        machine.boots, machine.booted_s, machine.is_synchronised = machine.boots + 1, self.time_s - 1, False
        machine.error_s = self.random.choice([-down_s, -down_s - 3 * HOUR_S, 5 * HOUR_S, 1e5 - self.time_s])
        self._start()
        self._after(self._between(10, DAY_S), self._synchronise)

    def _arm_kill(self):
        self.machine.operations_until_kill = self.random.randrange(30)

    def _kill_mid_call(self):
        """Just around a call's start or end, where a kill does most harm."""
        edges = [edge.timestamp() - self.time_s for call in self._calls for edge in (call.start, call.end)]
        if ahead := [edge_s for edge_s in edges if edge_s > 60]:
            wait_s = self.random.choice(ahead) + self.random.choice([-60, -0.001, -0.001, 200])
            self._after(wait_s, lambda: self._is_calm or self._arm_kill(), ends_something=False)

    def _terminate(self):
        if self._agent:
            for asset in self._agent.assets.values():
                asset.controller.stop()
            self._down("stops")

    def _step_clock(self):
        self.counts["clock steps"] += 1
        self.machine.error_s += self.random.choice([-1, 1]) * self._between(30, 400 * DAY_S)
        self.machine.is_synchronised = False
        self._after(self._between(60, 2 * DAY_S), self._synchronise)

    def _synchronise(self):
        if not self._outages:
            self.machine.error_s, self.machine.is_synchronised = 0.0, True

    def _cut_uplink(self):
        def mend():
            self._outages -= 1
            self._connect()

        self._outages, self._uplink.is_ready = self._outages + 1, False
        self._lasting("offline", 8 * DAY_S if self.random.random() < 0.03 else self._between(30, DAY_S), mend)

    def _cut_device(self):
        name, device = self.random.choice(list(self.devices.items()))
        if device.is_reachable:
            device.is_reachable = False
            self._lasting(("cut", name), self._between(10, 4 * HOUR_S), lambda: setattr(device, "is_reachable", True))

    def _fill_disk(self):
        if not self.machine.is_disk_full:
            self.machine.is_disk_full = True
            self._lasting("full", self._between(60, 12 * HOUR_S), lambda: setattr(self.machine, "is_disk_full", False))

    def _opt_out(self):
        name, lasts_s = self.random.choice(list(self.devices)), self._between(600, 12 * HOUR_S)
        is_out = any(end_s > self.time_s for _, end_s in self.periods["out", name])
        if self._agent and not is_out and self._agent.opt_out([name], lasts_s):
            self.periods["out", name].append((self.time_s, self.time_s + lasts_s))

    def _cool_down(self):
        if (device := self.devices["dimmed"]).temperature == 21:
            device.temperature = self.random.choice([17.0, None])
            self._lasting(
                ("cold", "dimmed"), self._between(600, 8 * HOUR_S), lambda: setattr(device, "temperature", 21)
            )

    def _connect(self):
        if self._agent and not self._outages and not self._uplink.is_ready:
            self._uplink.is_ready = True
            self._uplink.on_ready()
            if self._retained:
                self._deliver(self._retained, 0.2)

    def _deliver(self, packet, delay_s):
        self._after(delay_s, lambda: self._uplink.is_ready and self._uplink.on_message(*packet), ends_something=False)

    def _send_schedule(self):
        now, rng = datetime.fromtimestamp(self.time_s, UTC), self.random
        self._calls = [call for call in self._calls if call.end > now and rng.random() < 0.85]
        for _ in range(rng.randrange(6)):
            asset, steps = rng.choice(list(self.devices)), rng.choice([1, 2, 4, 6, 8, 8, 9, 12, 12, 40, 200])
            levels_w = (0,) if asset == "blocked" else rng.choice([(4200, 6000)] * 4 + [(0, 4200)])
            # Often right after another call, or just its pause later.
            ends = [call.end + rng.choice([0, 1, 5, 6]) * STEP for call in self._calls if call.asset == asset]
            start = rng.choice([*ends, step_start(now) + rng.randrange(-4, 60) * STEP])
            limits_w = tuple(rng.choice(levels_w) for _ in range(steps))
            name = str(next(self._order))
            self._calls.append(Call(id=name, asset=asset, action="cap_consumption", start=start, limits_w=limits_w))
        self.calls.update(self._calls)
        self._version += 1
        self.counts["schedules"] += 1
        schedule = Schedule(version=self._version, calls=tuple(self._calls), **self._header(timedelta(days=3)))
        self._retained = seal(schedule, CENTRE_KEY)
        # Copies come late, and so out of order.
        for delay_s in [0.2] * (rng.random() < 0.8) + [self._between(1, DAY_S) for _ in range(rng.randrange(3))]:
            self._deliver(self._retained, delay_s)

    def _serve(self):
        packets, self._uplink.sent = self._uplink.sent, []
        messages = [opened(*packet) for packet in packets if self._is_calm or self.random.random() < 0.97]
        messages = [each for each in messages if each.expires_at.timestamp() > self.time_s]
        self.reports |= {each.id: each for each in messages if isinstance(each, Report)}
        if messages and (self._is_calm or self.random.random() < 0.97):
            receipt = Receipt(message_ids=tuple(each.id for each in messages), **self._header(timedelta(days=1)))
            for delay_s in [0.3] + [self._between(1, DAY_S)] * (self.random.random() < 0.03):
                self._deliver(seal(receipt, CENTRE_KEY), delay_s)

    def _header(self, life):
        now = datetime.fromtimestamp(self.time_s, UTC)
        return {"gateway": "gw-1", "issued_at": now, "expires_at": now + life}
