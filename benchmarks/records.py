"""What learning costs for a large fleet, beside only reading its history: `python -m benchmarks.records [PUMPS]`."""

import resource
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from datetime import date
from pathlib import Path

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.pooling.record.day_record import HISTORY_DAYS, day_records
from central.procurement.record_files import write_records
from central.store import Store
from central.store.connection import to_us
from protocol.day import DeliveryDay

DAY = DeliveryDay(date(2027, 2, 1))


def fill(path, pumps, days):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n + 1 < ?),"
            " a(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM a WHERE n + 1 < ?)"
            " INSERT INTO readings (start_us, asset, mean_power_w, level_percent, quality, issued_us)"
            " SELECT ? + s.n * 900000000, printf('p%06d', a.n), -abs(random() % 3000), 100, 'good', 0"
            " FROM s CROSS JOIN a",
            (96 * len(days), pumps, to_us(days[0].start)),
        )


def main(pumps):
    assets = [Asset(f"p{number:06}", "gw", "n", AssetKind.HEAT_PUMP, 5, 100) for number in range(pumps)]
    days = [DAY.shifted(-back) for back in range(HISTORY_DAYS, 0, -1)]
    with tempfile.TemporaryDirectory() as name, Store(path := Path(name, "platform.db")) as store:
        fill(path, pumps, days)
        started_s = time.monotonic()
        history = store.histories.of([asset.name for asset in assets], days)
        reading_s = time.monotonic() - started_s
        write_records(day_records(history, assets, DAY), folder := Path(name, "records"))
        all_s = time.monotonic() - started_s
        disk_mb = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{pumps} pumps: {all_s:.1f} s, {all_s / reading_s:.1f} times the reading alone")
    print(f"{memory_mb:.0f} MB of memory, {disk_mb:.0f} MB on disk")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
