"""Heat pumps with registers of their own. None has a timer, so a block stands until it is taken back."""

from collections.abc import Collection
from math import inf

from edge_agent.simulator.device import Device, Table
from edge_agent.simulator.physics import HeatedHouse, SgReady
from edge_agent.simulator.points import Control, Point
from edge_agent.simulator.timeline import Timeline

_STATES = (SgReady.BLOCKED, SgReady.NORMAL, SgReady.RECOMMENDED_ON, SgReady.FORCED_ON)
_LUXTRONIK_HARD_LIMIT = 2


class HouseDevice(Device):
    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self.house = house


class Stiebel(HouseDevice):
    """The ISG gateway. Its inputs are the other way round from the terminals, and its counter has steps of 1 kWh."""

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self._on, self._first, self._second = (Control("H", 0, (0, 1), stored=True) for _ in range(3))
        self.holding.add({4000: self._on, 4001: self._first, 4002: self._second})
        points = {
            3511: self.counter("H", lambda: house.energy_wh // 1000 % 1000),
            3512: self.counter("H", lambda: house.energy_wh // 1_000_000),
            3514: Point("H", 0),
            3515: Point("H", 0),
            3679: Point("H", lambda: house.power_w / 100),
            5000: Point("H", lambda: _STATES.index(house.state) + 1),
        }
        self.inputs = Table(points, filler=0x8000)

    def act(self, written: Collection[Control]) -> None:
        contacts = (bool(self._second.value), bool(self._first.value))
        self.house.state = SgReady(contacts) if self._on.value else SgReady.NORMAL


class Luxtronik(HouseDevice):
    """A soft limit is only a wish, so here it has no effect."""

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self._mode, self._limit = Control("H", 0, (0, 2)), Control("H", 300, (0, 300))
        self.holding.add({10040: self._mode, 10041: self._limit})
        power, energy = Point("H", lambda: house.power_w / 100), self.counter("i", lambda: house.energy_wh // 100)
        self.inputs = Table({10301: power, 10310: energy}, filler=0x7FFF)

    def act(self, written: Collection[Control]) -> None:
        self.house.limit_w = self._limit.value * 100 if self._mode.value == _LUXTRONIK_HARD_LIMIT else inf


class AlphaInnotec(HouseDevice):
    """The map before the Smart Home Interface. That its values follow the SG Ready states is an inference."""

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self._mode = Control("H", 1, (0, 3), stored=True)
        self.holding.add({14: self._mode})

    def act(self, written: Collection[Control]) -> None:
        self.house.state = _STATES[int(self._mode.value)]


class Nibe(HouseDevice):
    """The S series. Both the SG Ready mode and the power limit act only once another register allows it."""

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self._armed, self._allowed = (Control("H", 0, (0, 1), stored=True) for _ in range(2))
        self._limit, self._mode = Control("H", 42, (11, 1000), stored=True), Control("H", 1, (0, 3), stored=True)
        self.holding.add({2741: self._armed, 3032: self._allowed, 6007: self._limit, 6008: self._mode})
        self.inputs.add(
            {
                1911: Point("H", lambda: (20, 10, 30, 40)[_STATES.index(house.state)]),
                2166: Point("I", lambda: house.power_w, low_word_first=True),
                2305: Point("I", lambda: house.power_w / 10, low_word_first=True),
                3823: self.counter("I", lambda: house.energy_wh // 100, low_word_first=True),
            }
        )

    def act(self, written: Collection[Control]) -> None:
        self.house.state = _STATES[int(self._mode.value)] if self._allowed.value else SgReady.NORMAL
        self.house.limit_w = self._limit.value * 100 if self._armed.value else inf


class Daikin(HouseDevice):
    """The HomeHub."""

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self._mode = Control("h", 0, (0, 3), stored=True)
        self._boost_limit, self._limit = (Control("h", 2000, (0, 2000), stored=True) for _ in range(2))
        self.holding.add({55: self._mode, 56: self._boost_limit, 57: self._limit})
        self.inputs = Table({50: Point("h", lambda: house.power_w / 10)}, filler=32766)

    def act(self, written: Collection[Control]) -> None:
        state = (SgReady.NORMAL, SgReady.BLOCKED, SgReady.RECOMMENDED_ON, SgReady.FORCED_ON)[int(self._mode.value)]
        boost_limit = self._boost_limit.value if state is SgReady.RECOMMENDED_ON else inf
        self.house.state, self.house.limit_w = state, 10 * min(self._limit.value, boost_limit)


class Lambda(HouseDevice):
    """It takes a PV surplus as a hint, which cannot make it draw less. `is_early` is before firmware 1.1.3."""

    functions = (3, 16)

    def __init__(self, timeline: Timeline, house: HeatedHouse, *, is_early: bool = False) -> None:
        super().__init__(timeline, house)
        power = Point("h", lambda: min(house.power_w, 0x7FFF))
        energy = self.counter("i", lambda: house.energy_wh, low_word_first=not is_early)
        self.holding.add({102: Control("h", 0, (-0x8000, 0x7FFF)), 103: power, 1020: energy})
        if not is_early:
            self.holding.add({1012: power})


class Idm(HouseDevice):
    """It takes a PV surplus as a hint, and has no energy counter."""

    functions = (3, 4, 16)

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        power = Point("f", lambda: house.power_w / 1000, low_word_first=True)
        self.holding.add({74: Control("f", 0, (-1000, 1000), low_word_first=True), 4122: power})
        self.inputs.add({4122: power})


class Thermometer(HouseDevice):
    """A room sensor with the map of an XY-MD02: temperature and humidity in tenths."""

    functions = (4,)

    def __init__(self, timeline: Timeline, house: HeatedHouse) -> None:
        super().__init__(timeline, house)
        self.inputs.add({1: Point("h", lambda: house.indoor_c * 10), 2: Point("H", 450)})
