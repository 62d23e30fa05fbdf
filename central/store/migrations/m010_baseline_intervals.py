"""The interval of an order's baseline."""

from sqlite_utils import Database


def m010_baseline_intervals(database: Database) -> None:
    for column in ("baseline_low_kw", "baseline_high_kw"):
        database.execute(f"ALTER TABLE orders ADD COLUMN {column} REAL")
