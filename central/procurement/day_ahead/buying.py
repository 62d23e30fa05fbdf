"""A round of buying: the clearing runs in a child process, and its orders are taken over in one transaction."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from central.assets.restrictions import calls_of
from central.market.order import Relief
from central.notices import events
from central.orders import round_files as files
from central.orders.booking import Booking, BookingConflictError, first_open_step
from central.orders.monitoring import OfflineCheck, withdraw_unavailable
from central.orders.round_files import ORDER, RELIEFS, RoundSpec
from central.platform.platform import Platform
from central.procurement import jobs
from central.procurement.rounds import cleared_round
from central.store.markets.days import StageRecord
from protocol.day import DeliveryDay

_JOB = "central.procurement.day_ahead.job:clear_round"
_KEPT_RESULT_FILES = ("awards.csv", "calls.csv", "result.json", "report.html")


def buy(
    platform: Platform, day: DeliveryDay, silence: OfflineCheck, runner: jobs.Runner, on_taken: Callable[[], None]
) -> None:
    """Clears the day's next round. `on_taken` runs in the transaction that stores it."""
    restarts = 0
    while True:
        with suppress(BookingConflictError):
            return _buy(platform, day, silence, runner, on_taken, restarts)
        restarts += 1


def _buy(
    platform: Platform,
    day: DeliveryDay,
    silence: OfflineCheck,
    runner: jobs.Runner,
    on_taken: Callable[[], None],
    restarts: int,
) -> None:
    store, stages = platform.store, platform.store.days.stages(day.date)
    number = sum(each.outcome == "done" and each.stage.startswith(("clear", "replacement")) for each in stages.values())
    booking = Booking(platform, day, restarts)
    task = _task(booking, platform, day, number, silence)
    inputs = {f"case/{name}": text for name, text in store.days.files(day.date, "case").items()}
    inputs |= store.days.files(day.date, "gate")
    with cleared_round(platform, runner, _JOB, booking, task, inputs) as (folder, inputs):
        paths = (folder / "result" / each for each in _KEPT_RESULT_FILES)
        result = {path.name: path.read_text(encoding="utf-8") for path in paths if path.exists()}
        reliefs = RELIEFS.validate_json((folder / files.RELIEFS_FILE).read_bytes())
        with (folder / files.BOUGHT_FILE).open("rb") as bought, store.transaction():
            # A step that began while the search ran can no longer be delivered in full.
            begun = day.step_of(platform.clock.now())
            count = booking.book(order for order in map(ORDER.validate_json, bought) if order.step > begun)
            store.orders.put_reliefs(day.date, reliefs)
            store.days.put_files(
                day.date, f"round-{number}", result | {files.TASK_FILE: (folder / files.TASK_FILE).read_text("utf-8")}
            )
            on_taken()
            is_late = begun >= task.first_step and _had_orders_until(folder, begun)
            if is_overtaken := is_late or bool(booking.left_out):
                store.orders.mark_pending(day.date, "replacement")
            withdraw_unavailable(platform, day)
            unmet = sum(bool(value) for relief in reliefs for value in relief.unmet)
            detail = f"{count} order(s) bought; {unmet} quarter hour(s) of problems stay unmet"
            detail = f"{count} order(s) bought; others came too late" if is_overtaken else detail
            stage = f"replacement-{number}" if number else "clear"
            store.days.record(StageRecord(day.date, stage, "done", platform.clock.now(), detail, inputs))
            if not is_overtaken:
                _notify_buyers(platform, day, reliefs)


def _task(booking: Booking, platform: Platform, day: DeliveryDay, number: int, silence: OfflineCheck) -> RoundSpec:
    clearing, first_step = platform.settings.clearing, first_open_step(platform, day)
    time_limit_s = clearing.replacement_time_limit_s if number or first_step else clearing.time_limit_s
    task = RoundSpec(number, first_step, clearing.gap, time_limit_s)
    return booking.restrict(task, silence) if number or first_step or booking.has_other_markets else task


def _had_orders_until(folder: Path, step: int) -> bool:
    with (folder / files.BOUGHT_FILE).open("rb") as bought:
        return any(ORDER.validate_json(line).step <= step for line in bought)


def _notify_buyers(platform: Platform, day: DeliveryDay, reliefs: Iterable[Relief]) -> None:
    unmet: dict[str, list[events.Lacking]] = defaultdict(list)
    for relief in reliefs:
        runs, lacks = calls_of(step for step, missing in enumerate(relief.unmet) if missing), unmet[relief.buyer]
        if spans := [events.Span(day.time_of(run.start), day.time_of(run.stop)) for run in runs]:
            lacks.append(events.Lacking(str(relief.component), max(relief.unmet), relief.component.unit, spans))
    for buyer, lacks in unmet.items():
        platform.notify(buyer, day.date, events.DemandUnmet(lacks) if lacks else events.DemandMet())
