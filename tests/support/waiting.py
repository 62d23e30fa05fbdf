"""Waiting for a condition instead of for a time."""

import socket
import time


def wait_until(condition, what="the condition", timeout_s=30.0):
    """The first true value of `condition()`. The timeout only ends a test that would hang."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until_listening(child, port):
    def listening():
        assert child.running, f"{child.name} ended:\n{child.output()}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_until(listening, f"{child.name} to listen")
