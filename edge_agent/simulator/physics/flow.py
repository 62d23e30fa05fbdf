"""The direction of an asset's power and energy."""

from dataclasses import dataclass

from edge_agent.simulator.physics.battery import Battery
from edge_agent.simulator.physics.house import HeatedHouse
from edge_agent.simulator.physics.pv import PvPlant


@dataclass(frozen=True)
class Flow:
    """What a meter in front of an asset sees. Positive power is drawn from the grid."""

    drawn_w: float
    imported_wh: float
    exported_wh: float


Asset = PvPlant | HeatedHouse | Battery


def flow_of(asset: Asset) -> Flow:
    if isinstance(asset, HeatedHouse):
        return Flow(asset.power_w, asset.energy_wh, 0.0)
    if isinstance(asset, PvPlant):
        return Flow(-asset.power_w, 0.0, asset.energy_wh)
    return Flow(-asset.power_w, asset.charged_wh, asset.discharged_wh)
