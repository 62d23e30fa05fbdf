"""Reading tables at the usual size and at ten times that, beside the csv module or openpyxl alone."""

import csv
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, date, datetime
from multiprocessing import get_context
from pathlib import Path
from random import Random

import openpyxl

import central.formats.tables.workbook  # noqa: F401  (or its import would count as reading)
from central.formats.day_ahead.effectivity import read_effectivity
from central.formats.day_ahead.offers import read_offers
from central.formats.metering.meter_data import read_meter_data
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError

_DAY = DeliveryDay(date(2027, 3, 16))
_REPEATS = 2
# The file, and its rows at the usual size.
_FILES = {
    "offers.csv": 100_000,
    "offers-german.csv": 100_000,
    "offers-unrounded.csv": 100_000,
    "offers.xlsx": 10_000,
    "effectivity.csv": 50_000,
    "meter-data.csv": 20_000,
}


def _rows(name: str, count: int) -> Iterator[list[object]]:
    random = Random(1)
    if name.startswith("offers"):
        yield ["Offer", "Time", "Baseline", "Power+", "Price+", "Node", "Partial Call", "Max Call Duration, h"]
        for row in range(count):
            offer, step = divmod(row, 96)
            kw, price = random.uniform(1, 50), random.uniform(20, 400)
            if "unrounded" not in name:
                kw, price = round(kw, 3), round(price, 2)
            terms = [None] * 3 if step else [f"bus-{offer % 200}", "x", 2]
            yield [f"offer-{offer}", f"{step // 4}:{step % 4 * 15:02}", -kw, kw, price, *terms]
    elif name.startswith("effectivity"):
        yield ["node", "grid_part_name", "grid_component_name", "effectivity"]
        for row in range(count):
            yield [f"bus-{row // 50}", "town", f"line-{row % 50}", round(random.uniform(-1.5, 1.5), 6)]
    else:
        yield ["offer", "time", "consumption_kwh"]
        for row in range(count):
            yield [f"offer-{row // 96}", _DAY.local_time_of(row % 96).isoformat(), round(random.uniform(0, 9), 3)]


def write(path: Path, count: int) -> None:
    rows = _rows(path.name, count)
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        book.save(path)
        return
    if is_german := "german" in path.name:
        rows = ([str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows)
    with path.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=";" if is_german else ",").writerows(rows)


def read(path: Path) -> object:
    """Into what a clearing or the store takes, with every check."""
    faults: list[Fault] = []
    if path.name.startswith("offers"):
        values: object = read_offers(path, _DAY, None, {}, faults)
    elif path.name.startswith("effectivity"):
        wanted = {("current", "town", f"line-{line}") for line in range(5)}
        values = read_effectivity(path, _DAY, wanted, faults)
    else:
        values = read_meter_data(path, _DAY.timezone, datetime(2030, 1, 1, tzinfo=UTC), faults)
    if faults:
        raise InputError(faults)
    return values


def read_cells(path: Path) -> object:
    """The baseline: a list of rows, with no cell checked or converted."""
    if path.suffix == ".xlsx":
        return list(openpyxl.load_workbook(path, read_only=True).active.values)
    with path.open(encoding="cp1252", newline="") as file:
        return list(csv.reader(file, delimiter=";" if "german" in path.name else ","))


def _measured(path: Path, is_baseline: bool) -> tuple[float, float, float]:
    """Wall and CPU seconds, and the MB by which the peak of the resident set grew."""
    before_kb, began_s, began_cpu_s = _peak_kb(), time.perf_counter(), time.process_time()
    values = (read_cells if is_baseline else read)(path)
    figures = time.perf_counter() - began_s, time.process_time() - began_cpu_s, (_peak_kb() - before_kb) / 1000
    del values
    return figures


def _peak_kb() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _best(path: Path, is_baseline: bool) -> list[float]:
    # Each in a new process, since a peak never falls. The fork server's own peak does not pass on to it.
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(_measured, path, is_baseline).result() for _ in range(_REPEATS)]
    return [min(figures) for figures in zip(*runs, strict=True)]


def main() -> None:
    print("| file | rows | time, s | CPU, s | peak, MB | against the row above: CPU, MB | cells only: CPU, s | MB |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, usual in _FILES.items():
            before = None
            for count in (usual, 10 * usual):
                write(path := Path(scratch) / name, count)
                (time_s, cpu_s, peak_mb), (_, base_s, base_mb) = _best(path, False), _best(path, True)
                ratios = f"{cpu_s / before[0]:.1f}, {peak_mb / before[1]:.1f}" if before else ""
                figures = f"{time_s:.2f} | {cpu_s:.2f} | {peak_mb:.0f} | {ratios} | {base_s:.2f} | {base_mb:.0f}"
                print(f"| {name} | {count:,} | {figures} |", flush=True)
                before = cpu_s, peak_mb


if __name__ == "__main__":
    main()
