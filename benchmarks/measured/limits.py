"""What measured heat pumps earn by ignoring calls, and lose when they obey.

`python -m benchmarks.measured.limits FOLDER...`.

Each folder has assets.csv, readings.csv (asset, time, power_kw) and weather.csv. Days are those of the files' times.
"""

import csv
import random
import sys
from collections import defaultdict
from datetime import date
from pathlib import Path
from statistics import fmean

import numpy as np

from central.assets.asset import Asset
from central.assets.heat_pump import forecast_heat_pumps_kw
from central.assets.kinds import AssetKind
from central.assets.weather import Weather
from central.settlement.limits import Limit, judge_limits
from central.settlement.terms import SettlementSettings

TERMS = SettlementSettings()
CALLS, STANDBY_W = 1000, 150
CASES = {
    "December to February, 1 to 8 steps": ((12, 1, 2), 8),
    "December to February, 1 step": ((12, 1, 2), 1),
    "March, April, October and November, 1 to 8 steps": ((3, 4, 10, 11), 8),
}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def pumps(folder):
    """Each one's rating, and its whole days: the month, the forecast from the rating, and 96 powers, all in watts."""
    temperatures_c, powers_w = defaultdict(list), defaultdict(lambda: defaultdict(list))
    for row in rows(folder / "weather.csv"):
        temperatures_c[row["time"][:10]].append(float(row["temperature_c"]))
    for row in rows(folder / "readings.csv"):
        powers_w[row["asset"]][row["time"][:10]].append(round(1000 * float(row["power_kw"])))
    for row in rows(folder / "assets.csv"):
        asset = Asset(row["asset"], "", "", AssetKind.HEAT_PUMP, float(row["rated_kw"]), 0)
        per_day = 96 if max(map(len, powers_w[asset.name].values())) > 25 else 24
        days = [
            (date.fromisoformat(day).month, forecast_w(asset, temperatures_c[day]), np.repeat(day_w, 96 // per_day))
            for day, day_w in powers_w[asset.name].items()
            if len(day_w) == per_day and day in temperatures_c
        ]
        yield round(1000 * asset.rated_kw), days


def forecast_w(asset, temperatures_c):
    one = np.array([fmean(temperatures_c)])
    weather = Weather(tuple(one), one, 0 * one, 0 * one)
    return round(-1000 * forecast_heat_pumps_kw([asset], weather)[0, 0])


def net_w(call, ordered_w, metered_w, rated_w):
    outcomes = judge_limits(dict.fromkeys(call, Limit(ordered_w, 0)), metered_w, rated_w, TERMS).values()
    return sum(outcome.paid_w - TERMS.breach_factor * outcome.breach_w for outcome in outcomes)


def main(folders):
    fleet, draw = [pump for folder in folders for pump in pumps(folder)], random.Random(0)
    for title, (months, longest) in CASES.items():
        shares, losses = defaultdict(list), defaultdict(int)
        for rated_w, all_days in fleet:
            days = [day for day in all_days if day[0] in months]
            mean_w, sums = round(-np.mean([day[2] for day in days])), defaultdict(lambda: np.zeros(2))
            for _ in range(CALLS):
                _, by_rating_w, day_w = draw.choice(days)
                steps, free_w = draw.randint(1, longest), dict(enumerate(day_w.tolist()))
                call = range(first := draw.randint(0, 96 - steps), first + steps)
                for size, ordered_w in (("mean power", mean_w), ("forecast", by_rating_w), ("whole rating", rated_w)):
                    sums[size] += net_w(call, ordered_w, free_w, rated_w), ordered_w * steps
                for stop_min in (0, TERMS.stop_min):
                    first_w = round((stop_min * free_w[first] - (15 - stop_min) * STANDBY_W) / 15)
                    obeying_w = free_w | dict.fromkeys(call, -STANDBY_W) | {first: first_w}
                    losses[stop_min] += net_w(call, mean_w, obeying_w, rated_w) < mean_w * steps
            for size, (net, ordered) in sums.items():
                shares[size].append(net / ordered)
        print(title)
        for size, each in shares.items():
            gaining = f"{sum(share > 0 for share in each)} of {len(each)} pumps gain"
            print(f"  ignoring, order = {size}: nets {fmean(each):+.2f} of the order's price; {gaining}")
        for stop_min, count in losses.items():
            print(f"  obeying after {stop_min:g} min: {count} of {CALLS * len(fleet)} calls are not paid in full")


if __name__ == "__main__":
    main(map(Path, sys.argv[1:]))
