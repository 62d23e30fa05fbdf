"""What the agent asks of a device. Every method may raise `DeviceError`."""

from typing import Any, Protocol

# A device's setting as JSON values. It is stored, so a driver must keep reading what it once wrote.
Setting = dict[str, Any]


class DeviceError(Exception):
    """The device cannot be reached, or did not do as asked. The text completes "the device ..."."""


class SettingLostError(DeviceError):
    """The device answers, but does not show what was written."""


class Meter(Protocol):
    def power_w(self) -> float | None:
        """The present power, positive for feed-in; `None` if the device does not know it."""


class Limiter(Protocol):
    def own_setting(self) -> Setting:
        """What a release must put back. Writes nothing."""

    def limit(self, limit_w: int, earlier: Setting, lasts_s: float) -> None:
        """Sets the limit, but never loosens `earlier`. A device with a timer ends it by itself after `lasts_s`."""

    def confirm(self, limit_w: int, earlier: Setting) -> float | None:
        """Reads back the limit in force, in W; `None` if the device cannot show it. Raises `SettingLostError`."""

    def restore(self, earlier: Setting) -> None:
        """Puts `earlier` back and reads it back. Safe to repeat."""
