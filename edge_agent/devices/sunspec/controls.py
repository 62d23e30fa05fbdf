"""Writing the points of a SunSpec control model."""

import math
from collections.abc import Iterable

from edge_agent.devices.modbus.unit import Unit
from edge_agent.devices.registers import word_count
from edge_agent.devices.roles import DeviceError
from edge_agent.devices.sunspec.models import ModelBlock, Point

# Raw values, in the order of writing.
Writes = dict[Point, int]


def percent_per_count(block: ModelBlock, point: Point) -> float:
    percent = block.scaled(1, point)
    # Any finer, and 100 % would not fit the register.
    if percent is None or not 0.01 <= percent <= 10:
        raise DeviceError("gives no usable scale factor for its limit")
    return percent


def counts(block: ModelBlock, point: Point, percent: float) -> int:
    # Rounded down, since a limit is the most that may flow; the inner rounding only removes float noise.
    return math.floor(round(percent / percent_per_count(block, point), 6))


def timer_s(lasts_s: float, most_s: int) -> int:
    # 0 would mean "never".
    return max(math.ceil(min(lasts_s, most_s)), 1)


def differing(block: ModelBlock, wanted: Writes) -> list[Point]:
    return [point for point, raw in wanted.items() if block.words(point) != _words(point, raw)]


def write(unit: Unit, block: ModelBlock, wanted: Writes, again: Iterable[Point] = ()) -> None:
    """Writes what differs from `block`, and the points in `again` regardless."""
    due = {*differing(block, wanted), *again}
    for point, raw in wanted.items():
        if point in due:
            unit.write_registers(block.address + point.offset, _words(point, raw))


def _words(point: Point, raw: int) -> list[int]:
    return [raw >> 16 * n & 0xFFFF for n in reversed(range(word_count(point.type)))]
