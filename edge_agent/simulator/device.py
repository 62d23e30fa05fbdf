"""What all devices have in common: tables of points in front of some physics."""

from collections.abc import Callable, Collection, Mapping, Sequence
from enum import IntEnum
from typing import Protocol

from edge_agent.simulator.points import Control, Point
from edge_agent.simulator.settings import FaultKind
from edge_agent.simulator.timeline import Timeline


class Function(IntEnum):
    READ_COILS = 1
    READ_HOLDING = 3
    READ_INPUTS = 4
    WRITE_COIL = 5
    WRITE_REGISTER = 6
    WRITE_COILS = 15
    WRITE_REGISTERS = 16


class Refusal(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    NO_SUCH_UNIT = 11


class RefusedError(Exception):
    """The device answers with a Modbus exception."""

    def __init__(self, code: Refusal) -> None:
        super().__init__(code)
        self.code = code


class Physics(Protocol):
    @property
    def power_w(self) -> float: ...

    @property
    def is_known(self) -> bool:
        """False where a replay has no reading."""

    def advance_to(self, time_s: float) -> None: ...


class Table:
    """Points by their address on the wire. Other addresses read as `filler`, or are refused if there is none."""

    def __init__(self, points: Mapping[int, Point] | None = None, filler: int | None = None) -> None:
        self.points: dict[int, Point] = {}
        self._starts: dict[int, int] = {}
        self._filler = filler
        self.add(points or {})

    def add(self, points: Mapping[int, Point]) -> None:
        self.points |= points
        self._starts |= {first + word: first for first, point in points.items() for word in range(point.size)}

    def read(self, address: int, count: int) -> list[int]:
        addresses = range(address, address + count)
        words: dict[int, int] = {}
        for first in {self._starts[each] for each in addresses if each in self._starts}:
            words.update(enumerate(self.points[first].words(), first))
        if not words or (self._filler is None and any(each not in words for each in addresses)):
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        return [words.get(each, self._filler or 0) for each in addresses]

    def decode(self, address: int, words: Sequence[int]) -> dict[Control, float]:
        """What a write asks for. It must cover whole controls, and nothing else."""
        values, done = {}, 0
        while done < len(words):
            control = self.points.get(address + done)
            if not isinstance(control, Control) or done + control.size > len(words):
                raise RefusedError(Refusal.ILLEGAL_ADDRESS)
            values[control] = control.decode(words[done : done + control.size])
            if not control.bounds[0] <= values[control] <= control.bounds[1]:
                raise RefusedError(Refusal.ILLEGAL_VALUE)
            done += control.size
        return values


class Device:
    """One unit id. `holding` holds its coils or holding registers."""

    functions: Collection[int] = (3, 4, 6, 16)

    def __init__(self, timeline: Timeline, physics: Physics) -> None:
        self.timeline = timeline
        self.physics = physics
        self.holding = Table()
        self.inputs = Table()
        self.flash_writes = 0
        self.faults: set[FaultKind] = set()

    @property
    def awake(self) -> bool:
        # Few maps can say "unknown", and any number would pass for a measurement.
        return self.physics.is_known

    def catch_up(self) -> None:
        self.physics.advance_to(self.timeline.time_s)

    def read(self, function: int, address: int, count: int) -> list[int]:
        return (self.inputs if function == Function.READ_INPUTS else self.holding).read(address, count)

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        values = self.holding.decode(address, words)
        self.flash_writes += any(control.stored for control in values)
        self.set(values)

    def set(self, values: Mapping[Control, float]) -> None:
        self.catch_up()
        for control, value in values.items():
            control.value = value
        if FaultKind.IGNORES_LIMIT not in self.faults:
            self.act(values.keys())

    def reset(self, *, keep_stored: bool) -> None:
        """Returns to the settings that it started with."""
        controls = [point for point in self.holding.points.values() if isinstance(point, Control)]
        self.set({control: control.initial for control in controls if not (keep_stored and control.stored)})

    def act(self, written: Collection[Control]) -> None:
        """Passes the controls on to the physics. A device that only measures has none."""

    def counter(self, kind: str, read: Callable[[], float], *, low_word_first: bool = False) -> Point:
        """A lifetime energy counter."""
        return Point(
            kind, lambda: 0 if FaultKind.COUNTER_READS_ZERO in self.faults else read(), low_word_first=low_word_first
        )
