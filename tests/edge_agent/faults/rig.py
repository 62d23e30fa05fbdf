"""The real agent against the simulator over real sockets. Only time is driven by hand."""

import base64
from collections import deque
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import count

from nacl.signing import SigningKey

from edge_agent.config.settings import load_config
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.service.agent import Agent
from edge_agent.store.database import GatewayStore
from protocol.envelope import FROM_ALL_GATEWAYS, seal, unseal
from protocol.keys import public_key_text
from protocol.link import Link
from protocol.messages import Acknowledgement, Action, Call, Receipt, Report, Schedule, Status
from tests.support.simulator import LocalSimulator
from tests.support.waiting import wait_until

CENTRE_KEY, GATEWAY_KEY = SigningKey(bytes(32)), SigningKey(bytes(range(32)))
# Clear and cold: for the next two hours PV gives some 80 % of its rating, and a heat pump draws about half of its.
START = datetime(2026, 3, 20, 10, tzinfo=UTC)
WEATHER = "weather = { cloudiness = 0, mean_temperature_c = 0 }\n"
BLOCKED_W = 12


def at(minutes):
    return START + timedelta(minutes=minutes)


def cap(minute, *limits_w, asset="pv", action=Action.CAP_FEED_IN):
    return Call(id=f"{asset} {minute}", asset=asset, action=action, start=at(minute), limits_w=limits_w)


def block(minute, steps, limit_w=0):
    return cap(minute, *[limit_w] * steps, asset="pump", action=Action.CAP_CONSUMPTION)


def device(simulator, profile, unit=1, more=""):
    serial = simulator.settings.serial
    place = f"serial_port = '{serial.port}'" if serial else f"host = '127.0.0.1', port = {simulator.port}"
    # Patient unless told otherwise, so that a busy machine is not taken for a fault.
    keys = [f"profile = '{profile}'", place, f"unit = {unit}", more, "" if "timeout_s" in more else "timeout_s = 30"]
    return f"{{ {', '.join(filter(None, keys))} }}"


def asset(name, kind, rated_kw, **parts):
    lines = "".join(f"{key} = {value}\n" for key, value in parts.items() if value)
    return f"[[assets]]\nname = '{name}'\nkind = '{kind}'\nrated_kw = {rated_kw}\n{lines}"


def pv(simulator, profile="sunspec", more="", rated_kw=10, **parts):
    return asset("pv", "pv", rated_kw, device=device(simulator, profile, 1, more), **parts)


def pump(simulator, profile="waveshare-relay", more="", **parts):
    parts = {"meter": device(simulator, "eastron-sdm630", 3), **parts}
    return asset("pump", "heat_pump", 4, device=device(simulator, profile, 2, more), **parts)


def inverter(make="sunspec", more="", rated_kw=10):
    return f"[[pv]]\nunit = 1\nrated_kw = {rated_kw}\nmake = '{make}'\n{more}\n"


def house(make="sg-ready", more=""):
    return f"[[heat_pumps]]\nunit = 2\nmeter_unit = 3\nrated_kw = 4\nmake = '{make}'\n{more}\n"


def write_config(folder, assets, tables=""):
    (folder / "gateway.key").write_bytes(base64.b64encode(bytes(GATEWAY_KEY)))
    (folder / "gateway.key").chmod(0o600)
    head = "gateway = 'gw'\nkey_file = 'gateway.key'\nstore = 'agent.db'\n"
    head += f"centre_public_key = '{public_key_text(CENTRE_KEY)}'"
    (folder / "agent.toml").write_text(f"{head}\n{tables}\n{assets}")
    return folder / "agent.toml"


class TrueTime:
    def __init__(self):
        self.moment = START

    def now(self):
        return self.moment

    def monotonic_s(self):
        return self.moment.timestamp()

    def real_duration_s(self, duration_s):
        return duration_s


class Watched(LocalSimulator):
    """Notes what each unit's asset really does after every request, so that no brief lapse goes unseen."""

    def __init__(self, devices, clock):
        super().__init__(WEATHER + devices, clock)
        self.powers_w = {unit: [] for unit in self.bus.units}
        exchange = self.bus.exchange

        def watched(frame):
            done = exchange(frame)
            if frame.unit in self.powers_w:
                self.powers_w[frame.unit].append((done.time_s, self.power_w(frame.unit)))
            return done

        self.bus.exchange = watched

    def blocks_min(self, unit=2):
        """When a heat pump stood still, as the minutes from `START` at which each block began and ended."""
        edges, was_blocked = [], False
        for time_s, power_w in self.powers_w[unit]:
            if (power_w == BLOCKED_W) != was_blocked:
                was_blocked = not was_blocked
                edges.append((time_s - START.timestamp()) / 60)
        return list(zip(edges[::2], [*edges[1::2], None], strict=False))


