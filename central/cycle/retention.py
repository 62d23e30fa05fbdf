"""The daily tidying: old quarter hours become daily sums, and what is no longer needed goes."""

import time
from collections.abc import Iterator

from central.market.party import SERVICE
from central.platform.platform import Platform
from central.settlement.conduct import FLAG_REACH_DAYS, RELIABILITY_REACH_DAYS
from protocol.day import DeliveryDay


def tidy(platform: Platform) -> str:
    """Safe to repeat and to interrupt. Call it outside any transaction."""
    kept, terms, today = platform.settings.retention, platform.settings.settlement, platform.today()
    ledger, pruning = platform.store.ledger, platform.store.pruning
    # The settings give way to the oldest day that may still be settled or corrected, and to the baselines to come.
    first_open = platform.day(min([ledger.oldest_unsettled() or today.date, *(day for day, _ in ledger.correctable())]))
    history_days = max(terms.x_of_y.look_back_days, terms.irradiance_days + 1)
    evidence = _earliest(first_open.shifted(-FLAG_REACH_DAYS), today.shifted(-history_days))

    def before(days: int, needed: DeliveryDay = today) -> DeliveryDay:
        return _earliest(today.shifted(-days), needed)

    removed = {
        table: _paced(pruning.roll_up(table, before(kept.readings_days, evidence)))
        for table in ("readings", "meter_data")
    }
    for tables, first_kept in (
        (["baselines", "quarters", "live_set_points"], before(kept.baselines_days)),
        (["lights", "yellow_offers", "live_orders", "live_trades"], before(kept.day_files_days, first_open)),
        (["calls", "ordered_ratings"], before(kept.calls_days, first_open)),
        (["weather"], before(kept.weather_days, evidence)),
        (["notices"], before(kept.notices_days)),
        (["day_files", "bids", "demands", "effectivities"], before(kept.day_files_days, first_open)),
        (["orders", "reliefs", "lines", "flags", "frozen_baselines"], before(kept.lines_days, evidence)),
        (["performances"], before(RELIABILITY_REACH_DAYS)),
    ):
        removed |= {table: _paced(pruning.prune(table, first_kept)) for table in tables}
    if not (counts := ", ".join(f"{count} {table}" for table, count in removed.items() if count)):
        return "nothing was old enough to remove"
    platform.audit(SERVICE, "tidy", today.date.isoformat(), f"removed {counts}")
    return f"removed {counts}"


def _earliest(*days: DeliveryDay) -> DeliveryDay:
    return min(days, key=lambda day: day.date)


def _paced(transactions: Iterator[int]) -> int:
    """Rests after each as long as it took. SQLite has no queue, so a waiting writer must find the lock free."""
    removed, since_s = 0, time.monotonic()
    for rows in transactions:
        removed += rows
        time.sleep(min(time.monotonic() - since_s, 1))
        since_s = time.monotonic()
    return removed
