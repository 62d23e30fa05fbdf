"""The machine, its card, its devices and its uplink. Any operation may be the one at which the agent is killed."""

import sqlite3
from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

from edge_agent.devices.roles import Measurement, SettingLostError, UnreachableError
from edge_agent.store.database import GatewayStore

OPERATION_S = 0.05


class Killed(BaseException):
    """Passes every `except Exception`, as SIGKILL would."""


class Machine:
    """`time_s` is the true time, which the agent never sees."""

    def __init__(self, time_s):
        self.time_s = self.booted_s = time_s
        self.boots, self.error_s, self.is_synchronised = 0, 0.0, True
        self.operations_until_kill = None
        self.is_disk_full = False

    def now(self):
        return datetime.fromtimestamp(self.time_s + self.error_s, UTC)

    def monotonic_s(self):
        return self.time_s - self.booted_s

    def real_duration_s(self, duration_s):
        raise AssertionError("nothing sleeps here")

    def synchronised_offset_s(self):
        return self.booted_s + self.error_s if self.is_synchronised else None

    def operate(self, duration_s=0.0):
        self.time_s += duration_s
        if self.operations_until_kill is not None:
            self.operations_until_kill -= 1
            if self.operations_until_kill < 0:
                self.operations_until_kill = None
                raise Killed


class Card(GatewayStore):
    """Adds the id of each report to `committed` once its transaction is through."""

    def __init__(self, path, machine, committed):
        self._machine, self._committed, self._depth, self._added = machine, committed, 0, []
        super().__init__(path)
        # A kill loses no write that the system has taken, and power cuts are SQLite's own promise.
        self._database.execute("PRAGMA synchronous = OFF")

    @contextmanager
    def transaction(self):
        self._depth += 1
        try:
            with super().transaction():
                yield
                self._machine.operate()
                if self._machine.is_disk_full:
                    raise sqlite3.OperationalError("database or disk is full")
            if self._depth == 1:
                self._committed.update(self._added)
                self._machine.operate()
        finally:
            self._depth -= 1
            self._added = self._added if self._depth else []

    def add_parcel(self, message, topic, payload):
        with self.transaction():
            super().add_parcel(message, topic, payload)
            self._added += [message.id] * (message.kind == "report")


class Device:
    """Keeps a limit for ever. `changes` has the true time of each change, and the limit from then on."""

    def __init__(self, machine):
        self._machine = machine
        self.limit_w, self.changes, self.is_reachable, self.temperature = None, [], True, 21.0

    def own_setting(self):
        self._ask()
        return {"was": self.limit_w}

    def limit(self, cap, earlier, lasts_s):
        self._write(cap.limit_w)

    insist = refresh = limit

    def confirm(self, cap, earlier):
        self._ask()
        if self.limit_w != cap.limit_w:
            raise SettingLostError("shows another limit")
        return cap.limit_w

    def restore(self, earlier):
        self._write(earlier["was"])

    def measure(self):
        """The power tells the true quarter hour, and is too small to count against a limit."""
        self._ask()
        return Measurement(power_of(self._machine.time_s))

    def temperature_c(self):
        return self.temperature

    def _ask(self):
        self._machine.operate(OPERATION_S)
        if not self.is_reachable:
            raise UnreachableError("does not answer")

    def _write(self, limit_w):
        self._ask()
        if limit_w != self.limit_w:
            self.limit_w = limit_w
            self.changes.append((self._machine.time_s, limit_w))
        self._machine.operate(OPERATION_S)


def power_of(time_s):
    return int(time_s // 900) % 97


def site_of(devices_by_unit):
    def find(settings, *_):
        return devices_by_unit[settings.unit]

    return SimpleNamespace(limiter=find, meter=find, thermometer=find, close=lambda: None)


class Uplink:
    """Stands in for the agent's `Link`."""

    def __init__(self, machine):
        self._machine = machine
        self.is_ready, self.sent = False, []

    def attach(self, _broker, _topic_filter, on_message, on_ready):
        self.on_message, self.on_ready, self.is_ready = on_message, on_ready, False
        return self

    def publish(self, topic, payload):
        self._machine.operate()
        if self.is_ready:
            self.sent.append((topic, payload))
        return self.is_ready
