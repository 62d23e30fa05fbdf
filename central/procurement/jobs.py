"""Work that runs in a child process, so that it can be ended and leaves no memory behind."""

import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name

from central.platform.platform import Platform
from central.system.child import Child, stop_all

WORK_FOLDER = "work"
_POLL_S = 0.05
# For starting, reading and writing, on top of twice the time limit.
_GRACE_S = 120.0


class ClearingError(Exception):
    pass


class StoppingError(Exception):
    """The service is stopping. The round leaves no trace, and runs again after the next start."""


class Runner:
    """Runs jobs, which are named like `MODULE:FUNCTION`. A study runs them inline, to save starting a process."""

    def __init__(self, *, is_inline: bool = False) -> None:
        self._is_inline, self.stopping = is_inline, threading.Event()

    @contextmanager
    def folder(self, platform: Platform) -> Iterator[Path]:
        (platform.folder / WORK_FOLDER).mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=platform.folder / WORK_FOLDER) as name:
            yield Path(name).resolve()

    def run(self, job: str, folder: Path, time_limit_s: float) -> None:
        if self._is_inline:
            resolve_name(job)(folder)
        else:
            run_job(folder, time_limit_s, self.stopping, job.partition(":")[0])


def run_job(folder: Path, time_limit_s: float, stopping: threading.Event, module: str) -> None:
    """Raises `ClearingError` or `StoppingError`."""
    child = Child("the clearing", [sys.executable, "-m", module, folder], folder / "job.log")
    deadline_s = time.monotonic() + 2 * time_limit_s + _GRACE_S
    try:
        while child.running:
            if stopping.wait(_POLL_S):
                raise StoppingError
            if time.monotonic() > deadline_s:
                raise ClearingError("the clearing ran far past its time limit, and was ended")
    finally:
        stop_all([child])
    if code := child.process.returncode:
        raise ClearingError(f"the clearing ended with code {code}: {child.last_words(3)}")
