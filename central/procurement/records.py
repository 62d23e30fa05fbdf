"""A delivery day's records, learned once in a child process and kept on disk for all of the day's clearings.

They follow from the store alone, so they are no part of a backup, and are learned again if they are gone.
"""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

from central.market.order import AssetState
from central.notices import events
from central.orders import round_files as files
from central.orders.round_files import LEARNING, Learning
from central.platform.platform import STORE_FILE, Platform
from central.pooling.record.day_record import HISTORY_DAYS
from central.procurement import jobs
from protocol.day import DeliveryDay

logger = logging.getLogger(__name__)

RECORDS_FOLDER = "records"
_TIME_LIMIT_S = 900.0


def records_of(platform: Platform, day: DeliveryDay, runner: jobs.Runner) -> Path:
    """Their folder, which is missing if there is nothing to learn from. Raises `StoppingError`."""
    folder = (platform.folder / RECORDS_FOLDER / day.date.isoformat()).resolve()
    if folder.exists() or not platform.store.histories.has_readings(
        day.shifted(-HISTORY_DAYS).start, day.shifted(-2).end
    ):
        return folder
    try:
        _learn(platform, day, folder, runner)
    except jobs.ClearingError as error:
        # The market can do without, and must not wait for it again in every round.
        logger.exception("learning for %s failed", day.date)
        platform.notify(
            None,
            day.date,
            events.Diagnosis(f"learning from the readings failed, so the promises are cautious: {error}"),
        )
        folder.mkdir(parents=True, exist_ok=True)
    for old in folder.parent.iterdir():
        if old.name < platform.today().shifted(-1).date.isoformat():
            shutil.rmtree(old, ignore_errors=True)
    return folder


def _learn(platform: Platform, day: DeliveryDay, folder: Path, runner: jobs.Runner) -> None:
    assets = [contract.asset for contract in platform.store.contracts.page(state=AssetState.ACTIVE)]
    learning = Learning(str((platform.folder / STORE_FILE).resolve()), day.date, platform.settings.market, assets)
    folder.parent.mkdir(exist_ok=True)
    with runner.folder(platform) as work:
        (work / files.LEARNING_FILE).write_bytes(LEARNING.dump_json(learning))
        runner.run("central.procurement.learning_job:learn", work, _TIME_LIMIT_S)
        # Another thread may have learned the same meanwhile.
        with suppress(OSError):
            (work / files.RECORDS_FOLDER).rename(folder)
