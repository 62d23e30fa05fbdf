"""systemd's notification protocol. Without `NOTIFY_SOCKET` it does nothing."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
            connection.sendto(state.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if address[0] == "@" else address)


def period_s(longest_s: float) -> float:
    """How often the watchdog wants to hear from the agent, at the least."""
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    return min(int(timeout_us) / 3e6, longest_s) if timeout_us.isdigit() and int(timeout_us) else longest_s
