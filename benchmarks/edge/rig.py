"""An installed agent, ten simulated assets at an address each, Mosquitto with TLS, and a centre."""

import json
import os
import platform
import subprocess
import sys
import tarfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import psutil
import trustme
from nacl.signing import SigningKey

from benchmarks.edge.centre import GATEWAY, PLANTS, PUMPS, Centre
from benchmarks.edge.wire import Wire
from central.system.child import Child, stop_all
from edge_agent.simulator import Simulation
from edge_agent.simulator.settings import SimulatorSettings
from protocol.clock import FastClock, Pace
from protocol.keys import create_key_file, public_key_text
from protocol.link import BrokerSettings
from tests.support.brokers import Broker
from tests.support.simulator import clock_toml
from tests.support.waiting import free_port, wait_until

_DEPLOY = Path(__file__).parents[2] / "deploy/edge"


def install(folder: Path) -> Path:
    """Builds the gateway's archive and installs it under `folder`. Returns the Python of the new environment."""
    variables = os.environ | {"PYTHON": sys.executable}
    version = "{}.{}".format(*sys.version_info)
    _run(["sh", _DEPLOY / "build.sh", folder, platform.machine(), version], variables)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    _run(["sh", folder / "flexclear-edge/install.sh", "--root", folder], variables)
    return folder / "opt/flexclear-edge/current/bin/python"


def _run(command: list[str | Path], variables: Mapping[str, str]) -> None:
    if (run := subprocess.run(command, env=variables, capture_output=True, text=True, check=False)).returncode:
        sys.exit(f"{command[1]} failed:\n{run.stderr}")


class _Dial:
    """A clock whose pace can be set anew while the devices and the centre run on."""

    def __init__(self, start: datetime) -> None:
        self.clock = FastClock(real_start=datetime.now(UTC), paces=(Pace(start=start, speed=1),))

    def __getattr__(self, name: str) -> object:
        return getattr(self.clock, name)


class Rig:
    def __init__(self, folder: Path, python: Path, start: datetime, stack: ExitStack) -> None:
        self.time = _Dial(start)
        self._folder = folder
        self._python = python
        self._key = SigningKey.generate()
        broker = self._start_broker(stack)
        self.wire, self.bare_wire = (stack.enter_context(closing(Wire(broker.port))) for _ in range(2))
        self.devices = {name: stack.enter_context(self._simulation(name)) for name in (*PLANTS, *PUMPS)}
        self.spare = stack.enter_context(self._simulation(PUMPS[0]))
        self.centre = Centre(broker, self._key, create_key_file(folder / "gateway.key").verify_key, self.time)
        self.centre.link.start()
        stack.callback(self.centre.link.stop)
        wait_until(lambda: self.centre.link.is_ready, "the broker")

    def set_clock(self, *paces: tuple[datetime, float]) -> None:
        own = tuple(Pace(start=start, speed=speed) for start, speed in paces)
        self.time.clock = FastClock(real_start=datetime.now(UTC), paces=own)

    @contextmanager
    def agent(self, **timing: float) -> Iterator[psutil.Process]:
        config = self._folder / "agent.toml"
        config.write_text(self._config(timing))
        with self._child("agent", [self._python.with_name("flexclear-edge"), "run", config]) as child:
            wait_until(lambda: "connected to the broker" in child.output() or not child.running, "the agent")
            yield psutil.Process(child.process.pid)

    @contextmanager
    def bare(self, speed: float, sample_interval_s: float, due: datetime | None = None) -> Iterator[psutil.Process]:
        settings = {
            "ports": [each.settings.port for each in self.devices.values()],
            "spare_port": self.spare.settings.port,
            "broker_port": self.bare_wire.port,
            "ca_file": str(self._folder / "ca.pem"),
            "log": str(self._folder / "bare.jsonl"),
            "speed": speed,
            "sample_interval_s": sample_interval_s,
            "due_at_s": due and self.time.clock.real_time_of(due).timestamp(),
        }
        command = [self._python, "-P", Path(__file__).with_name("bare.py"), json.dumps(settings)]
        with self._child("bare", command) as child:
            yield psutil.Process(child.process.pid)

    @contextmanager
    def _child(self, name: str, command: list[str | Path]) -> Iterator[Child]:
        child = Child(name, command, self._folder / f"{name}.log")
        try:
            yield child
        finally:
            has_failed = not child.running or "Traceback" in child.output()
            stop_all([child])
            if has_failed:
                sys.exit(f"The {name} failed:\n{child.last_words(30)}")

    def _start_broker(self, stack: ExitStack) -> BrokerSettings:
        authority, ca_file, own = trustme.CA(), self._folder / "ca.pem", self._folder / "broker.pem"
        authority.cert_pem.write_to_path(ca_file)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
        options = ("allow_anonymous true", "set_tcp_nodelay true", f"certfile {own}", f"keyfile {own}")
        broker = stack.enter_context(Broker(self._folder / "broker", "mosquitto", options))
        return BrokerSettings(port=broker.port, tls=True, ca_file=ca_file)

    def _simulation(self, name: str) -> Simulation:
        table = {"heat_pumps" if name in PUMPS else "pv": [{"unit": 1, "meter_unit": 2, "rated_kw": 10}]}
        return Simulation(SimulatorSettings.model_validate({"port": free_port(), **table}), self.time)

    def _config(self, timing: Mapping[str, float]) -> str:
        lines = [
            f'gateway = "{GATEWAY}"\nkey_file = "gateway.key"\nstore = "agent.db"',
            f'centre_public_key = "{public_key_text(self._key)}"',
            f'broker = {{ port = {self.wire.port}, tls = true, ca_file = "ca.pem" }}',
            clock_toml(self.time.clock),
            "[timing]",
            *(f"{key} = {value}" for key, value in timing.items()),
        ]
        for name, simulation in self.devices.items():
            address = f'host = "127.0.0.1", port = {simulation.settings.port}'
            lines.append(f'[[assets]]\nname = "{name}"\nrated_kw = 10')
            if name in PUMPS:
                lines.append(f'kind = "heat_pump"\ndevice = {{ profile = "waveshare-relay", {address} }}')
                lines.append(f'meter = {{ profile = "eastron-sdm630", {address}, unit = 2 }}')
            else:
                lines.append(f'kind = "pv"\ndevice = {{ profile = "sunspec", {address} }}')
        return "\n".join(lines) + "\n"
