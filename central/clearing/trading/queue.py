"""One side of one period and direction, best price first and then oldest."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from central.clearing.program import Ints
from central.market.book import BookBid, Leg

NO_RANK = np.iinfo(np.int64).max


@dataclass(frozen=True, slots=True, eq=False)
class QueueEntry:
    leg: Leg
    bid: BookBid
    age: int

    def may_trade_with(self, other: "QueueEntry") -> bool:
        return self.bid.owner is None or self.bid.owner != other.bid.owner


class Queue:
    """The arrays run beside `entries`, so that numpy can scan thousands of them. A smaller rank is a better price."""

    def __init__(self) -> None:
        self.entries: list[QueueEntry] = []
        self.ranks, self.buses, self.left_w, self.is_block = (array("q") for _ in range(4))

    def copy(self) -> Self:
        twin = type(self)()
        twin.entries = self.entries.copy()
        twin.ranks, twin.buses, twin.left_w, twin.is_block = (column[:] for column in self._columns)
        return twin

    def add(self, entry: QueueEntry, left_w: int) -> None:
        """It must be the youngest."""
        at = bisect_right(self.ranks, -entry.leg.gain)
        self.entries.insert(at, entry)
        values = -entry.leg.gain, entry.leg.bus, left_w, entry.bid.block is not None
        for column, value in zip(self._columns, values, strict=True):
            column.insert(at, value)

    def position(self, entry: QueueEntry) -> int:
        return self.entries.index(entry, bisect_left(self.ranks, -entry.leg.gain))

    def take(self, at: int, power_w: int) -> bool:
        """Says whether that was the last of it."""
        self.left_w[at] -= power_w
        if self.left_w[at]:
            return False
        del self.entries[at]
        for column in self._columns:
            del column[at]
        return True

    def crossing(self, counterpart: Leg) -> int:
        """How many of the first entries have a price that suits it."""
        return bisect_right(self.ranks, counterpart.gain)

    def best_at_each_bus(self, count: int) -> tuple[Ints, Ints]:
        """Of the first entries: their buses, and the best rank at each."""
        buses = np.array(self.buses[:count])
        best = np.full(buses.max() + 1, NO_RANK)
        np.minimum.at(best, buses, self.ranks[:count])
        return (used := (best < NO_RANK).nonzero()[0]), best[used]

    def counterparts(self, entry: QueueEntry) -> Iterator[int]:
        return (at for at in range(self.crossing(entry.leg)) if entry.may_trade_with(self.entries[at]))

    @property
    def _columns(self) -> tuple["array[int]", ...]:
        return self.ranks, self.buses, self.left_w, self.is_block
