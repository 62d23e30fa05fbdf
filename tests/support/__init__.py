"""Real brokers and simulated devices for the tests."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
