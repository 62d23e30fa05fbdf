"""What stands behind the registers. Nothing runs by itself: each model catches up with the time when asked."""

from edge_agent.simulator.physics.battery import Battery
from edge_agent.simulator.physics.cycling import CyclingHouse
from edge_agent.simulator.physics.flow import Asset, flow_of
from edge_agent.simulator.physics.house import HeatedHouse, SgReady
from edge_agent.simulator.physics.pv import PvPlant
from edge_agent.simulator.physics.replay import ReplayedHouse, ReplayedPlant
from edge_agent.simulator.physics.smooth import SmoothHouse

__all__ = [
    "Asset",
    "Battery",
    "CyclingHouse",
    "HeatedHouse",
    "PvPlant",
    "ReplayedHouse",
    "ReplayedPlant",
    "SgReady",
    "SmoothHouse",
    "flow_of",
]
