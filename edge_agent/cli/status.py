"""`status`, `opt-out`, `opt-in` and `release`. Each also works while the agent is stopped."""

import json
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from edge_agent.cli.enrol import act_as_owner_of
from edge_agent.config.settings import AgentConfig, load_config
from edge_agent.control.offline_release import opened_ledger, release_all, release_holds, store_named_in, timekeeper_for
from edge_agent.service.console import ask
from edge_agent.service.overview import lines
from edge_agent.store.database import IN_MEMORY, GatewayStore
from edge_agent.store.safety_state import SafetyState, ledger_path
from protocol.faults import Fault, InputError, did_you_mean

NOT_RUNNING_EXIT_CODE = 3


def status(config_path: Path, *, as_json: bool) -> int:
    config, store = _lenient(config_path)
    if shown := ask(store, command="status"):
        print(json.dumps(shown, indent=2) if as_json else "\n".join(lines(shown)))
        return 0
    with closing(GatewayStore(IN_MEMORY)) as empty:
        limited = [hold.asset for hold in SafetyState(empty, ledger_path(store), timekeeper_for(config)).entries.holds]
    if as_json:
        print(json.dumps({"gateway": config and config.gateway, "running": False, "limited": limited}, indent=2))
    else:
        print("The agent is not running.")
        if limited:
            print(f"{', '.join(limited)} may still be limited; run `flexclear-edge release {config_path}`.")
    return NOT_RUNNING_EXIT_CODE


def opt(config_path: Path, assets: list[str], hours: float | None, *, out: bool) -> int:
    config, store = _lenient(config_path)
    lasts_s = None if hours is None else 3600 * hours
    answer = ask(store, command="opt-out" if out else "opt-in", assets=assets, lasts_s=lasts_s)
    if answer is None:
        answer = _opt_while_stopped(config or load_config(config_path), assets, lasts_s, out=out)
    if "unknown" in answer:
        raise unknown_asset(config_path, answer["unknown"], answer["known"])
    until = "until `flexclear-edge opt-in`" if hours is None else f"for {hours:g} h"
    for name in answer["assets"]:
        if name in answer["limited"]:
            print(f"{name} takes no calls {until}, but COULD NOT BE RELEASED; check its power and its cable.")
        else:
            print(f"{name} is free, and takes no calls {until}." if out else f"{name} has no opt-out here.")
    if not out:
        print("An opt-out on the platform's pages is apart from this, and is ended there.")
    print("The centre has been told." if answer["heard"] else "The centre will be told when the agent reaches it.")
    if not answer["saved"]:
        print("This could not be saved, so it may not outlast a restart; check the disk.", file=sys.stderr)
    return int(bool(answer["limited"]) or not answer["saved"])


def release(config_path: Path) -> int:
    config, store = _lenient(config_path)
    act_as_owner_of(store)
    freed = release_all(store, config) if store.exists() or ledger_path(store).exists() else {}
    for name, is_free in freed.items():
        print(f"{name} is released." if is_free else f"{name} COULD NOT BE RELEASED; check its power and its cable.")
    if not freed:
        print("No device is limited.")
    return int(not all(freed.values()))


def unknown_asset(config_path: Path, name: str, known: Iterable[str]) -> InputError:
    fix = did_you_mean(name, names := list(known)) or f"; use one of {', '.join(names)}"
    return InputError([Fault(config_path, f"there is no asset {name!r}{fix}")])


def _opt_while_stopped(config: AgentConfig, assets: list[str], lasts_s: float | None, *, out: bool) -> dict[str, Any]:
    known = [asset.name for asset in config.assets]
    if unknown := [name for name in assets if name not in known]:
        return {"unknown": unknown[0], "known": known}
    act_as_owner_of(config.store)
    names, time = assets or known, timekeeper_for(config)
    with opened_ledger(config.store, time) as (_, ledger):
        freed = release_holds(ledger, time, config.assets)
        is_saved = ledger.opt_out(names, lasts_s, lambda: None) if out else ledger.opt_in(names)
    limited = [name for name, is_free in freed.items() if not is_free]
    return {"assets": names, "saved": is_saved, "limited": limited, "heard": False}


def _lenient(config_path: Path) -> tuple[AgentConfig | None, Path]:
    """A file that was spoiled since the agent started must not stand between an owner and a release."""
    try:
        config = load_config(config_path)
    except InputError as error:
        if (store := store_named_in(config_path)) is None:
            raise
        print(error, file=sys.stderr)
        return None, store
    return config, config.store
