"""Runs the configured devices, each under its own unit id: as a command, or inside another program."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self

from edge_agent.simulator.bus import Bus
from edge_agent.simulator.lines import SerialLine, TcpPort
from edge_agent.simulator.settings import SimulatorSettings
from protocol.clock import Clock, SystemClock
from protocol.faults import Fault, InputError
from protocol.settings import read_settings

logger = logging.getLogger(__name__)


class LineError(Exception):
    """The TCP port or the serial line, which `key` names in the settings, cannot be opened."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Simulation:
    """Serves from a thread of its own while it is entered. Raises `LineError`, and `InputError` for a replay."""

    def __init__(self, settings: SimulatorSettings, clock: Clock | None = None) -> None:
        self.settings = settings
        self.bus = Bus(settings, clock or settings.clock or SystemClock())
        self.tcp = TcpPort(self.bus, settings)
        self._serial = SerialLine(self.bus, settings.serial) if settings.serial else None

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="simulator", daemon=True)
        self._thread.start()
        try:
            self.plug_in()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def plug_in(self) -> None:
        settings = self.settings
        try:
            self._run(self.tcp.open())
        except (OSError, ValueError):
            message = f"{settings.host}:{settings.port} is in use or not on this machine; choose another port or host"
            raise LineError("port", message) from None
        if self._serial and settings.serial:
            try:
                self._run(self._serial.open())
            except (OSError, ValueError) as error:
                fix = "name a path that is free" if settings.serial.create else "check it, or set create = true"
                raise LineError("serial.port", f"{settings.serial.port} cannot be used ({error}); {fix}") from None

    def unplug(self) -> None:
        """Drops every connection and takes no new one. The devices run on."""
        self._run(self.tcp.close())
        if self._serial:
            self._run(self._serial.close())

    def _run(self, step: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(step, self._loop).result()


def serve(config: Path) -> None:
    """Blocks until SIGTERM or SIGINT. Raises `InputError`."""
    settings = read_settings(config, SimulatorSettings, {"folder": config.parent})
    # Unlike an Event, it is safe to use from a signal handler.
    stops: SimpleQueue[None] = SimpleQueue()
    handlers = {number: signal.signal(number, lambda *_: stops.put(None)) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        with Simulation(settings) as simulation:
            serial = f" and {settings.serial.port}" if settings.serial else ""
            logger.info(
                "serving %d devices at %s:%d%s", len(simulation.bus.units), settings.host, settings.port, serial
            )
            stops.get()
    except LineError as error:
        raise InputError([Fault(config, str(error), column=error.key)]) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