class Centre:
    """Keeps and receipts what it hears, through a real broker or else directly."""

    def __init__(self, clock, broker=None):
        self.heard = []
        self.is_silent = False
        self.downlink = deque()
        self.link = broker and Link(broker.settings, FROM_ALL_GATEWAYS, self.hear, lambda: None)
        self._clock = clock
        self._versions = count(1)

    def hear(self, topic, payload):
        message = unseal(topic, payload, lambda _: GATEWAY_KEY.verify_key, at(-(10**6)))
        if not self.is_silent:
            self._send(Receipt, message_ids=(message.id,))
        self.heard.append(message)
        return True

    def schedule(self, *calls, **changes):
        version = next(self._versions)
        self._send(Schedule, version=version, calls=calls, **changes)
        return version

    def answer_to(self, version):
        return {each.schedule_version: each for each in self._of(Acknowledgement)}.get(version)

    def readings(self, name):
        """A report that came twice counts once."""
        reports = {report.id: report for report in self._of(Report)}.values()
        return [reading for report in reports for reading in report.readings if reading.asset == name]

    def reading(self, name, minute):
        return next(reading for reading in self.readings(name) if reading.start == at(minute))

    def status(self, name):
        return next(each for each in self._of(Status)[-1].assets if each.asset == name)

    def _of(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def _send(self, kind, **fields):
        now = self._clock.now()
        message = kind(**{"gateway": "gw", "issued_at": now, "expires_at": now + timedelta(days=3), **fields})
        if self.link:
            self.link.publish(*seal(message, CENTRE_KEY), retain=kind is Schedule)
        else:
            self.downlink.append(seal(message, CENTRE_KEY))


class DirectLink:
    """Stands in for the broker where a fault does not concern it."""

    is_ready, trouble = True, None

    def __init__(self, centre, on_message, on_ready):
        self.publish, self.start, self.deliver = centre.hear, on_ready, on_message

    def stop(self):
        self.publish = None


class Gateway:
    """Steps the agent's loops in the order in which their threads would wake."""

    def __init__(self, folder, clock, centre, assets, *, broker=None, timing="", time=None, dry_run=False):
        self.clock, self.centre = clock, centre
        tables = f"[timing]\nstagger_s = 0\n{timing}\n" + (f"[broker]\nport = {broker.port}\n" if broker else "")
        self._config = load_config(write_config(folder, assets, tables))
        self._time = time or Timekeeper.simulated(clock)
        self._dry_run = dry_run
        self._make_link = Link if broker else lambda _broker, _topic, *callbacks: DirectLink(centre, *callbacks)

    def __enter__(self):
        with ExitStack() as stack:
            store = stack.enter_context(closing(GatewayStore(self._config.store)))
            self.agent = Agent(
                self._config, GATEWAY_KEY, store, self._time, dry_run=self._dry_run, make_link=self._make_link
            )
            stack.callback(self.agent.stop)
            self._due = dict.fromkeys(self.agent.loops, self.clock.moment)
            self.agent.link.start()
            wait_until(lambda: self.agent.link.is_ready, "the agent to reach the broker")
            self.stop = stack.pop_all().close
        return self

    def __exit__(self, *_):
        self.stop()

    def call(self, *calls):
        """Sends a schedule, and sees that all of it is accepted."""
        version = self.centre.schedule(*calls)
        answer = self.wait_for(lambda: self.centre.answer_to(version))
        assert [decision.reason for decision in answer.decisions] == [None] * len(calls)

    def start_threads(self):
        """From now on the agent runs by itself, though its time stands still."""
        self._due = {}
        for loop in self.agent.loops:
            loop.start()

    def wait_for(self, condition):
        """Lets messages travel while time stands still."""
        return wait_until(lambda: self._settle() or condition())

    def run_to(self, minute):
        self._settle()
        while (due := min(self._due.values())) <= at(minute):
            self.clock.moment = due
            self._settle()
        self.clock.moment = at(minute)

    def _settle(self):
        for _ in range(1000):
            now = self.clock.moment
            if self.centre.downlink:
                self.agent.link.deliver(*self.centre.downlink.popleft())
            elif loop := next((loop for loop, due in self._due.items() if due <= now or loop.woken.is_set()), None):
                self._due[loop] = now + timedelta(seconds=max(loop.step(), 0.001))
            else:
                return
        raise AssertionError(f"the agent spins at {now}")
