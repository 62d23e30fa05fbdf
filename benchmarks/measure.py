"""Runs a whole process, and measures it together with its children."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_POLL_S = 0.05


@dataclass(frozen=True)
class Run:
    time_s: float
    peak_mb: float
    objective_eur: float | None = None
    gap: float | None = None
    failure: str | None = None


def measure(module: str, arguments: list[object], out: Path, kill_after_s: float) -> Run:
    """The process must write `out`/result.json. Memory is the peak of the summed resident sets."""
    (out / "result.json").unlink(missing_ok=True)
    began_s, peak_bytes = time.monotonic(), 0
    command = [sys.executable, "-m", module, *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            if time.monotonic() - began_s > kill_after_s:
                for member in family:
                    member.kill()
        time.sleep(_POLL_S)
    time_s, peak_mb = time.monotonic() - began_s, peak_bytes / 1e6
    if not (out / "result.json").exists():
        return Run(time_s, peak_mb, failure="killed" if time_s > kill_after_s else f"exit {process.returncode}")
    stated = json.loads((out / "result.json").read_text())
    return Run(time_s, peak_mb, stated.get("objective_eur"), stated.get("gap"), stated.get("failure"))
