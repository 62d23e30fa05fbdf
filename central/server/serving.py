"""The service as a whole: the broker, the cycle and the HTTP server on one platform folder."""

import fcntl
import logging
import shutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import sleep

from central.cycle.stages import Cycle
from central.platform.platform import Platform, require_platform
from central.procurement.jobs import WORK_FOLDER
from central.server.backup import SERVE_LOCK, finish_restore, restore_is_waiting
from central.server.link import running_link
from central.server.scheduler import running_cycle
from central.web.http.server import serving_http
from protocol.clock import Clock
from protocol.faults import Fault, InputError

logger = logging.getLogger(__name__)

_POLL_S = 0.2


@dataclass(frozen=True)
class Service:
    platform: Platform
    url: str


@contextmanager
def running_service(folder: Path, port: int | None = None, clock: Clock | None = None) -> Iterator[Service]:
    """The caller must be the only one to serve the folder. Raises `InputError`."""
    shutil.rmtree(folder / WORK_FOLDER, ignore_errors=True)
    with Platform(folder, clock) as platform, running_link(platform) as dispatcher, ExitStack() as stack:
        cycle = Cycle(platform, dispatcher)
        troubles = [cycle.trouble]

        def health() -> dict[str, str | None]:
            return {"broker": None if dispatcher.connected_since else "not connected", "cycle": troubles[-1]()}

        # The port comes first, so that a service that cannot listen starts no stage.
        url = stack.enter_context(serving_http(platform, port, health, lambda: dispatcher.counters))
        troubles.append(stack.enter_context(running_cycle(platform, cycle)))
        yield Service(platform, url)


def serve(folder: Path, port: int | None) -> None:
    """Runs until SIGTERM or SIGINT. Raises `InputError`."""
    require_platform(folder)
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda caught, _frame: received.append(caught))
    with _sole_use_of(folder):
        while not received:
            if restore_is_waiting(folder):
                finish_restore(folder)
            with running_service(folder, port) as service:
                logger.info("serving on %s", service.url)
                while not (received or restore_is_waiting(folder)):
                    sleep(_POLL_S)
                logger.info("stopping %s", f"on {signal.Signals(received[0]).name}" if received else "for a restore")


@contextmanager
def _sole_use_of(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context((folder / SERVE_LOCK).open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                [Fault(folder, "another `flexclear serve` is running on this folder; stop it first")]
            ) from None
        except OSError as error:
            raise InputError([Fault(folder, f"this folder cannot be written: {error.strerror}")]) from None
        yield
