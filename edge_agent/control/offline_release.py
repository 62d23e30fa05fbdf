"""Releasing devices while no agent runs. It needs only the ledger, not a valid configuration."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from edge_agent.config.settings import AgentConfig, AssetSettings
from edge_agent.control.leftover_limits import assign_holds, releaser, stop_together
from edge_agent.devices.site import Site
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.store.database import GatewayStore
from edge_agent.store.opening import open_store, sole_use_of
from edge_agent.store.safety_state import SafetyState, ledger_path
from protocol.faults import InputError
from protocol.files import read_text
from protocol.settings import MAX_SETTINGS_BYTES

_ATTEMPTS = 2


def timekeeper_for(config: AgentConfig | None, *, trusting: bool = False) -> Timekeeper:
    if config and config.clock:
        return Timekeeper.simulated(config.clock)
    return Timekeeper.of_machine(trust_system_clock=trusting or bool(config and config.timing.trust_system_clock))


def store_named_in(config_path: Path) -> Path | None:
    """The store that an agent has used, even if the rest of the file is no longer TOML."""
    with suppress(InputError, OSError, ValueError):
        text = read_text(config_path, MAX_SETTINGS_BYTES) if config_path.is_file() else ""
        if found := re.search(r"""^\s*(store\s*=\s*("[^"\n]*"|'[^'\n]*'))""", text, re.MULTILINE):
            store: Path = config_path.parent / tomllib.loads(found[1])["store"]
            return store if ledger_path(store).exists() else None
    return None


@contextmanager
def opened_ledger(path: Path, time: Timekeeper) -> Iterator[tuple[GatewayStore, SafetyState]]:
    """Raises `InUseError` if an agent is running, and `InputError`."""
    with sole_use_of(path), closing(open_store(path)) as store:
        yield store, SafetyState(store, ledger_path(path), time)


def release_holds(ledger: SafetyState, time: Timekeeper, assets: Sequence[AssetSettings] = ()) -> dict[str, bool]:
    """By asset that was limited, whether it is free now."""
    assigned, orphans = assign_holds(ledger.entries.holds, assets)
    with closing(Site()) as site:
        releasers = [(hold.asset, releaser(hold, site, ledger, time)) for hold in orphans]
        releasers += [
            (asset.name, releaser(assigned[asset.name], site, ledger, time, asset.device))
            for asset in assets
            if asset.name in assigned
        ]
        for _ in range(_ATTEMPTS):
            stop_together(controller for _, controller in releasers)
    still_held = {name for name, controller in releasers if controller.hold}
    return {name: name not in still_held for name, _ in releasers}


def release_all(path: Path, config: AgentConfig | None = None) -> dict[str, bool]:
    """Raises `InUseError` if an agent is running, and `InputError`."""
    time = timekeeper_for(config)
    with opened_ledger(path, time) as (_, ledger):
        return release_holds(ledger, time, config.assets if config else ())
