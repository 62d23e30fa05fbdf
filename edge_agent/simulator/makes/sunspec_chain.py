"""Lays SunSpec models out in a device's holding registers."""

from collections.abc import Mapping

from edge_agent.simulator.device import Table
from edge_agent.simulator.points import Point, Source, text

_BASE = 40000

# The kinds of each model's points after ID and L, with repeat counts. `z` is a register that is 0 when unused.
_LAYOUTS = {
    103: "4H h 6H 3h H 7h A h H h H 8h 2H 6I",
    113: "23f 2H 6I",
    120: "2H h H 6h H 6h H h H h H h H 2h",
    121: "2H h 3H 4h H 4h 5H 10h",
    122: "3H 24z 2h H h 2I 4z I 2H h",
    123: "8H h 4H 3h 5H 3h",
    124: "10H 2h 4H 8h",
    203: "36h 8A h 8A h 16A h I",
    213: "61f I",
    701: "4H 2I 5h 2H I 4Q 11h 2H 4Q 5h 2H 4Q 5h 2H 4Q H I 10h 32z",
    702: "21H I 20H 7h",
    704: "2H 2I 2H 2I 4H 2I 2H 2i 2h H 2I 3H 2i 2h H 2I 4H 6h 8H",
}


class Chain:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._end = _BASE
        self._append(text("SunS", 2))

    def add_common(self, manufacturer: str, model: str, unit: int, *, padded: bool = True) -> None:
        """Model 1, which some makers serve without its last register."""
        points = [*text(manufacturer, 16), *text(model, 16), *text("", 8), *text("1", 8), *text(f"SIM-{unit:03}", 16)]
        points += [Point("H", unit), *[Point("h")] * padded]
        self._append([Point("H", 1), Point("H", len(points)), *points])

    def add(self, model: int, known: Mapping[int, Source | Point]) -> None:
        """`known` is by offset from the model's ID. Every other point is "not implemented"."""
        points, offset = [], 2
        for run in _LAYOUTS[model].split():
            for kind in run[-1] * int(run[:-1] or 1):
                source = known.get(offset)
                point = source if isinstance(source, Point) else Point("H", 0) if kind == "z" else Point(kind, source)
                points.append(point)
                offset += point.size
        self._append([Point("H", model), Point("H", offset - 2), *points])

    def _append(self, points: list[Point]) -> None:
        for point in points:
            self._table.add({self._end: point})
            self._end += point.size
        self._table.add({self._end: Point("H", 0xFFFF), self._end + 1: Point("H", 0)})


def scale_factor(largest: float, finest: int = -1) -> int:
    """The finest one at which `largest` fits a signed register."""
    return next(factor for factor in range(finest, 10) if abs(largest) / 10**factor <= 0x7FFF)
