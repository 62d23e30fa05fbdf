"""Small folders of readings whose right answers are known."""

from datetime import date

import numpy as np

from central.formats.writing import csv_text
from protocol.day import DeliveryDay

FIRST_DAY = DeliveryDay(date(2027, 3, 1))


def on_off_pumps_kw(pumps, steps, seed=0):
    """Each runs at 3 kW in three quarter hours of five, by chance, and idles at 50 W."""
    return -np.where(np.random.default_rng(seed).random((pumps, steps)) < 0.6, 3.0, 0.05)


def write_fleet(folder, power_kw, first_day=FIRST_DAY, every=1, kind="heat_pump", nodes=None):
    """`power_kw` is by asset and reading, with NaN for no row. A reading lasts `every` quarter hours."""
    folder.mkdir(parents=True, exist_ok=True)
    names = [f"a{number}" for number in range(len(power_kw))]
    roof = (51, 10, 30, 180)
    assets = [
        (name, f"gw-{name}", node, kind, 10, 100, *roof) for name, node in zip(names, nodes or "n" * 999, strict=False)
    ]
    columns = ("asset", "gateway", "node", "kind", "rated_kw", "price", "latitude", "longitude", "tilt", "azimuth")
    (folder / "assets.csv").write_text(csv_text(columns, assets))
    times = [first_day.local_time_of(step * every).isoformat("T", "minutes") for step in range(len(power_kw[0]))]
    rows = [
        (name, time, f"{kw:.3f}")
        for name, own_kw in zip(names, power_kw, strict=True)
        for time, kw in zip(times, own_kw, strict=True)
        if not np.isnan(kw)
    ]
    (folder / "readings.csv").write_text(csv_text(("asset", "time", "power_kw"), rows))
    return folder
