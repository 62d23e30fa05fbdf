"""Runs the agent three times on one store: a fast month, a day for disk and uplink, and a minute at real speed."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import linear_regression
from typing import Annotated

import psutil
import typer

from benchmarks.edge.centre import call
from benchmarks.edge.rig import Rig, install
from edge_agent.simulator import Simulation
from protocol.day import DeliveryDay
from tests.support.waiting import wait_until

_FIRST_DAY = DeliveryDay(date(2027, 1, 4))
_DAY_S = 86_400
_KEEP_ALIVES_A_DAY = _DAY_S // 60
# The clock waits this long for the processes to start.
_LEAD = timedelta(seconds=4)
# Baselines read 14 days of history, so their working memory grows until then.
_SETTLED_DAY = 16


def main(
    days: Annotated[int, typer.Option(min=2, help="The length of the fast month.")] = 30,
    seconds_a_day: Annotated[float, typer.Option(min=1, help="Real time for each of its days.")] = 8,
    python: Annotated[Path | None, typer.Option(help="Of an installed agent; default: build and install one.")] = None,
    folder: Annotated[Path | None, typer.Option(help="An empty folder to work in and keep; not on tmpfs.")] = None,
) -> None:
    with ExitStack() as stack:
        folder = (folder or Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        rig = Rig(folder, python.absolute() if python else install(folder), _FIRST_DAY.start - _LEAD, stack)
        peak_mb = _month(rig, days, _DAY_S / seconds_a_day)
        disk_mb, sent_mb = _day(rig, _FIRST_DAY.shifted(days))
        memory_mb, core_percent, delay_ms, keep_alive_bytes = _minute(rig, _FIRST_DAY.shifted(days + 1).time_of(40))
    idle_mb = keep_alive_bytes * _KEEP_ALIVES_A_DAY / 1e6
    print(f"A keep-alive takes {keep_alive_bytes} bytes, which makes {idle_mb:.2f} MB a day.")
    print("\n| | Agent | Bare script | Ratio | Target |\n|---|--:|--:|--:|--:|")
    for title, (own, bare), target in (
        ("Resident memory at real speed, MB", memory_mb, 64),
        ("Peak resident memory in the month, MB", (peak_mb, memory_mb[1]), 64),
        ("Share of a core, %", core_percent, 1),
        ("From ten due calls to the last register, ms", delay_ms, 1000),
        ("Written to disk, MB a day", disk_mb, 20),
        ("Sent, MB a day", [each + idle_mb for each in sent_mb], 1),
    ):
        verdict = "" if own <= target else ", missed"
        print(f"| {title} | {own:.3g} | {bare:.3g} | {f'{own / bare:.1f}' if bare else '-'} | {target}{verdict} |")


def _month(rig: Rig, days: int, speed: float) -> float:
    """Returns the peak of the resident memory in MB."""
    rig.set_clock((_FIRST_DAY.start - _LEAD, 1), (_FIRST_DAY.start, speed))
    resident_mb = {}
    timing = {"control_interval_s": 450, "sample_interval_s": 450, "resend_interval_s": 900}
    with _tallied(rig, "month"), rig.agent(**timing) as agent:
        for day in range(1, days + 1):
            _serve_until(rig, _FIRST_DAY.shifted(day).start)
            resident_mb[day] = agent.memory_info().rss / 1e6
        status = Path(f"/proc/{agent.pid}/status").read_text()
        print(f"It has {agent.num_threads()} threads and {agent.num_fds()} open files.")
    print("Resident MB after each day:", " ".join(f"{value:.1f}" for value in resident_mb.values()))
    if len(late := [day for day in resident_mb if day >= _SETTLED_DAY]) > 1:
        slope = linear_regression(late, [resident_mb[day] for day in late]).slope
        print(f"From day {_SETTLED_DAY} on it changes by {1000 * slope:+.0f} kB a day.")
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _day(rig: Rig, day: DeliveryDay) -> tuple[list[float], list[float]]:
    """MB written and sent. Only the polling is slower than by default, and it neither writes nor sends."""
    speed, start = 1200, max(day.start, rig.time.now()) + timedelta(hours=1)
    rig.set_clock((start - _LEAD, 1), (start, speed))
    with rig.agent(control_interval_s=60, sample_interval_s=60) as agent, rig.bare(speed, 300) as bare:

        def counters() -> list[int]:
            written = [process.io_counters().write_bytes for process in (agent, bare)]
            return [*written, rig.wire.sent_bytes, rig.bare_wire.sent_bytes]

        _serve_until(rig, start + timedelta(minutes=20))
        with _tallied(rig, "day"):
            before = counters()
            _serve_until(rig, start + timedelta(days=1, minutes=20))
            used_mb = [(late - early) / 1e6 for early, late in zip(before, counters(), strict=True)]
    return used_mb[:2], used_mb[2:]


def _minute(rig: Rig, due: datetime) -> tuple[list[float], list[float], list[float], int]:
    """MB resident, per cent of a core while every asset is called, ms to the registers, and a keep-alive's bytes."""
    rig.set_clock((due - timedelta(seconds=12), 1))
    rig.centre.schedule([call(asset, due) for asset in rig.devices])
    with rig.agent() as agent, rig.bare(1, 10, due) as bare:
        time.sleep((due - rig.time.now()).total_seconds() + 5)
        own_ms = max(_writes_ms(device, due)[0] for device in rig.devices.values())
        delays_ms = [own_ms, _writes_ms(rig.spare, due)[-1]]
        before_s, began_s = [_cpu_s(agent), _cpu_s(bare)], time.monotonic()
        time.sleep(30)
        before_bytes = rig.wire.sent_bytes
        wait_until(lambda: rig.wire.sent_bytes > before_bytes, "a keep-alive", timeout_s=70)
        time.sleep(max(began_s + 60 - time.monotonic(), 1))
        used_s = [_cpu_s(process) - early_s for process, early_s in zip((agent, bare), before_s, strict=True)]
        shares = [100 * each_s / (time.monotonic() - began_s) for each_s in used_s]
        resident_mb = [process.memory_info().rss / 1e6 for process in (agent, bare)]
        return resident_mb, shares, delays_ms, rig.wire.sent_bytes - before_bytes


def _writes_ms(device: Simulation, due: datetime) -> list[float]:
    """When the device was written to, counted from `due`."""
    times_s = [each.time_s - due.timestamp() for each in device.bus.log if each.request.writes]
    return [1000 * time_s for time_s in times_s if time_s >= 0] or [float("inf")]


def _cpu_s(process: psutil.Process) -> float:
    # The scheduler's nanoseconds, since the usual counters tick only every 10 ms.
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def _serve_until(rig: Rig, end: datetime) -> None:
    while rig.time.now() < end:
        rig.centre.tick()
        time.sleep(0.02)


@contextmanager
def _tallied(rig: Rig, title: str) -> Iterator[None]:
    before = rig.centre.tally.copy()
    yield
    counts = sorted((rig.centre.tally - before).items())
    print(f"In the {title}:", ", ".join(f"{count:,} {what}" for what, count in counts), flush=True)


typer.run(main)
