"""The simulator and the agents, as child processes of `flexclear-edge`."""

import errno
import os
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

from central.demo.configs import agent_config, simulator_config
from central.demo.errors import DemoError
from central.demo.scenario import Setting
from central.system.child import Child, signals_deferred, stop_all
from protocol.clock import FastClock
from protocol.enrolment import Enrolment

_SIMULATOR = "simulator"


class Edge:
    """Each process gets its settings through a named pipe, and waits there once Python has loaded it.

    The settings hold the clock, so the fast time starts only when all are ready, however slow the machine is.
    """

    def __init__(self, setting: Setting, folder: Path) -> None:
        self._setting, self._folder = setting, folder
        self._children: dict[str, Child] = {}
        self._pipes: dict[str, BinaryIO] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for pipe in self._pipes.values():
            pipe.close()
        try:
            # The agents go first, because they release their devices on the way out.
            stop_all(child for name, child in self._children.items() if name != _SIMULATOR)
        finally:
            stop_all(self._children.values())

    def launch(self) -> None:
        for name, verb in {_SIMULATOR: "simulate", **dict.fromkeys(self._setting.gateways, "run")}.items():
            os.mkfifo(config := self._folder / f"{name}.toml", 0o600)
            command = [sys.executable, "-m", "edge_agent", verb, str(config)]
            with signals_deferred():
                self._children[name] = Child(name, command, self._folder / f"{name}.log")

    def all_wait_for_settings(self) -> bool:
        for name in self._children.keys() - self._pipes.keys():
            try:
                descriptor = os.open(self._folder / f"{name}.toml", os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno != errno.ENXIO:  # nobody reads yet
                    raise
            else:
                os.set_blocking(descriptor, True)
                self._pipes[name] = os.fdopen(descriptor, "wb", buffering=0)
        return len(self._pipes) == len(self._children)

    def start(self, enrolments: Iterable[Enrolment], clock: FastClock) -> None:
        port = free_port()
        configs = {_SIMULATOR: simulator_config(self._setting, port, clock)}
        configs |= {each.gateway: agent_config(self._setting, each, port, clock) for each in enrolments}
        for name, config in configs.items():
            # A process that has died meanwhile is reported by the next `check`.
            with suppress(BrokenPipeError), self._pipes[name] as pipe:
                pipe.write(config.encode())

    def check(self) -> None:
        """Raises `DemoError` if a process has ended."""
        for child in self._children.values():
            if not child.running:
                code = child.process.returncode
                raise DemoError(f"the process {child.name} ended early, with code {code}:\n{child.last_words()}")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
