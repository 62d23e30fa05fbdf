"""`field-test`."""

import logging
import signal
import sys
import threading
from contextlib import closing, suppress
from datetime import timedelta
from pathlib import Path

from edge_agent.cli.enrol import act_as_owner_of
from edge_agent.cli.status import unknown_asset
from edge_agent.config.settings import load_config
from edge_agent.control.asset import AssetRuntime
from edge_agent.control.field_test import FieldTestPlan, Tester
from edge_agent.control.offline_release import opened_ledger, release_holds, timekeeper_for
from edge_agent.devices.site import Site
from edge_agent.schedule.timetable import Timetable
from edge_agent.service.overview import power_in_words
from edge_agent.service.process import gateway_key
from edge_agent.store.database import StoreError
from protocol.envelope import seal
from protocol.faults import Fault, InputError
from protocol.messages import FieldTest, Trial

_RECORD_LIFE = timedelta(days=365)


def field_test(config_path: Path, name: str, patience_s: float | None, *, is_confirmed: bool) -> int:
    logging.getLogger("edge_agent").setLevel(logging.WARNING)
    config = load_config(config_path)
    if (settings := next((asset for asset in config.assets if asset.name == name), None)) is None:
        raise unknown_asset(config_path, name, (asset.name for asset in config.assets))
    key, plan, time = gateway_key(config), FieldTestPlan.of(settings, patience_s), timekeeper_for(config)
    act_as_owner_of(config.store)
    with opened_ledger(config.store, time) as (store, ledger), closing(Site()) as site:
        if not all(release_holds(ledger, time, config.assets).values()):
            return _fail("A device is still limited from before, and cannot be released.")
        asset, interrupted = (
            AssetRuntime(config, settings, site, Timetable(), None, ledger, store, time),
            threading.Event(),
        )
        tester = Tester(asset, plan, time, interrupted.is_set)
        if objection := tester.objection():
            return _fail(f"{name} cannot be tested now: {objection}.")
        levels = ", ".join(f"{limit_w} W" for limit_w in plan.limits_w)
        print(f"This limits {name} to {levels}, for at most {plan.longest_s:.0f} s in all, and then releases it.")
        if not (is_confirmed or _agrees()):
            return _fail("Nothing was switched.")
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: interrupted.set())
        if (before_w := tester.mean_power_w()) is None:
            return _fail(f"The power of {name} cannot be measured, so nothing was switched.")
        print(f"Before: {power_in_words(before_w)}")
        trials = []
        try:
            for trial in tester.trials(before_w):
                trials.append(trial)
                print(_line(trial))
        finally:
            is_released = tester.release()
        print(f"{name} is released." if is_released else f"{name} COULD NOT BE RELEASED; check it before you leave.")
        if interrupted.is_set():
            return _fail("The test was broken off, and leaves no record.")
        now = time.now()
        record = FieldTest(
            gateway=config.gateway,
            issued_at=now,
            expires_at=now + _RECORD_LIFE,
            asset=name,
            action=plan.action,
            before_w=before_w,
            after_w=tester.mean_power_w(),
            trials=tuple(trials),
            released=is_released,
        )
        topic, payload = seal(record, key)
        path = config.store.with_name(f"field-test-{now:%Y%m%dT%H%M%S}-{record.id[:6]}.record")
        try:
            store.add_parcel(record, topic, payload)
            path.write_bytes(payload)
        except (OSError, StoreError) as error:
            raise InputError([Fault(path, f"the record cannot be written: {error}")]) from None
    verdict = "passed" if record.passed else "did not pass"
    print(f"{name} {verdict}. The signed record is in {path}; the agent sends it to the centre when it next runs.")
    return int(not record.passed)


def _line(trial: Trial) -> str:
    measured = power_in_words(trial.power_w) + (f", delivering {trial.delivered_w} W" if trial.delivered_w else "")
    note = trial.detail or f"within the limit after {trial.reaction_s:g} s"
    return f"Limit {trial.limit_w} W: {measured}; {trial.outcome}, {note}"


def _agrees() -> bool:
    with suppress(EOFError):
        return input("Go ahead? [y/N] ").strip().casefold() in ("y", "yes", "j", "ja")
    return False


def _fail(message: str) -> int:
    print(message, file=sys.stderr)
    return 1
