"""A round of clearing, as every market that takes its time runs it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from central.formats.writing import write_files
from central.orders import round_files as files
from central.orders.booking import Booking
from central.orders.round_files import TASK, RoundSpec
from central.platform.platform import Platform
from central.procurement.jobs import Runner
from central.procurement.records import records_of
from central.store.markets.days import digests


@contextmanager
def cleared_round(
    platform: Platform, runner: Runner, job: str, booking: Booking, task: RoundSpec, inputs: Mapping[str, str]
) -> Iterator[tuple[Path, dict[str, str]]]:
    """The folder in which the job has run, and the digests of what it read. No transaction may be open."""
    inputs = {**inputs, files.TASK_FILE: TASK.dump_json(task, indent=1).decode()}
    with runner.folder(platform) as folder:
        write_files(folder, inputs)
        (folder / files.RECORDS_FOLDER).symlink_to(records_of(platform, booking.day, runner))
        read = digests(inputs) | {files.STANDING_FILE: booking.write_standing(folder / files.STANDING_FILE)}
        runner.run(job, folder, task.time_limit_s)
        yield folder, read
