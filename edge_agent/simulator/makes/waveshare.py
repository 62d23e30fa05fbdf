"""A Waveshare Modbus relay board, and what its relays can be wired to."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from math import inf

from edge_agent.simulator.device import Device, Function, Physics, Refusal, RefusedError
from edge_agent.simulator.physics import HeatedHouse, PvPlant, SgReady
from edge_agent.simulator.points import Control
from edge_agent.simulator.settings import PvSettings
from edge_agent.simulator.timeline import Timeline

# Takes whether each relay is closed.
Wiring = Callable[[Sequence[bool]], None]

_RELAYS = 8
_ALL_RELAYS, _FIRST_PULSE = 0x00FF, 0x0200
_ON, _OFF, _TOGGLE = 0xFF00, 0x0000, 0x5500
_LONGEST_PULSE, _PULSE_UNIT_S = 0x7FFF, 0.1


class RelayBoard(Device):
    """A repeated pulse extends the one that runs, and a plain write ends it. Real boards may differ."""

    functions = (1, 5, 15)

    def __init__(self, timeline: Timeline, physics: Physics, wiring: Wiring) -> None:
        super().__init__(timeline, physics)
        self._wiring = wiring
        self._relays = [Control("H", 0, (0, 1)) for _ in range(_RELAYS)]
        self.holding.add(dict(enumerate(self._relays)))
        self.act(())

    @property
    def awake(self) -> bool:
        """It measures nothing, so it answers through a replay's gaps."""
        return True

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        if function == Function.WRITE_COILS:
            self._switch(self.holding.decode(address, words))
        elif address - _FIRST_PULSE in range(_RELAYS):
            self._pulse(self._relays[address - _FIRST_PULSE], words[0])
        elif address >= _RELAYS and address != _ALL_RELAYS:
            raise RefusedError(Refusal.ILLEGAL_ADDRESS)
        elif words[0] not in (_ON, _OFF, _TOGGLE):
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        else:
            relays = self._relays if address == _ALL_RELAYS else [self._relays[address]]
            self._switch({relay: not relay.value if words[0] == _TOGGLE else words[0] == _ON for relay in relays})

    def act(self, written: Collection[Control]) -> None:
        self._wiring([bool(relay.value) for relay in self._relays])

    def _switch(self, values: dict[Control, float]) -> None:
        for relay in values:
            self.timeline.cancel(relay)
        self.set(values)

    def _pulse(self, relay: Control, length: int) -> None:
        if length > _LONGEST_PULSE:
            raise RefusedError(Refusal.ILLEGAL_VALUE)
        self.set({relay: 1})
        self.timeline.start(relay, length * _PULSE_UNIT_S, partial(self.set, {relay: 0}))


def sg_ready(house: HeatedHouse, closed: Sequence[bool]) -> None:
    house.state = SgReady((closed[0], closed[1]))


def sg_ready_1_1(house: HeatedHouse, dimmed_w: float, closed: Sequence[bool]) -> None:
    """Contact 1 limits the power, whatever contact 2 does. There is no block."""
    house.limit_w = dimmed_w if closed[0] else inf
    house.state = SgReady.RECOMMENDED_ON if closed[1] and not closed[0] else SgReady.NORMAL


def ripple_control(plant: PvPlant, settings: PvSettings, closed: Sequence[bool]) -> None:
    """The strictest closed contact wins."""
    percents = [percent for percent, is_closed in zip(settings.relay_percent, closed, strict=False) if is_closed]
    own_percent = 100 if settings.cap_percent is None else settings.cap_percent
    plant.limit_w = plant.rated_w * min([own_percent, *percents]) / 100
