"""`flexclear serve` as a process, killed at every stage, each time with a broker that has forgotten everything."""

import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from decimal import Decimal

import httpx

from central.formats.toml_text import toml_text
from central.market.party import COMMAND_LINE
from central.operations import money, tokens
from central.platform.platform import Platform
from central.server.init import init_platform
from central.system.child import Child, stop_all
from tests.support.platforms.street import DAIRY, DAY, GRID, Gateway, at, battery, demand, furnish, settings_text
from tests.support.simulator import clock_from
from tests.support.waiting import free_port, wait_until

EVENING = range(72, 76)
# The service as it is, but it kills itself just before a function runs for the delivery day.
SERVE = """
import os, pkgutil, signal, sys
from central.cli import main
target, text = sys.argv.pop(), sys.argv.pop()
if target:
    owner, name = pkgutil.resolve_name(target.rpartition(".")[0]), target.rpartition(".")[2]
    real = getattr(owner, name)
    def deadly(*arguments):
        if text in repr(arguments):
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)
    setattr(owner, name, deadly)
main()
"""


def recording(stage):
    """The stage's work is done, and either committed or about to be."""
    return "central.store.markets.days:Days.record", f"2027, 3, 16), stage='{stage}"


class Life:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._settings, self.port = folder, stack, settings_text(), free_port()
        init_platform(folder, self._settings)
        self.clock = clock_from(at(-16))
        self.platform = stack.enter_context(Platform(folder))
        furnish(self.platform)
        self.gateways = self.a, self.b = [Gateway(self.platform, pump, lambda: self.clock.now()) for pump in "ab"]
        for gateway in self.gateways:
            stack.callback(gateway.close)

    def start(self, hours, dies_at=("", "")):
        self.clock = clock_from(at(hours))
        (self._folder / "platform.toml").write_text(
            self._settings + toml_text(clock=self.clock.model_dump(), watch={"interval_s": 1})
        )
        shutil.rmtree(self._folder / "broker", ignore_errors=True)
        command = [sys.executable, "-c", SERVE, "serve", self._folder, "--port", str(self.port), *reversed(dies_at)]
        self.child = Child("the service", command, self._folder.with_suffix(".log"))
        self._stack.callback(stop_all, [self.child])
        wait_until(lambda: "serving on" in self.child.output() or not self.child.running, "the service", 120)
        for gateway in self.gateways:
            gateway.connect()

    def die(self, hours, dies_at):
        self.start(hours, dies_at)
        self.wait_for_death()

    def wait_for_death(self):
        assert self.child.process.wait(120) == -signal.SIGKILL, self.child.output()

    def kill(self):
        self.child.process.kill()
        self.wait_for_death()

    def upload(self, party, path, file):
        token = tokens.issue_token(self.platform, COMMAND_LINE, party.name).secret
        url, headers = f"http://127.0.0.1:{self.port}/api/v1/{path}", {"Authorization": f"Bearer {token}"}
        httpx.put(url, content=file.content, headers=headers, trust_env=False, timeout=60).raise_for_status()

    def stages(self):
        return list(self.platform.store.days.stages(DAY.date))


def test_nothing_acknowledged_is_lost_and_nothing_is_called_or_paid_twice(tmp_path):
    with ExitStack() as stack:
        life = Life(tmp_path / "platform", stack)
        store = life.platform.store
        life.start(-16)
        second = subprocess.run(
            [sys.executable, "-m", "central.cli", "serve", tmp_path / "platform"], capture_output=True, text=True
        )
        assert (second.returncode, "another `flexclear serve` is running" in second.stderr) == (2, True)
        life.upload(GRID, "demand", demand(dict.fromkeys(EVENING, 4)))
        life.upload(DAIRY, f"days/{DAY.date}/offers?name=battery.csv", battery(EVENING))
        life.a.expect()
        life.b.expect()
        life.kill()

        for done, stage in enumerate(("weather", "pool", "gate", "clear")):
            life.die(-11.9, recording(stage))
            assert (len(life.stages()), store.orders.of_day(DAY.date)) == (done, [])
        life.die(-11.8, recording("dispatch"))
        assert "dispatch" not in life.stages() and store.schedules.newest("gw-a").calls

        life.start(18.3, recording("replacement"))
        wait_until(lambda: life.a.steps() == [*EVENING], "the schedule, from an empty broker")
        life.a.report({72: 0})
        life.a.tell(unavailable={"cause": "opted_out", "detail": "out"})
        life.wait_for_death()
        assert {order.seller for order in store.orders.of_day(DAY.date)} == {"a"}

        life.start(18.35)
        wait_until(lambda: (life.a.steps(), life.b.steps()) == ([], [74, 75]), "the replacement", 120)
        life.kill()
        life.start(19.1)
        life.b.report({74: 0, 75: -2000})
        life.kill()

        life.die(30, recording("watch"))
        life.die(30, recording("settle"))
        life.start(30)
        wait_until(lambda: "settle" in life.stages(), "the settlement")
        life.child.process.terminate()
        assert life.child.process.wait() == 0

        assert [(order.seller, order.step) for order in store.orders.of_day(DAY.date) if not order.withdrawn] == [
            ("a", 72),
            ("b", 74),
            ("b", 75),
        ]
        for gateway in life.gateways:
            assert len({call.id for schedule in gateway.schedules.values() for call in schedule.calls}) == 1
        # 1 kWh at 40 EUR/MWh. Pump b broke its limit by 0.5 kWh, which costs its call's pay and five times 200 EUR/MWh.
        lines = money.list_lines(life.platform, COMMAND_LINE, DAY.date)
        assert [line.net_eur for line in lines] == [Decimal("0.04"), Decimal("0.00"), Decimal("-0.50")]
        assert money.get_statement(life.platform, GRID, GRID.name, "2027-03").total.net_eur == Decimal("-0.46")
        assert list((tmp_path / "platform").glob("work/*")) == []
