"""Serves the configured devices on one TCP port, each under its own unit id."""

import asyncio
import logging
import signal
from pathlib import Path

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge_agent.simulator.device import Device, RefusedError
from edge_agent.simulator.eastron import Sdm630
from edge_agent.simulator.physics import HeatedHouse, PvPlant
from edge_agent.simulator.settings import SimulatorSettings
from edge_agent.simulator.sunspec import Inverter
from edge_agent.simulator.waveshare import RelayBoard
from edge_agent.simulator.weather import Weather
from protocol.clock import Clock, SystemClock
from protocol.faults import Fault, InputError
from protocol.settings import read_settings

logger = logging.getLogger(__name__)

_READ_COILS = 1


def serve(config: Path) -> None:
    """Blocks until SIGTERM or SIGINT. Raises `InputError`."""
    asyncio.run(_serve(config, read_settings(config, SimulatorSettings)))


def build_devices(settings: SimulatorSettings, time_s: float) -> dict[int, Device]:
    """The devices by unit id, as if switched on at `time_s`."""
    weather = Weather(settings.weather)
    devices: dict[int, Device] = {pv.unit: Inverter(pv, PvPlant(pv, weather, time_s)) for pv in settings.pv}
    for pump in settings.heat_pumps:
        house = HeatedHouse(pump, weather, time_s)
        devices |= {pump.unit: RelayBoard(house), pump.meter_unit: Sdm630(house)}
    return devices


async def _serve(config: Path, settings: SimulatorSettings) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    clock = settings.clock or SystemClock()
    devices = build_devices(settings, clock.now().timestamp())
    server = ModbusTcpServer(
        [_on_the_bus(unit, device, clock) for unit, device in devices.items()], address=(settings.host, settings.port)
    )
    try:
        await server.serve_forever(background=True)
    except (RuntimeError, UnicodeError):
        message = f"{settings.host}:{settings.port} is in use or not on this machine; choose another port or host"
        raise InputError([Fault(config, message, column="port")]) from None
    logger.info("serving %d devices at %s:%d", len(devices), settings.host, settings.port)
    await stopped.wait()
    await server.shutdown()  # type: ignore[no-untyped-call]


def _on_the_bus(unit: int, device: Device, clock: Clock) -> SimDevice:
    """pymodbus answers from its own memory, so that is filled from the device just before each read."""
    has_coils = _READ_COILS in device.function_codes

    async def access(
        function_code: int,
        first: int,
        address: int,
        count: int,
        memory: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function_code not in device.function_codes:
            return ExcCodes.ILLEGAL_FUNCTION
        if address not in device.addresses:
            return ExcCodes.ILLEGAL_ADDRESS
        time_s = clock.now().timestamp()
        try:
            if values:
                device.write(time_s, address, values)
            elif has_coils:
                memory[0] = sum(coil << bit for bit, coil in enumerate(device.read(time_s, 0, len(device.addresses))))
            else:
                memory[address - first : address - first + count] = device.read(time_s, address, count)
        except RefusedError as refusal:
            return refusal.code
        return None

    registers = 1 if has_coils else len(device.addresses)
    memory = SimData(device.addresses.start, count=registers, values=0, datatype=DataType.REGISTERS)
    return SimDevice(unit, [memory], use_bit_addressing=has_coils, action=access)
