"""Writes case folders from plain values."""

import csv
import json
from datetime import date

from protocol.day import DeliveryDay

ORDINARY_DAY = date(2027, 3, 16)
CALLS, TOTAL = "Max. Number of Calls Per Day", "Max. Duration Per Day, h"
LONGEST, SHORTEST = "Max Call Duration, h", "Min Call Duration, h"
BLOCKING, REMAINING = "Blocking Time between Two Calls, h", "Remaining Blocking Time, h"


def problem(demand, name="cable", **more):
    """`demand` maps steps to amperes, or is a list from step 0."""
    by_step = demand if isinstance(demand, dict) else dict(enumerate(demand))
    entry = {"grid_part_name": "feeder", "grid_component_name": name, "partial_fulfillment": True}
    return entry | {"step_index": list(by_step), "demand": list(by_step.values())} | more


def offer(name, steps, power_kw=10, price=40, terms=None, side="+", **series):
    """The rows of an offer at node `n`. `power_kw`, `price` and each further series is one value or a list."""
    columns = {f"Power{side}": power_kw, f"Price{side}": price, **series}
    rows = [
        {"Offer": name, "Time": step}
        | {column: value[index] if isinstance(value, list) else value for column, value in columns.items()}
        for index, step in enumerate(steps)
    ]
    rows[0] |= {"Node": "n", **(terms or {})}
    return rows


def effect(node="n", value=1.0, name="cable", **more):
    return {"node": node, "grid_part_name": "feeder", "grid_component_name": name, "effectivity": value} | more


def write_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
        writer.writeheader()
        writer.writerows(rows)


def write_case(folder, problems, offers=(), effects=None, market=None, on=ORDINARY_DAY, voltage=(), **tables):
    """`offers` are lists of rows whose `Time` is a step; `tables` are further files, such as `assets`."""
    day = DeliveryDay(on)
    (folder / "offers").mkdir(parents=True, exist_ok=True)
    header = {
        key: f"{day.local_time_of(step):%d.%m.%Y %H:%M:%S %z}"
        for key, step in (("from_datetime", 0), ("to_datetime", day.steps - 1))
    }
    lists = {"current_problems": list(problems), "voltage_problems": list(voltage)}
    (folder / "demand.json").write_text(json.dumps(header | lists, indent=1))
    write_table(folder / "effectivity.csv", effects or [effect()])
    if rows := [row | {"Time": f"{day.local_time_of(row['Time']):%H:%M}"} for own in offers for row in own]:
        write_table(folder / "offers" / "offers.csv", rows)
    (folder / "market.toml").write_text("".join(f"{key} = {value}\n" for key, value in (market or {}).items()))
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    return folder


def powers_kw(result):
    """By offer and step."""
    powers = {}
    for award in result.awards:
        powers.setdefault(award.offer, {})[award.step] = round(award.power_kw, 6)
    return powers


def asset(name, kind="heat_pump", **more):
    roof = {"latitude": 48.6, "longitude": 12.1, "tilt": 30, "azimuth": 180} if kind == "pv" else {}
    return (
        {"asset": name, "gateway": f"gw-{name}", "node": "n", "kind": kind, "rated_kw": 10, "price": 40} | roof | more
    )


def baseline(name, power_kw, steps=range(96)):
    return [{"asset": name, "step_index": step, "power_kw": power_kw} for step in steps]


def weather(temperature_c=0, noon_w_m2=600):
    sun_w_m2 = [max(noon_w_m2 * (1 - ((hour - 11.9) / 5.5) ** 2), 0) for hour in range(24)]
    return [{"time": f"{hour}:00", "temperature_c": temperature_c, "ghi_w_m2": sun_w_m2[hour]} for hour in range(24)]
