"""The agent as a process: from its configuration file until a signal ends it."""

import fcntl
import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edge_agent.agent import Agent
from edge_agent.config import load_config
from edge_agent.store import Store
from protocol.clock import SystemClock
from protocol.faults import Fault, InputError
from protocol.keys import read_key_file

logger = logging.getLogger(__name__)

_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT}


def serve(config_path: Path) -> None:
    """Blocks until SIGTERM or SIGINT, then releases the devices. Raises `InputError`."""
    config = load_config(config_path)
    key = read_key_file(config.key_file)
    # Both log every skipped tick or failed attempt; the agent logs a failure once.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    # Blocked before any thread starts, and for good, so that a second signal cannot cut the release short.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    with _sole_use_of(config.store), closing(Store(config.store)) as store:
        agent = Agent(config, key, store, config.clock or SystemClock())
        agent.start()
        try:
            logger.info("gateway %s is running", config.gateway)
            logger.info("stopping on %s", signal.Signals(signal.sigwait(_STOP_SIGNALS)).name)
        finally:
            agent.stop()


@contextmanager
def _sole_use_of(store: Path) -> Iterator[None]:
    """A second agent would take the first one's limit for the device's own setting, and restore it."""
    with ExitStack() as stack:
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(store.with_name(f"{store.name}.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError([Fault(store, "another agent is using this store; stop it first")]) from None
        except OSError as error:
            raise InputError([Fault(store, f"the store cannot be opened: {error.strerror}")]) from None
        yield
