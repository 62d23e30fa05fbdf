"""What a demo is about. The running of it is the same for an invented village and for a measured day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from central.assets.kinds import AssetKind
from central.demo.timeline import Timeline
from central.platform.platform import Platform
from protocol.day import DeliveryDay

if TYPE_CHECKING:
    from central.demo.market import DemoPlatform
    from central.demo.running import Running

GRID_OPERATOR, PROVIDER = "village-grid", "dairy"


def owner_of(gateway: str) -> str:
    return f"owner-of-{gateway}"


@dataclass(frozen=True)
class DemoDevice:
    """An asset and its place on the simulator's bus. A heat pump's meter has the unit after it."""

    name: str
    gateway: str
    kind: AssetKind
    rated_kw: float
    unit: int
    # Further settings, for the simulator and for the agent.
    simulated: Mapping[str, object] = field(default_factory=dict)
    agent: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Setting:
    day: DeliveryDay
    timeline: Timeline
    devices: Sequence[DemoDevice]
    # The platform's and the simulator's tables of these names.
    market: Mapping[str, object]
    weather: Mapping[str, object] | None = None

    @property
    def gateways(self) -> list[str]:
        return list(dict.fromkeys(device.gateway for device in self.devices))


class Scenario(Protocol):
    @property
    def setting(self) -> Setting: ...

    def furnish(self, market: "DemoPlatform", work: Path) -> None:
        """Uploads what the parties have before the clock starts, and writes what the simulator needs into `work`."""

    def play(self, running: "Running") -> None:
        """Acts as the parties until the delivery day ends."""

    def results(self, platform: Platform) -> tuple[str, Mapping[str, object], list[str]]:
        """The report, the summary and the closing lines of the settled day."""
