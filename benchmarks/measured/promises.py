"""Scores `flexclear backtest` from its files alone: `python -m benchmarks.measured.promises FOLDER...`.

A step counts at the readings' own length, where all of a pool's members have one, from 28 days after the first such
step. A promise of up to 0.1 kW per member is none. This shares no code with the backtest's own report.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

CONFIDENCES = (0.8, 0.9, 0.95)


def by_time(path, column, values):
    rows = pd.read_csv(path)
    return rows.assign(time=pd.to_datetime(rows.time, utc=True)).pivot(index="time", columns=column, values=values)


def counts(promised_kw, readings_kw):
    """The promises kept and made, and the power promised and measured."""
    real_kw = readings_kw.dropna().sum(axis=1).abs()
    real_kw = real_kw[real_kw.index >= real_kw.index[0] + pd.Timedelta(days=28)]
    promised_kw = promised_kw.resample(readings_kw.index.diff().min()).mean().reindex(real_kw.index)
    is_made = promised_kw > 0.1 * readings_kw.shape[1]
    return np.array([(real_kw >= promised_kw)[is_made].sum(), is_made.sum(), promised_kw[is_made].sum(), real_kw.sum()])


def main(folders):
    for folder in folders:
        readings_kw = by_time(folder / "readings.csv", "asset", "power_kw")
        members = pd.read_csv(folder / "assets.csv").groupby("node").asset.agg(list)
        for confidence in CONFIDENCES:
            with tempfile.TemporaryDirectory() as out:
                started_s = time.monotonic()
                command = ["backtest", folder, "--confidence", str(confidence), "--out", out]
                subprocess.run([sys.executable, "-m", "central.cli", *command], check=True, capture_output=True)
                took_s = time.monotonic() - started_s
                promised_kw = by_time(Path(out, "promises.csv"), "node", "promised_kw")
            pools = {
                f"{node} ({len(own)})": counts(promised_kw[node], readings_kw[own]) for node, own in members.items()
            }
            cells = (
                f"{name} {100 * kept / made:.1f}/{100 * promised / real:.1f}"
                for name, (kept, made, promised, real) in (pools | {"all": sum(pools.values())}).items()
            )
            print(f"{folder.name} at {confidence}, kept/sold in %: {', '.join(cells)}; {took_s:.1f} s", flush=True)


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
