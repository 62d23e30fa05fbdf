"""Incoming messages wait in one queue per gateway, and the queues take turns."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from central.dispatch.counters import Counters
from central.dispatch.settings import Limits

Packet = tuple[str, bytes]
# The one queue of all that names no enrolled gateway.
STRANGERS = ""

_UNIT_BYTES = 4096
_PACKET_OVERHEAD_BYTES = 300
# Beyond this, only an empty queue takes a message; beyond twice this, none does.
_CROWDED_BYTES = 32 * 2**20
_COUNTING_DROPS_S = 60.0


@dataclass(slots=True)
class _Queue:
    credit: float
    credited_at_s: float
    # A dict, since a message that is sent again while it waits needs no second place.
    packets: dict[Packet, None] = field(default_factory=dict)
    units: int = 0
    dropped: int = 0
    dropping_since_s: float = 0.0


class GatewayQueues:
    """A gateway over its rate is kept waiting, which slows an agent down. Only a full queue drops messages."""

    def __init__(self, limits: Limits, counters: Counters, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        self._limits = limits
        self._counters = counters
        self._monotonic_s = monotonic_s
        self._changed = threading.Condition()
        self._queues: dict[str, _Queue] = {}
        self._turns: deque[_Queue] = deque()
        self._bytes = 0
        self._barred_until_s: dict[str, float] = {}

    def put(self, gateway: str, packet: Packet) -> None:
        limits = self._limits
        with self._changed:
            if (queue := self._queues.get(gateway)) is None:
                queue = self._queues[gateway] = _Queue(limits.burst_messages, self._monotonic_s())
            if queue.units + _units(packet) > limits.waiting_messages and queue.packets:
                self._overran(gateway, queue)
            elif packet in queue.packets:
                return
            elif self._bytes >= _CROWDED_BYTES * (1 if queue.packets else 2):
                self._counters.count("messages_dropped")
                self._counters.warn(
                    STRANGERS, "messages arrive faster than they can be stored; some will be sent again"
                )
            else:
                if not queue.packets:
                    self._turns.append(queue)
                    self._changed.notify()
                queue.packets[packet] = None
                queue.units += _units(packet)
                self._bytes += _size_bytes(packet)

    def take(self, most_units: int, timeout_s: float) -> list[Packet]:
        """One message from each queue in turn. Waits that long if none is due."""
        with self._changed:
            if not (packets := self._due(most_units)):
                self._changed.wait(timeout_s)
                packets = self._due(most_units)
            return packets

    def barred(self) -> set[str]:
        """The gateways that should have no login for now, since even dropping their messages takes too long."""
        with self._changed:
            now_s = self._monotonic_s()
            self._barred_until_s = {name: end_s for name, end_s in self._barred_until_s.items() if end_s > now_s}
            return set(self._barred_until_s)

    def _due(self, most_units: int) -> list[Packet]:
        packets: list[Packet] = []
        over_rate = []
        limits, now_s = self._limits, self._monotonic_s()
        while self._turns and most_units > 0:
            queue = self._turns.popleft()
            queue.credit = min(
                limits.burst_messages, queue.credit + (now_s - queue.credited_at_s) * limits.messages_per_s
            )
            queue.credited_at_s = now_s
            if queue.credit < (units := _units(packet := next(iter(queue.packets)))):
                over_rate.append(queue)
                continue
            del queue.packets[packet]
            queue.credit -= units
            queue.units -= units
            most_units -= units
            self._bytes -= _size_bytes(packet)
            packets.append(packet)
            if queue.packets:
                self._turns.append(queue)
        self._turns += over_rate
        return packets

    def _overran(self, gateway: str, queue: _Queue) -> None:
        self._counters.count("messages_dropped")
        if (now_s := self._monotonic_s()) - queue.dropping_since_s > _COUNTING_DROPS_S or not queue.dropped:
            queue.dropped, queue.dropping_since_s = 0, now_s
            self._counters.warn(gateway, "dropping messages of %.200r, which sends too fast", gateway or "strangers")
        queue.dropped += 1
        if queue.dropped >= self._limits.bar_after_dropped and gateway != STRANGERS:
            queue.dropped = 0
            if self._barred_until_s.get(gateway, now_s) <= now_s:
                self._barred_until_s[gateway] = now_s + self._limits.bar_s
                self._counters.count("gateways_barred")


def _units(packet: Packet) -> int:
    return 1 + max(len(packet[1]) - 1, 0) // _UNIT_BYTES


def _size_bytes(packet: Packet) -> int:
    return len(packet[0]) + len(packet[1]) + _PACKET_OVERHEAD_BYTES
