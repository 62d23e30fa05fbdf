"""A round of buying: the clearing runs in a child process, and its orders are taken over in one transaction."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from central.assets.restrictions import calls_of
from central.formats.writing import write_files
from central.market.order import Relief
from central.orders import round_files as files
from central.orders.booking import Booking, OvertakenError, first_open_step
from central.orders.monitoring import Silence, withdraw_unavailable
from central.orders.round_files import ORDER, RELIEFS, TASK, Task
from central.platform.platform import Platform
from central.procurement import jobs
from central.procurement.records import records_of
from central.store.markets.days import StageRecord, digests
from protocol.day import DeliveryDay

_KEPT_RESULT_FILES = ("awards.csv", "calls.csv", "result.json", "report.html")
_PROBLEMS_NAMED = 10


def buy(
    platform: Platform, day: DeliveryDay, silence: Silence, stopping: threading.Event, on_taken: Callable[[], None]
) -> None:
    """Clears the day's next round. `on_taken` runs in the transaction that stores it."""
    restarts = 0
    while True:
        with suppress(OvertakenError):
            return _buy(platform, day, silence, stopping, on_taken, restarts)
        restarts += 1


def _buy(
    platform: Platform,
    day: DeliveryDay,
    silence: Silence,
    stopping: threading.Event,
    on_taken: Callable[[], None],
    restarts: int,
) -> None:
    store, stages = platform.store, platform.store.days.stages(day.date)
    number = sum(each.outcome == "done" and each.stage.startswith(("clear", "replacement")) for each in stages.values())
    records = records_of(platform, day, stopping)
    booking = Booking(platform, day, restarts)
    task = _task(booking, platform, day, number, silence)
    task_text = TASK.dump_json(task, indent=1).decode()
    inputs = {f"case/{name}": text for name, text in store.days.files(day.date, "case").items()}
    inputs |= store.days.files(day.date, "gate") | {files.TASK_FILE: task_text}
    (platform.folder / jobs.WORK_FOLDER).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=platform.folder / jobs.WORK_FOLDER) as name:
        write_files(folder := Path(name).resolve(), inputs)
        inputs = digests(inputs) | {files.STANDING_FILE: booking.write_standing(folder / files.STANDING_FILE)}
        (folder / files.RECORDS_FOLDER).symlink_to(records)
        jobs.run_job(folder, task.time_limit_s, stopping)
        paths = (folder / "result" / each for each in _KEPT_RESULT_FILES)
        result = {path.name: path.read_text(encoding="utf-8") for path in paths if path.exists()}
        reliefs = RELIEFS.validate_json((folder / files.RELIEFS_FILE).read_bytes())
        with (folder / files.BOUGHT_FILE).open("rb") as bought, store.transaction():
            # A step that began while the search ran can no longer be delivered in full.
            begun = day.step_of(platform.clock.now())
            count = booking.book(order for order in map(ORDER.validate_json, bought) if order.step > begun)
            store.orders.put_reliefs(day.date, reliefs)
            store.days.put_files(day.date, f"round-{number}", result | {files.TASK_FILE: task_text})
            on_taken()
            is_late = begun >= task.first_step and _had_orders_until(folder, begun)
            if is_overtaken := is_late or bool(booking.left_out):
                store.orders.owe(day.date, "replacement")
            withdraw_unavailable(platform, day)
            unmet = sum(bool(value) for relief in reliefs for value in relief.unmet)
            detail = f"{count} order(s) bought; {unmet} quarter hour(s) of problems stay unmet"
            detail = f"{count} order(s) bought; others came too late" if is_overtaken else detail
            stage = f"replacement-{number}" if number else "clear"
            store.days.record(StageRecord(day.date, stage, "done", platform.clock.now(), detail, inputs))
            if not is_overtaken:
                _tell_buyers(platform, day, reliefs)


def _task(booking: Booking, platform: Platform, day: DeliveryDay, number: int, silence: Silence) -> Task:
    clearing, first_step = platform.settings.clearing, first_open_step(platform, day)
    time_limit_s = clearing.replacement_time_limit_s if number or first_step else clearing.time_limit_s
    task = Task(number, first_step, clearing.gap, time_limit_s)
    return booking.restrict(task, silence) if number or first_step or booking.has_other_markets else task


def _had_orders_until(folder: Path, step: int) -> bool:
    with (folder / files.BOUGHT_FILE).open("rb") as bought:
        return any(ORDER.validate_json(line).step <= step for line in bought)


def _tell_buyers(platform: Platform, day: DeliveryDay, reliefs: Iterable[Relief]) -> None:
    unmet: dict[str, list[str]] = defaultdict(list)
    for relief in reliefs:
        runs = calls_of(step for step, missing in enumerate(relief.unmet) if missing)
        times = ", ".join(f"{day.local_time_of(run.start):%H:%M}-{day.local_time_of(run.stop):%H:%M}" for run in runs)
        lines = unmet[relief.buyer]
        if runs:
            lines.append(f"{relief.component} lacks up to {max(relief.unmet):.4g} {relief.component.unit} at {times}")
    for buyer, lines in unmet.items():
        more = f"; and {len(lines) - _PROBLEMS_NAMED} more" if len(lines) > _PROBLEMS_NAMED else ""
        text = f"not all demand is met: {'; '.join(lines[:_PROBLEMS_NAMED])}{more}" if lines else "all demand is met"
        platform.notify(buyer, day.date, text)
