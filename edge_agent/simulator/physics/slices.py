"""Cuts a period into parts so short that the weather stands still in each."""

from collections.abc import Iterator
from math import ceil

from edge_agent.simulator.weather import HOUR_S

_MAX_SLICE_S = 120


def slices(from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
    """The middle, in seconds, and the length, in hours, of each short part of a period."""
    count = ceil((to_s - from_s) / _MAX_SLICE_S)
    for index in range(count):
        length_s = (to_s - from_s) / count
        yield from_s + (index + 0.5) * length_s, length_s / HOUR_S
