"""How `status`, `opt-out` and `opt-in` reach the running agent: a line of JSON each way over a local socket.

The socket is in Linux's abstract namespace, so it needs no room on the disk. Only the agent's user and root may talk.
"""

import hashlib
import json
import logging
import os
import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge_agent.service.agent import Agent
from edge_agent.service.overview import overview
from protocol.faults import Fault, InputError

logger = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 2**16
_REQUEST_TIMEOUT_S = 5.0
_RELEASE_WAIT_S = 15.0
_CENTRE_WAIT_S = 3.0
_ANSWER_TIMEOUT_S = 60.0


class Console:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._listener.bind(_address(agent.config.store))
            self._listener.listen()
        except OSError as error:
            logger.warning("status and opt-out cannot reach this agent: %s", error)
        else:
            threading.Thread(target=self._serve, name="console", daemon=True).start()

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                if _peer_uid(connection) in (0, os.geteuid()):
                    threading.Thread(target=self._talk, args=(connection,), daemon=True).start()
                else:
                    connection.close()

    def _talk(self, connection: socket.socket) -> None:
        connection.settimeout(_REQUEST_TIMEOUT_S)
        with suppress(OSError, ValueError), connection, connection.makefile("rb") as stream:
            answer = self._answer(json.loads(stream.readline(_MAX_REQUEST_BYTES)))
            connection.sendall(json.dumps(answer).encode() + b"\n")

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        agent = self._agent
        if request["command"] == "status":
            return overview(agent)
        names = request["assets"] or list(agent.assets)
        if unknown := [name for name in names if name not in agent.assets]:
            return {"unknown": unknown[0], "known": list(agent.assets)}
        limited: list[str] = []
        if request["command"] == "opt-out":
            is_saved, deadline_s = agent.opt_out(names, request["lasts_s"]), time.monotonic() + _RELEASE_WAIT_S
            while (limited := [n for n in names if agent.assets[n].controller.hold]) and time.monotonic() < deadline_s:
                time.sleep(0.02)
        else:
            is_saved = agent.opt_in(names)
        is_heard = agent.link.is_ready and agent.status.heard.wait(_CENTRE_WAIT_S)
        return {"assets": names, "saved": is_saved, "limited": limited, "heard": is_heard}


def ask(store: Path, **request: object) -> dict[str, Any] | None:
    """The agent's answer, or `None` if none is running. Raises `InputError`."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_ANSWER_TIMEOUT_S)
        try:
            connection.connect(_address(store))
        except OSError:
            return None
        # Anybody can take an abstract name. Only who owns the store can be its agent.
        with suppress(OSError, ValueError), connection.makefile("rb") as stream:
            if _peer_uid(connection) in (0, os.geteuid(), store.parent.stat().st_uid):
                connection.sendall(json.dumps(request).encode() + b"\n")
                return dict(json.loads(stream.readline()))
    raise InputError([Fault(store, "the agent gave no answer; run this command with sudo, or as the agent's user")])


def _address(store: Path) -> str:
    return f"\0flexclear-edge/{hashlib.sha256(os.fsencode(os.path.realpath(store))).hexdigest()}"


def _peer_uid(connection: socket.socket) -> int:
    _pid, uid, _gid = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return int(uid)
