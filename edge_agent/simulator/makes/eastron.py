"""Eastron meters: float32 input registers, high word first, consumption positive."""

from edge_agent.simulator.device import Device, Refusal, RefusedError, Table
from edge_agent.simulator.physics import Asset, flow_of
from edge_agent.simulator.points import Point
from edge_agent.simulator.timeline import Timeline

_MAX_REGISTERS_PER_READ = 80
_VOLTAGE_V = 230.0


class Eastron(Device):
    """With three phases an SDM630, with one an SDM120."""

    functions = (4,)

    def __init__(self, timeline: Timeline, asset: Asset, phases: int) -> None:
        super().__init__(timeline, asset)
        points = {
            0x0046: Point("f", 50.0),
            0x0048: self.counter("f", lambda: flow_of(asset).imported_wh / 1000),
            0x004A: self.counter("f", lambda: flow_of(asset).exported_wh / 1000),
            0x0156: self.counter("f", lambda: (flow_of(asset).imported_wh + flow_of(asset).exported_wh) / 1000),
        }
        for phase in range(phases):
            points[0x0000 + 2 * phase] = Point("f", _VOLTAGE_V)
            points[0x0006 + 2 * phase] = Point("f", lambda: abs(asset.power_w) / phases / _VOLTAGE_V)
            points[0x000C + 2 * phase] = Point("f", lambda: flow_of(asset).drawn_w / phases)
        if phases > 1:
            points[0x0034] = Point("f", lambda: flow_of(asset).drawn_w)
        self.inputs = Table(points, filler=0)

    def read(self, function: int, address: int, count: int) -> list[int]:
        if address % 2 or count % 2 or count > _MAX_REGISTERS_PER_READ:
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        return super().read(function, address, count)
