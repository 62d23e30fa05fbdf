"""The simulator as a process or a thread, and a look at its registers that owes nothing to the agent's drivers."""

import struct
import sys
import tomllib
from datetime import UTC, datetime

from pymodbus.client import ModbusTcpClient

from central.system.child import Child, stop_all
from edge_agent.simulator import Simulation
from edge_agent.simulator.settings import FaultSettings, SimulatorSettings
from protocol.clock import FastClock, Pace
from tests.support.waiting import free_port, wait_until_listening

# Wire addresses in the simulated inverter.
POWER, LIMIT, REVERT_S, LIMIT_ENABLED = 40084, 40187, 40189, 40191

_SERVE = "import pathlib, sys, edge_agent.simulator as s; s.serve(pathlib.Path(sys.argv[1]))"


def clock_from(start, speed=1.0):
    """A clock that reads `start` now."""
    return FastClock(real_start=datetime.now(UTC), paces=(Pace(start=start, speed=speed),))


def clock_toml(clock):
    paces = ", ".join(f"{{ start = {pace.start.isoformat()}, speed = {pace.speed} }}" for pace in clock.paces)
    return f"[clock]\nreal_start = {clock.real_start.isoformat()}\npaces = [{paces}]\n"


class Simulator:
    """`devices` is TOML with the tables `[[pv]]`, `[[heat_pumps]]` and `[weather]`."""

    def __init__(self, folder, devices, clock=None):
        self.port = free_port()
        self.client = ModbusTcpClient("127.0.0.1", port=self.port, timeout=10, retries=0)
        self._config = folder / f"simulator-{self.port}.toml"
        self._config.write_text(f"port = {self.port}\n{devices}\n{clock_toml(clock) if clock else ''}")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = [sys.executable, "-c", _SERVE, self._config]
        self.child = Child("the simulator", command, self._config.with_suffix(".log"))
        wait_until_listening(self.child, self.port)

    def stop(self):
        self.client.close()
        stop_all([self.child])

    def inverter_power_w(self, unit):
        power, scale = struct.unpack(">hh", struct.pack(">HH", *self._holding(unit, POWER, 2)))
        return power * 10**scale

    def inverter_limit_percent(self, unit):
        """None while no limit is enabled."""
        limit, *_, enabled = self._holding(unit, LIMIT, 5)
        return limit / 100 if enabled else None

    def contacts(self, unit):
        """Whether SG Ready contacts 1 and 2 are closed."""
        return tuple(self.client.read_coils(0, count=2, device_id=unit).bits[:2])

    def meter_power_w(self, unit):
        """Consumption is positive."""
        registers = self.client.read_input_registers(0x0034, count=2, device_id=unit).registers
        return struct.unpack(">f", struct.pack(">HH", *registers))[0]

    def _holding(self, unit, address, count):
        return self.client.read_holding_registers(address, count=count, device_id=unit).registers


class LocalSimulator(Simulation):
    """The simulator in this process, on any clock, with a view of what its devices really do."""

    def __init__(self, devices, clock):
        self.port = free_port()
        super().__init__(SimulatorSettings.model_validate({"port": self.port, **tomllib.loads(devices)}), clock)

    def client(self, **options):
        return ModbusTcpClient("127.0.0.1", port=self.port, **{"timeout": 10, "retries": 0, **options})

    def misbehave(self, unit, kind, **details):
        return self.bus.misbehave(FaultSettings(unit=unit, kind=kind, **details))

    def physics(self, unit):
        return self.bus.device(unit).physics

    def power_w(self, unit):
        """What PV or a battery feeds in, or a heat pump draws."""
        return self.physics(unit).power_w

    def holding(self, unit, address, count=1):
        """Registers or coils, past every fault and without a trace in the log."""
        return self.bus.device(unit).holding.read(address, count)

    def writes(self, unit=None):
        return [each for each in self.bus.log if each.request.writes and unit in (None, each.unit)]
