"""The whole chain on one machine: a simulated village, real agents, a real broker and a fast clock."""

from central.demo.errors import DemoError
from central.demo.run import run_demo

__all__ = ["DemoError", "run_demo"]
