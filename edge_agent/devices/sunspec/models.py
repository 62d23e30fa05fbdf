"""Finding and decoding SunSpec models. Offsets count from a model's ID register."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass

from edge_agent.devices.modbus.unit import ModbusRefusalError, Unit
from edge_agent.devices.profile import SunSpec, load_profiles, profile_of_maker
from edge_agent.devices.registers import NumberType, unpack, word_count
from edge_agent.devices.roles import DeviceError, UnreachableError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
# The specification ends the chain with 0xFFFF; some devices just go on with zeros.
_END_IDS = (0xFFFF, 0)
_MAX_MODELS = 200
_NO_SUCH_REGISTER = (1, 2, 3)
_NOT_IMPLEMENTED: dict[NumberType, int] = {
    "int16": -(2**15),
    "uint16": 2**16 - 1,
    "int32": -(2**31),
    "uint32": 2**32 - 1,
    "uint64": 2**64 - 1,
}
_COMMON, _MANUFACTURER, _MODEL, _NAME_WORDS = 1, 2, 18, 16


class NoSunSpecError(DeviceError):
    """The unit answers, but has no SunSpec marker."""


@dataclass(frozen=True)
class Point:
    """A value, and the offset of its scale factor if it has one."""

    offset: int
    type: NumberType = "uint16"
    factor: int | None = None

    @property
    def last_offset(self) -> int:
        return max(self.offset + word_count(self.type) - 1, self.factor or 0)


@dataclass(frozen=True)
class ModelBlock:
    """The start of a model, read so that values and scale factors belong together.

    A point that the device does not implement is `None`.
    """

    address: int
    registers: list[int]

    def words(self, point: Point) -> list[int]:
        return self.registers[point.offset : point.offset + word_count(point.type)]

    def raw(self, point: Point) -> float | None:
        number = unpack(point.type, self.words(point))
        return number if math.isfinite(number) and number != _NOT_IMPLEMENTED.get(point.type) else None

    def integer(self, point: Point) -> int | None:
        return None if (number := self.raw(point)) is None else int(number)

    def value(self, point: Point) -> float | None:
        return self.scaled(self.raw(point), point)

    def scaled(self, raw: float | None, point: Point) -> float | None:
        exponent = 0 if point.factor is None else self.integer(Point(point.factor, "int16"))
        if raw is None or exponent is None or abs(exponent) > 10:
            return None
        return float(raw * 10**exponent if exponent >= 0 else raw / 10**-exponent)

    def text(self, offset: int, count: int) -> str:
        data = b"".join(word.to_bytes(2) for word in self.registers[offset : offset + count])
        return "".join(filter(str.isprintable, data.partition(b"\0")[0].decode(errors="replace"))).strip()


@dataclass(frozen=True)
class SunSpecModel:
    id: int
    address: int
    length: int


class SunSpecMap:
    """Discovers the models on first use, and again after a wrong answer, since new firmware can move them."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._models: list[SunSpecModel] | None = None
        self._names: tuple[str, str] | None = None

    def models(self) -> list[SunSpecModel]:
        if self._models is None:
            self._models = self._discover()
        return self._models

    def find(self, model_ids: Container[int]) -> list[SunSpecModel]:
        return [model for model in self.models() if model.id in model_ids]

    def missing(self, what: str) -> DeviceError:
        # An inverter that is waking up may not list all its models yet.
        self._forget()
        return DeviceError(f"has no SunSpec {what}")

    def read(self, model: SunSpecModel, points: Iterable[Point | None]) -> ModelBlock:
        """From the model's ID on, so that every read proves that the model is still there."""
        wanted = [point for point in points if point]
        count = max(point.last_offset for point in wanted) + 1
        block = self._read(model, count)
        if count > self._unit.link.max_read:
            earlier, block = block, self._read(model, count)
            if any(
                point.factor and earlier.registers[point.factor] != block.registers[point.factor] for point in wanted
            ):
                raise UnreachableError("changed a scale factor while it was being read")
        return block

    def names(self) -> tuple[str, str]:
        """The manufacturer and the model, each empty if unknown."""
        if self._names is None:
            common = self.find({_COMMON})
            block = self._read(common[0], _MODEL + _NAME_WORDS) if common else ModelBlock(0, [])
            self._names = (block.text(_MANUFACTURER, _NAME_WORDS), block.text(_MODEL, _NAME_WORDS))
        return self._names

    def quirks(self, own: SunSpec) -> SunSpec:
        """Those of the device's maker, unless the profile has some of its own."""
        if own.model_dump(exclude_defaults=True).keys() != {"role"}:
            return own
        name = profile_of_maker(self.names()[0], own.role)
        return (load_profiles()[name].sunspec if name else None) or own

    def _read(self, model: SunSpecModel, count: int) -> ModelBlock:
        try:
            registers = self._unit.read_registers(model.address, count) if count <= model.length + 2 else []
            if registers[:2] != [model.id, model.length]:
                raise DeviceError(f"has no complete SunSpec model {model.id} at register {model.address}")
        except DeviceError as error:
            if not isinstance(error, UnreachableError):
                self._forget()
            raise
        return ModelBlock(model.address, registers)

    def _forget(self) -> None:
        self._models = self._names = None

    def _discover(self) -> list[SunSpecModel]:
        address = next((base + 2 for base in _BASES if self._read_pair(base) == _MARKER), None)
        if address is None:
            raise NoSunSpecError("has no SunSpec registers; check its unit, and that Modbus is switched on")
        models: list[SunSpecModel] = []
        while len(models) < _MAX_MODELS and address < 0xFFFF:
            header = self._read_header(address)
            if header is None or header[0] in _END_IDS or address + 2 + header[1] > 0x10000:
                break
            models.append(SunSpecModel(header[0], address, header[1]))
            address += 2 + header[1]
        return models

    def _read_header(self, address: int) -> list[int] | None:
        """Some devices have no length after the end ID, and refuse or ignore a read of both."""
        try:
            return self._read_pair(address)
        except (ModbusRefusalError, UnreachableError):
            if self._unit.read_registers(address, 1)[0] in _END_IDS:
                return None
            raise

    def _read_pair(self, address: int) -> list[int] | None:
        try:
            return self._unit.read_registers(address, 2)
        except ModbusRefusalError as refusal:
            if refusal.code in _NO_SUCH_REGISTER:
                return None
            raise
