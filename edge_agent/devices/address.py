"""Where a device is: on the network or on a serial line, and under which unit."""

import ipaddress
import os
from collections.abc import Iterable, Iterator
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from edge_agent.devices.profile import Parity
from protocol.settings import Settings

Framing = Literal["tcp", "rtu"]

_HIGHEST_RTU_UNIT = 247


class DeviceAddress(Settings):
    host: str | None = Field(default=None, min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    framing: Framing | None = None
    serial_port: str | None = None
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float | None = Field(default=None, ge=0.01, le=60)

    @field_validator("host")
    @classmethod
    def _can_be_looked_up(cls, host: str | None) -> str | None:
        if host is None or _as_ip(host):
            return host
        if ":" in host:
            raise ValueError(f"{host!r} is not a host name or an IP address; a port goes in `port`")
        try:
            if host.encode("idna") and host.isprintable() and not set(host) & set(" /"):
                return host
        except UnicodeError:
            pass
        raise ValueError(f"{host!r} is not a host name or an IP address")

    @field_validator("serial_port")
    @classmethod
    def _is_a_path(cls, path: str | None) -> str | None:
        if path is not None and not (path.startswith("/") and path.isprintable()):
            raise ValueError('this must be a full path, such as "/dev/ttyUSB0"')
        return path

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either `host` or `serial_port`")
        if self.serial_port and self.framing == "tcp":
            raise ValueError("a serial line carries RTU frames; remove `framing`")
        if self.is_rtu and not 1 <= self.unit <= _HIGHEST_RTU_UNIT:
            # Unit 0 would switch every device on the line.
            raise ValueError(f"with RTU, `unit` must be from 1 to {_HIGHEST_RTU_UNIT}")
        return self

    @property
    def is_rtu(self) -> bool:
        return self.serial_port is not None or self.framing == "rtu"

    @property
    def endpoint(self) -> str:
        """The same for all spellings of one place, as far as that shows without the network."""
        if self.host is None:
            return os.path.realpath(self.serial_port or "")
        host = _as_ip(self.host) or self.host.lower().removesuffix(".")
        host = "127.0.0.1" if host == "localhost" else host
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"


def conflicts(addresses: Iterable[DeviceAddress]) -> Iterator[str]:
    """Why devices at one endpoint cannot share its connection, each reason once."""
    shared: dict[tuple[str, str], set[object]] = {}
    for address in addresses:
        line = {"baud": address.baud, "parity": address.parity, "stop_bits": address.stop_bits}
        for key, value in (line if address.serial_port else {"framing": address.framing or "tcp"}).items():
            shared.setdefault((address.endpoint, key), set()).add(value)
    for (endpoint, key), values in shared.items():
        if len(values) > 1:
            found = " and ".join(sorted(map(str, values)))
            yield f"the devices at {endpoint} differ in `{key}` ({found}); give them all the same"


def _as_ip(host: str) -> str | None:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return None
