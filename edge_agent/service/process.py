"""The agent as a process: from its configuration file until a signal ends it."""

import logging
import signal
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from nacl.signing import SigningKey

from edge_agent.config.enrolled import with_enrolment
from edge_agent.config.settings import AgentConfig, load_config
from edge_agent.control.offline_release import release_all, store_named_in, timekeeper_for
from edge_agent.service import watchdog
from edge_agent.service.agent import Agent
from edge_agent.service.console import Console
from edge_agent.service.overview import powers_in_words
from edge_agent.store.database import IN_MEMORY, GatewayStore
from edge_agent.store.opening import InUseError, open_store, sole_use_of
from protocol.faults import Fault, InputError
from protocol.keys import read_key_file

logger = logging.getLogger(__name__)

_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_LOOK_EVERY_S = 5.0
# Longer than any device's timeouts add up to.
_HANGS_AFTER_S = 180.0
_REOPEN_AFTER_S = 300.0


def serve(config_path: Path, *, dry_run: bool = False) -> None:
    """Blocks until SIGTERM or SIGINT, then releases the devices. Raises `InputError`."""
    try:
        config = with_enrolment(load_config(config_path), config_path)
        # Blocked before any thread starts, and for good, so that a second signal cannot cut the release short.
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if dry_run:
            logger.info("dry run: nothing is written to a device, the store or the broker")
            _run(config, SigningKey.generate(), dry_run=True)
            return
        key = gateway_key(config)
        with sole_use_of(config.store):
            while _run(config, key, dry_run=False):
                logger.info("opening the store anew")
    except InUseError as error:
        # Not the exit code for bad input, after which systemd gives up: a field test will be over soon.
        sys.exit(str(error))
    except InputError:
        # A typing error in the file must not keep a house cold.
        with suppress(InputError):
            if not dry_run and (store := store_named_in(config_path)):
                release_all(store)
        raise


def gateway_key(config: AgentConfig) -> SigningKey:
    """Raises `InputError`."""
    if not config.key_file.exists():
        raise InputError(
            [Fault(config.key_file, "the key is missing; run `flexclear-edge enrol CONFIG --url URL --code CODE`")]
        )
    return read_key_file(config.key_file)


def _run(config: AgentConfig, key: SigningKey, *, dry_run: bool) -> bool:
    """Whether the agent should start again, on a store that is opened anew."""
    with ExitStack() as stack:
        store = stack.enter_context(closing(GatewayStore(IN_MEMORY) if dry_run else open_store(config.store)))
        agent = Agent(config, key, store, timekeeper_for(config, trusting=dry_run), dry_run=dry_run)
        stack.callback(agent.stop)
        agent.start()
        if not dry_run:
            stack.enter_context(closing(Console(agent)))
        logger.info("gateway %s is running", config.gateway)
        watchdog.notify("READY=1")
        reopen_at_s = time.monotonic() + agent.time.real_duration_s(_REOPEN_AFTER_S)
        while not (received := signal.sigtimedwait(_STOP_SIGNALS, watchdog.period_s(_LOOK_EVERY_S))):
            if dry_run:
                logger.info("%s", powers_in_words(agent))
            if store.needs_reopening and time.monotonic() >= reopen_at_s:
                return True
            if hanging := [loop.name for loop in agent.loops if loop.hangs_for(_HANGS_AFTER_S)]:
                logger.error("%s hangs, so the watchdog is not fed", " and ".join(hanging))
            else:
                watchdog.notify("WATCHDOG=1")
        logger.info("stopping on %s", signal.Signals(received.si_signo).name)
        watchdog.notify("STOPPING=1")
        return False
