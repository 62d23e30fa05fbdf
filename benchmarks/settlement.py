"""Settlement and retention of a large fleet: `python -m benchmarks.settlement [ASSETS]`."""

import resource
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.cycle import retention
from central.market.demand import Component
from central.market.order import AssetState, BaselineMethod, Contract, Order, Relief
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import money
from central.orders import settling
from central.platform.platform import Platform
from central.store import Store
from central.store.connection import Connection, to_us

DAY, MONTH, CALLED = date(2027, 1, 20), "2027-01", range(60, 80)
# One asset in twenty has the whole history that X-of-Y reads.
X_OF_Y_EVERY, HISTORY_DAYS = 20, 15
held_s = []


def time_transactions():
    transaction = Connection.transaction

    @contextmanager
    def timed(self):
        with transaction(self):
            since_s = time.perf_counter()
            yield
        held_s.append(time.perf_counter() - since_s)

    Connection.transaction = timed


def show(title, work):
    held_s.clear()
    since_s, since_cpu_s = time.perf_counter(), time.process_time()
    work()
    took = f"{time.perf_counter() - since_s:7.3f} s, {time.process_time() - since_cpu_s:7.3f} s of CPU"
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{title:34} {took}, longest write {max(held_s, default=0):.2f} s, peak {peak_mb:.0f} MB", flush=True)


def fill(platform, sql, assets):
    store, names = platform.store, [f"heat-pump-{number:05}" for number in range(assets)]
    methods = {n: BaselineMethod("nominated" if i % X_OF_Y_EVERY else "x_of_y") for i, n in enumerate(names)}
    with store.transaction():
        for party in (Party("dairy", Role.PROVIDER), Party("north", Role.GRID_OPERATOR)):
            store.parties.add(party)
        store.fleet.add_gateway("gateway-00000")
        for name, method in methods.items():
            asset = Asset(name, "gateway-00000", "bus-1", AssetKind.HEAT_PUMP, 4, 80, provider="dairy")
            store.fleet.put_asset(name, asset.gateway, asset.kind)
            store.contracts.put([Contract(asset, None, method, AssetState.ACTIVE)])
        store.orders.add(
            Order(DAY, step, 0, name, "gateway-00000", "bus-1", "dairy", None, 2.1, 0, 80.5, 0, -2.3, m, {"north": 1.0})
            for name, m in methods.items()
            for step in CALLED
        )
        flat = [0.0] * 96
        store.orders.put_reliefs(DAY, [Relief("north", Component("current", "a", "b"), *[flat] * 3, {"bus-1": [1.4]})])
    with sql:
        for back in range(HISTORY_DAYS, -1, -1):
            day = platform.day(DAY - timedelta(days=back))
            for step in range(day.steps):
                power_w = 0 if back == 0 and step in CALLED else 2200
                sql.execute(
                    "INSERT INTO readings"
                    " (start_us, asset, mean_power_w, baseline_w, level_percent, quality, issued_us)"
                    " SELECT ?1, name, -?2 - rowid * 37 % 400, -2300, 100, 'good', ?1 FROM assets"
                    f" WHERE {back} = 0 OR rowid % {X_OF_Y_EVERY} = 1",
                    (to_us(day.time_of(step)), power_w),
                )
        last_us = to_us(platform.day(DAY).time_of(88))
        sql.execute(
            "INSERT INTO baselines SELECT start_us, asset, -2300, issued_us FROM readings WHERE start_us >= ?",
            [last_us],
        )
        sql.execute("INSERT INTO meter_data SELECT start_us, asset, power_w FROM baselines")


def sizes(sql, *tables):
    for table in tables:
        ((rows,),) = sql.execute(f"SELECT count(*) FROM {table}")
        pages = "SELECT sum(pgsize) FROM sqlite_schema s JOIN dbstat d ON d.name = s.name WHERE tbl_name = ?"
        ((size,),) = sql.execute(pages, [table])
        print(f"{table:18} {rows:9} rows, {size / rows:5.0f} bytes each with indexes")


def main(folder, assets):
    (folder / "platform.toml").write_text("")
    Store(folder / "platform.db").close()
    clock = SimpleNamespace(now=lambda: now)
    with Platform(folder, clock) as platform, closing(sqlite3.connect(folder / "platform.db")) as sql:
        day, here = platform.day(DAY), (platform, COMMAND_LINE)
        now = day.end
        fill(platform, sql, assets)
        time_transactions()
        show(f"prepare {assets // X_OF_Y_EVERY} X-of-Y baselines", lambda: settling.prepare(platform, day))
        show("freeze after that", lambda: settling.freeze(platform, day))
        show("delivered relief", lambda: money.delivered_relief(*here, DAY))
        show(f"settle {assets * len(CALLED)} orders", lambda: settling.settle(platform, day))
        show("correct, nothing changed", lambda: settling.correct(platform))
        with sql:
            changed = "UPDATE readings SET mean_power_w = -900 WHERE start_us = ? AND asset LIKE '%00'"
            sql.execute(changed, [to_us(day.time_of(CALLED[0]))])
        show(f"correct {assets // 100} assets", lambda: settling.correct(platform))
        show("reliability", lambda: settling.reliability(platform, day.shifted(1)))
        show("100 lines", lambda: money.list_lines(*here, MONTH, most=100))
        show("the provider's page", lambda: money.statement_page(*here, "dairy", MONTH))
        sizes(
            sql, "readings", "baselines", "meter_data", "orders", "lines", "entries", "performances", "frozen_baselines"
        )
        now += timedelta(days=500)
        settling.correct(platform)
        show("tidy all of it", lambda: retention.tidy(platform))
        sizes(sql, "daily_energy")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
