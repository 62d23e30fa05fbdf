"""Modbus TCP devices with real register maps and some physics, to run an agent against."""

from edge_agent.simulator.server import serve

__all__ = ["serve"]
