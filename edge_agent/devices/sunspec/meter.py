"""Power, energy and rating from the SunSpec models of inverters and meters."""

from dataclasses import dataclass

from edge_agent.devices.meter import COARSEST_STEP_WH, Counters
from edge_agent.devices.profile import SunSpec
from edge_agent.devices.registers import float32_step
from edge_agent.devices.roles import Measurement
from edge_agent.devices.sunspec.models import ModelBlock, Point, SunSpecMap, SunSpecModel

_FAULT = 7


@dataclass(frozen=True)
class _Points:
    power_w: Point
    fed_in_wh: Point
    drawn_wh: Point | None = None
    state: Point | None = None


# In the order of preference, where a device has several.
INVERTERS = {
    **dict.fromkeys((103, 102, 101), _Points(Point(14, "int16", 15), Point(24, "uint32", 26), state=Point(38))),
    **dict.fromkeys((113, 112, 111), _Points(Point(22, "float32"), Point(32, "float32"), state=Point(48))),
    701: _Points(Point(10, "int16", 116), Point(19, "uint64", 120), Point(23, "uint64", 120)),
}
METERS = {
    **dict.fromkeys(range(201, 205), _Points(Point(18, "int16", 22), Point(38, "uint32", 54), Point(46, "uint32", 54))),
    **dict.fromkeys(range(211, 214), _Points(Point(28, "float32"), Point(60, "float32"), Point(68, "float32"))),
}
# The configured maximum before the nameplate.
_MAXIMA_1XX = ((121, Point(2, factor=22)), (120, Point(3, factor=4)))
_MAXIMA_7XX = ((702, Point(26, factor=45)), (702, Point(2, factor=45)))


def full_power_w(models: SunSpecMap, *, prefer_702: bool = False) -> float | None:
    """What 100 % means to the inverter."""
    return _first_of(models, _MAXIMA_7XX + _MAXIMA_1XX if prefer_702 else _MAXIMA_1XX + _MAXIMA_7XX)


def nameplate_w(models: SunSpecMap) -> float | None:
    return _first_of(models, (_MAXIMA_1XX[1], _MAXIMA_7XX[1], _MAXIMA_1XX[0], _MAXIMA_7XX[0]))


class SunSpecMeter:
    def __init__(self, models: SunSpecMap, profile: SunSpec, position: int = 1) -> None:
        self._map = models
        self._profile = profile
        self._position = position
        self._counters = Counters()

    def measure(self) -> Measurement:
        if self._profile.role == "meter":
            if len(meters := self._map.find(METERS)) < self._position:
                raise self._map.missing(f"meter (models 201-204 or 211-213) at position {self._position}")
            sign = 1 if self._map.quirks(self._profile).feed_in_is_positive else -1
            return self._read(meters[self._position - 1], METERS, sign)
        inverters = sorted(self._map.find(INVERTERS), key=lambda model: list(INVERTERS).index(model.id))
        if not inverters:
            raise self._map.missing("inverter model (101-103, 111-113 or 701)")
        for model in inverters:
            # Some list a model for old clients' sake, and fill only the other.
            if (seen := self._read(model, INVERTERS, 1)) != Measurement(None):
                break
        return seen

    def _read(self, model: SunSpecModel, layouts: dict[int, _Points], sign: int) -> Measurement:
        points = layouts[model.id]
        block = self._map.read(model, (points.power_w, points.fed_in_wh, points.drawn_wh, points.state))
        power_w = block.value(points.power_w)
        # Fronius sends a frame of zeros, marked as a fault, when its logger has lost the inverter.
        if points.state and block.raw(points.state) == _FAULT and not power_w and not block.raw(points.fed_in_wh):
            return Measurement(None)
        counters = [point for point in (points.fed_in_wh, points.drawn_wh) if point]
        if any(_step_wh(block, point) > COARSEST_STEP_WH for point in counters):
            return Measurement(power_w and sign * power_w)
        # Makers differ in the sign of the counter that runs against their power.
        fed_in_wh, drawn_wh = (
            abs(block.value(point) or 0) if point else None for point in (points.fed_in_wh, points.drawn_wh)
        )
        return Measurement(power_w and sign * power_w, self._counters.net_wh(fed_in_wh, drawn_wh))


def _step_wh(block: ModelBlock, point: Point) -> float:
    if not (raw := block.raw(point)):
        return 0
    return float32_step(raw) if point.type == "float32" else block.scaled(1, point) or 0


def _first_of(models: SunSpecMap, places: tuple[tuple[int, Point], ...]) -> float | None:
    for model_id, point in places:
        for model in models.find({model_id})[:1]:
            if power_w := models.read(model, [point]).value(point):
                return power_w
    return None
