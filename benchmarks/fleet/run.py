"""One fleet's rounds: through the centre, and then the same messages through the bare broker."""

import math
import re
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from nacl.signing import SigningKey

from benchmarks.fleet.gateway import Gateway
from benchmarks.fleet.rig import ASSETS_PER_GATEWAY, Rig, assets_of
from central.dispatch.keyring import Login, Passwords
from central.market.party import COMMAND_LINE
from central.operations.assets import opt_out
from central.operations.gateways import register_key
from central.system.child import stop_all
from protocol.day import STEP, step_start
from protocol.envelope import FROM_ALL_GATEWAYS, parse_topic, to_gateway
from protocol.keys import public_key_text

_TIMEOUT_S = 50.0
FLOOD_MESSAGES = 50_000


@dataclass(frozen=True)
class Figures:
    """A time is infinite if the round did not finish. Each ends when the last gateway has checked its receipt."""

    schedules_s: float
    reports_s: float
    one_change_s: float
    new_login_s: float
    flooded_reports_s: float
    bare_schedules_s: float
    bare_reports_s: float
    lost: int
    schedules_cpu_s: float
    reports_cpu_s: float
    centre_peak_mb: float
    broker_peak_mb: float
    schedule_bytes: int
    report_bytes: int


def run(folder: Path, size: int, flood_messages: int = FLOOD_MESSAGES) -> Figures:
    with ExitStack() as stack:
        rig = Rig(folder, size, stack)
        store, centre = rig.platform.store, psutil.Process(rig.centre.process.pid)
        rig.store_orders()
        cpu_s = [sum(centre.cpu_times()[:2])]
        schedules_s = _timed(
            rig,
            lambda: store.orders.mark_pending(rig.day.date, "dispatch"),
            lambda: not rig.unreceipted and all(each.calls for each in rig.fleet),
        )
        cpu_s.append(sum(centre.cpu_times()[:2]))
        lost = ASSETS_PER_GATEWAY * size - sum(
            bool(c.accepted) for c in store.schedules.calls(rig.day.start, rig.day.end)
        )
        reports_s, missing = _reports(rig, rig.fleet, 1, lambda: None)
        cpu_s.append(sum(centre.cpu_times()[:2]))

        first, *others = rig.fleet
        one_change_s = _timed(
            rig,
            lambda: opt_out(rig.platform, COMMAND_LINE, assets_of(first.name)[0]),
            lambda: first.calls == ASSETS_PER_GATEWAY - 1 and not rig.unreceipted,
        )
        new_login_s = _new_login(rig)
        flooded_s, missing_in_flood = _reports(rig, others, 2, lambda: _flood(first, flood_messages))
        centre_peak_mb = _peak_mb(centre.pid)
        stop_all([rig.centre])
        bare_schedules_s, bare_reports_s = _bare(rig, others)
        return Figures(
            schedules_s=schedules_s,
            reports_s=reports_s,
            one_change_s=one_change_s,
            new_login_s=new_login_s,
            flooded_reports_s=flooded_s,
            bare_schedules_s=bare_schedules_s,
            bare_reports_s=bare_reports_s,
            lost=lost + missing + missing_in_flood,
            schedules_cpu_s=cpu_s[1] - cpu_s[0],
            reports_cpu_s=cpu_s[2] - cpu_s[1],
            centre_peak_mb=centre_peak_mb,
            broker_peak_mb=_peak_mb(rig.broker.process.pid),
            schedule_bytes=len(others[0].packets["schedule"][1]),
            report_bytes=len(others[0].packets["report"][1]),
        )


def _reports(rig: Rig, fleet: list[Gateway], steps_back: int, before: Callable[[], None]) -> tuple[float, int]:
    """The time, and how many readings are not in the store."""
    start = step_start(rig.platform.clock.now()) - steps_back * STEP
    for gateway in fleet:
        gateway.prepare_report(assets_of(gateway.name), start)
    before()
    time_s = _timed(rig, lambda: _send_reports(fleet), lambda: not rig.unreceipted)
    return time_s, ASSETS_PER_GATEWAY * len(fleet) - len(rig.platform.store.metering.readings(start, start + STEP))


def _new_login(rig: Rig) -> float:
    """Mosquitto reads all logins again for it, and checks every connection."""
    began_s = time.monotonic()
    got = register_key(rig.platform, COMMAND_LINE, "new", public_key_text(SigningKey.generate()))
    while time.monotonic() < began_s + _TIMEOUT_S:
        time.sleep(0.1)
        client = rig.connect(Login(got.username, got.password), to_gateway(got.gateway))
        rig.crowd.run_until(lambda client=client: client.is_ready or client.is_closed, _TIMEOUT_S)
        if client.is_ready:
            return time.monotonic() - began_s
    return math.inf


def _send_reports(fleet: list[Gateway]) -> None:
    for gateway in fleet:
        gateway.send("report")


def _flood(gateway: Gateway, messages: int) -> None:
    topic, payload = gateway.packets["report"]
    with suppress(ConnectionError):  # it may be barred by now
        for number in range(messages):
            gateway.client.publish(topic, b"%d" % number + payload)


def _bare(rig: Rig, fleet: list[Gateway]) -> tuple[float, float]:
    """The bytes of the real rounds again, with nobody signing, checking, parsing or storing them."""
    centre = rig.connect(Passwords(rig.platform.folder).of_centre(), FROM_ALL_GATEWAYS)
    assert rig.crowd.run_until(lambda: centre.is_ready, _TIMEOUT_S)
    receipts, waiting = {each.name: each.packets["receipt"] for each in fleet}, set()

    def answer(gateway: Gateway, topic: str) -> None:
        if topic.endswith("schedule"):
            gateway.send("acknowledgement")
        else:
            waiting.discard(gateway.name)

    def send_schedules() -> None:
        for gateway in fleet:
            centre.publish(*gateway.packets["schedule"], retain=True)

    centre.on_message = lambda topic, _: centre.publish(*receipts[parse_topic(topic)[0]])
    for gateway in fleet:
        gateway.client.on_message = lambda topic, _, gateway=gateway: answer(gateway, topic)
    waiting.update(receipts)
    schedules_s = _timed(rig, send_schedules, lambda: not waiting)
    waiting.update(receipts)
    return schedules_s, _timed(rig, lambda: _send_reports(fleet), lambda: not waiting)


def _timed(rig: Rig, begin: Callable[[], object], is_done: Callable[[], bool]) -> float:
    began_s = time.monotonic()
    begin()
    return time.monotonic() - began_s if rig.crowd.run_until(is_done, _TIMEOUT_S) else math.inf


def _peak_mb(pid: int) -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6
