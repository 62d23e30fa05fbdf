"""Finding and decoding SunSpec models. Offsets count from a model's ID register."""

from dataclasses import dataclass

from edge_agent.devices.modbus import NoSuchAddressError, Unit
from edge_agent.devices.roles import DeviceError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
# The specification ends the chain with 0xFFFF; some devices just go on with zeros.
_END_IDS = (0xFFFF, 0)
_MAX_MODELS = 200


@dataclass(frozen=True)
class Block:
    """The start of a model from one request, so that values and scale factors belong together.

    A point that the device does not implement is `None`.
    """

    address: int
    registers: list[int]

    def uint16(self, offset: int) -> int | None:
        return None if self.registers[offset] == 0xFFFF else self.registers[offset]

    def int16(self, offset: int) -> int | None:
        raw = self.registers[offset]
        return None if raw == 0x8000 else raw - 0x10000 if raw > 0x8000 else raw

    def scaled(self, raw: int | None, factor_offset: int) -> float | None:
        exponent = self.int16(factor_offset)
        if raw is None or exponent is None or abs(exponent) > 10:
            return None
        return float(raw * 10**exponent if exponent >= 0 else raw / 10**-exponent)

    def text(self, offset: int, count: int) -> str:
        data = b"".join(word.to_bytes(2) for word in self.registers[offset : offset + count])
        return data.partition(b"\0")[0].decode(errors="replace").strip()


class SunSpecMap:
    """Discovers the models on first use, and again after any failure, since new firmware can move them."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._addresses: dict[int, int] | None = None

    def read(self, model_ids: tuple[int, ...], last_offset: int) -> Block | None:
        """The first of these models that the device has, up to `last_offset`."""
        addresses, self._addresses = self._addresses or self._discover(), None
        block = None
        if (model_id := next((model_id for model_id in model_ids if model_id in addresses), None)) is not None:
            block = Block(addresses[model_id], self._unit.read_registers(addresses[model_id], last_offset + 1))
            if block.registers[0] != model_id or block.registers[1] + 1 < last_offset:
                raise DeviceError(f"has no complete SunSpec model {model_id} at register {block.address}")
        self._addresses = addresses
        return block

    def require(self, model_ids: tuple[int, ...], last_offset: int) -> Block:
        if (block := self.read(model_ids, last_offset)) is None:
            # An inverter that is waking up may not list all its models yet.
            self._addresses = None
            raise DeviceError(f"has no SunSpec model {' or '.join(map(str, model_ids))}")
        return block

    def _discover(self) -> dict[int, int]:
        address = next((base + 2 for base in _BASES if self._read_pair(base) == _MARKER), None)
        if address is None:
            raise DeviceError("has no SunSpec registers; check its unit, and that Modbus is switched on")
        addresses: dict[int, int] = {}
        for _ in range(_MAX_MODELS):
            # Some devices have no length after the end ID, and so refuse the last read.
            header = self._read_pair(address) if address < 0xFFFF else None
            if header is None or header[0] in _END_IDS or address + 2 + header[1] > 0x10000:
                break
            addresses.setdefault(header[0], address)
            address += 2 + header[1]
        return addresses

    def _read_pair(self, address: int) -> list[int] | None:
        try:
            return self._unit.read_registers(address, 2)
        except NoSuchAddressError:
            return None
