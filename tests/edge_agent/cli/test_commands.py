"""The technician's commands, as processes."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from central.system.child import Child, stop_all
from protocol.envelope import FROM_ALL_GATEWAYS, seal, unseal
from protocol.keys import parse_public_key
from protocol.messages import Acknowledgement, Cause, FieldTest, Status
from tests.edge_agent.bench import Meter
from tests.edge_agent.gateway import BLOCKED, CENTRE_KEY, NORMAL, at, block, cap, config_toml, receipt, schedule
from tests.support.peer import Peer
from tests.support.simulator import clock_from, clock_toml
from tests.support.waiting import wait_until

EDGE = [sys.executable, "-m", "edge_agent"]


class Gateway:
    def __init__(self, folder, bench, broker, centre, stack):
        self.path, self._bench, self._broker, self._centre, self._stack = (
            folder / "agent.toml",
            bench,
            broker,
            centre,
            stack,
        )
        self.configure()
        self._key = parse_public_key(self.command("enrol").stdout.split()[-1])

    def configure(self, now_h=0, speed=1, limits=""):
        tables = f"broker.port = {self._broker.port}\n{clock_toml(clock_from(at(now_h), speed))}"
        self.path.write_text(config_toml(self._bench.port, self._bench.port, limits, tables))

    def command(self, verb, *arguments, **options):
        return subprocess.run([*EDGE, verb, self.path, *arguments], capture_output=True, text=True, **options)

    def spawn(self, verb, *arguments):
        child = Child("the agent", [*EDGE, verb, self.path, *arguments], self.path.with_suffix(".log"))
        self._stack.callback(stop_all, [child])
        return child

    def start(self):
        child = self.spawn("run")
        wait_until(lambda: "is running" in child.output() or not child.running, "the agent")
        return child

    def heard(self, kind):
        messages = (unseal(*packet, lambda _: self._key, at(-1)) for packet in list(self._centre.heard))
        return [message for message in messages if isinstance(message, kind)]

    def order(self, *calls):
        def acknowledged():
            self._centre.send(*seal(schedule(1, *calls), CENTRE_KEY))
            return self.heard(Acknowledgement)

        assert all(each.accepted for each in wait_until(acknowledged, "the acknowledgement")[0].decisions)

    def receipt_statuses(self):
        self._centre.send(*seal(receipt(*self.heard(Status)), CENTRE_KEY))


@pytest.fixture
def gateway(tmp_path, bench, broker, inverter, relay):
    with Peer(broker, FROM_ALL_GATEWAYS) as centre, ExitStack() as stack:
        yield Gateway(tmp_path, bench, broker, centre, stack)


def test_sigterm_releases_and_after_a_kill_release_or_any_start_does(gateway, inverter, relay):
    def wait_for(limit, contacts):
        wait_until(lambda: (inverter["WMaxLimPct"], relay.closed) == (limit, contacts), f"{limit} and {contacts}")

    def crash():
        child = gateway.start()
        wait_for(3000, BLOCKED)
        child.process.kill()
        child.process.wait()

    child = gateway.start()
    gateway.order(cap(0, *[2400] * 4), block(0, 1))
    wait_for(3000, BLOCKED)
    for verb, code in (("run", 1), ("release", 2)):
        second = gateway.command(verb)
        assert (second.returncode, "another agent is using this store" in second.stderr) == (code, True)
    child.process.send_signal(signal.SIGTERM)
    assert (child.process.wait(), inverter["WMaxLimPct"], relay.closed) == (0, 7000, NORMAL)
    assert "WARNING" not in child.output() and "ERROR" not in child.output()

    crash()
    status = gateway.command("status")
    assert (status.returncode, "may still be limited" in status.stdout) == (3, True)
    assert gateway.command("release").returncode == 0
    wait_for(7000, NORMAL)

    crash()
    gateway.path.write_text(gateway.path.read_text() + "this is no TOML")
    assert gateway.command("run").returncode == 2
    wait_for(7000, NORMAL)


def test_opt_out_releases_and_tells_the_centre_and_status_shows_it(gateway, relay, inverter):
    gateway.start()
    gateway.order(block(0, 1), cap(0, 5000))
    wait_until(lambda: relay.closed == BLOCKED and inverter["WMaxLimPct"] == 6250)
    assert "did you mean 'hp-1'" in gateway.command("opt-out", "hp1").stderr
    child = gateway.spawn("opt-out", "hp-1")
    wait_until(lambda: gateway.receipt_statuses() or not child.running)
    assert (child.process.returncode, relay.closed, inverter["WMaxLimPct"]) == (0, NORMAL, 6250)
    assert "The centre has been told." in child.output()
    assert gateway.heard(Status)[-1].assets[1].unavailable.cause == Cause.OPTED_OUT
    pv, pump = json.loads(gateway.command("status", "--json").stdout)["assets"]
    assert (pv["limit_w"], pv["power_w"], pump["limited"], pump["blocks_today"]) == (5000, 5000, False, 1)
    assert "takes no calls: the owner has opted out" in gateway.command("status").stdout
    assert gateway.command("opt-in").returncode == 0
    wait_until(lambda: relay.closed == BLOCKED)


def test_an_opt_out_while_the_agent_is_down_releases_and_holds_after_its_start(gateway, relay):
    child = gateway.start()
    gateway.order(block(0, 1))
    wait_until(lambda: relay.closed == BLOCKED)
    child.process.kill()
    child.process.wait()
    assert (gateway.command("opt-out").returncode, relay.closed) == (0, NORMAL)
    gateway.start()
    wait_until(lambda: gateway.heard(Status)[-1].assets[1].unavailable)
    assert relay.closed == NORMAL


def test_the_agent_feeds_systemds_watchdog(gateway, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "300000")
        gateway.start()
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def test_enrol_keeps_the_key_private_and_never_replaces_it(gateway):
    key_file = gateway.path.with_name("gateway.key")
    before = key_file.read_bytes()
    assert "already has its key" in gateway.command("enrol").stdout
    assert (key_file.read_bytes(), key_file.stat().st_mode & 0o777) == (before, 0o600)


def test_a_field_test_asks_measures_each_level_releases_and_reaches_the_centre(gateway, bench, inverter):
    gateway.configure(speed=30)
    assert (gateway.command("field-test", "pv-1", input="\n").returncode, bench.writes) == (1, [])
    inverter.after_write = lambda: inverter.set(W=min(5000, round(0.8 * inverter["WMaxLimPct"])))
    result = gateway.command("field-test", "pv-1", input="y\n")
    assert (result.returncode, inverter.controls) == (0, (7000, 1, 0)), result.stdout + result.stderr
    gateway.start()
    [record, *_] = wait_until(lambda: gateway.heard(FieldTest))
    assert [(each.outcome, each.delivered_w) for each in record.trials[:2]] == [("inconclusive", 0), ("passed", 2000)]
    assert (record.passed, record.before_w, record.after_w, record.trials[2].reaction_s < 30) == (
        True,
        5000,
        5000,
        True,
    )
    [path] = gateway.path.parent.glob("*.record")
    assert record.id.encode() in path.read_bytes()


def test_a_field_test_fails_a_pump_that_runs_on_and_keeps_the_owners_pause(gateway, bench, relay):
    bench.units[3] = Meter(2000)
    gateway.configure(speed=30, limits="blocking_h = 2")
    result = gateway.command("field-test", "hp-1", "--yes", "--patience", "5")
    assert (result.returncode, "did not pass" in result.stdout, relay.closed) == (1, True, NORMAL)
    assert "the owner's pause lasts another" in gateway.command("field-test", "hp-1", "--yes").stderr


def test_a_field_test_does_not_start_without_its_device(gateway, bench, relay):
    bench.units = {3: Meter(2000)}
    gateway.configure(speed=30)
    result = gateway.command("field-test", "hp-1", "--yes", "--patience", "5")
    assert (result.returncode, result.stdout, "hp-1 cannot be tested now" in result.stderr) == (1, "", True)


def test_a_dry_run_shows_each_assets_power(gateway, bench, inverter):
    gateway.configure(speed=30)
    child = gateway.spawn("run", "--dry-run")
    wait_until(lambda: "pv-1: feeds in 5000 W" in child.output())
    assert bench.writes == []


def test_a_field_test_that_is_broken_off_releases(gateway, bench, relay):
    bench.units[3] = Meter(2000)
    gateway.configure(speed=20, limits="max_call_h = 24")
    child = gateway.spawn("field-test", "hp-1", "--yes", "--patience", "3000")
    wait_until(lambda: relay.closed == BLOCKED)
    child.process.send_signal(signal.SIGHUP)
    assert (child.process.wait(), relay.closed, list(gateway.path.parent.glob("*.record"))) == (1, NORMAL, [])


@pytest.mark.parametrize("arguments", [(), ("--dry-run",)])
def test_bad_input_exits_with_2_lists_every_fault_and_creates_nothing(tmp_path, arguments):
    (tmp_path / "agent.toml").write_text(config_toml(limits="blocking = 2").replace("sunspec", "sunspek"))
    result = subprocess.run([*EDGE, "run", tmp_path / "agent.toml", *arguments], capture_output=True, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["agent.toml"]
