"""Simulated heat pumps beside measured ones: `python -m benchmarks.measured.realism [FOLDER FIRST_DAY]`.

FOLDER holds a readings.csv of heat pumps in quarter hours, and a weather.csv. The figures cover 61 days, and
the baselines every third of them.
"""

import argparse
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from statistics import median, quantiles

from edge_agent.metering.baselines import LOOK_BACK
from protocol.day import DeliveryDay
from tests.support import fleet_figures as figures
from tests.support.changing_weather import changing_weather
from tests.support.files.measured_fleet import realistic_houses, write_measured_fleet

_DAYS, _FLEET, _SEEDS = 61, 12, range(4)
# The simulated spring is then about as warm as the measured Swiss winter.
_FIRST_DAY = DeliveryDay(date(2027, 2, 10))
_OF_ONE_PUMP = {
    "Quarter hours under 0.4 kW, %": lambda powers_kw: 100 * figures.off_share(powers_kw),
    "Standby, W": figures.standby_w,
    "Running power, kW": figures.running_kw,
    "Starts a day": figures.starts_a_day,
    "Length of a run, min": figures.run_min,
    "Energy at over 1.5 times the running power, %": lambda powers_kw: 100 * figures.backup_share(powers_kw),
}
_STEPS_AVERAGED = {"quarter hour": 1, "hour": 4, "day": 96}


def _column(fleets: Sequence[tuple[list[dict], dict]], first: DeliveryDay, *, is_blocked: bool) -> dict[str, str]:
    """`fleets` are pairs of each pump's readings and the weather."""
    days = [first.shifted(shift) for shift in range(_DAYS)]

    def within(by_start: dict) -> dict:
        return {start: by_start[start] for start in sorted(by_start) if first.start <= start < days[-1].end}

    pumps = [within(drawn_kw) for fleet, _ in fleets for drawn_kw in fleet]
    pools = [[(figures.baselines_kw(kw, weather, days[::3]), kw) for kw in fleet] for fleet, weather in fleets]
    air_c = [step.temperature_c for _, weather in fleets for step in within(weather).values()]
    column = {"Mean air temperature, °C": f"{sum(air_c) / len(air_c):.1f}"}
    column |= {name: _spread([of(list(kw.values())) for kw in pumps]) for name, of in _OF_ONE_PUMP.items()}
    for name, steps in _STEPS_AVERAGED.items():
        errors = [100 * figures.baseline_error([pump], steps) for pool in pools for pump in pool]
        column[f"One pump's baseline error per {name}, %"] = _spread(errors)
    for name, steps in _STEPS_AVERAGED.items():
        error = median(100 * figures.baseline_error(pool, steps) for pool in pools)
        column[f"A fleet's baseline error per {name}, %"] = f"{error:.0f}"
    column["Power after a block over the mean"] = f"{figures.rebound(pumps):.1f}" if is_blocked else ""
    return column


def _spread(values: Sequence[float]) -> str:
    deciles = quantiles(values, n=10, method="inclusive")
    digits = 1 if deciles[-1] < 10 else 0
    return f"{median(values):.{digits}f} ({deciles[0]:.{digits}f} to {deciles[-1]:.{digits}f})"


def _read(folder: Path) -> tuple[list[dict], dict]:
    return list(figures.read_drawn_kw(folder).values()), figures.read_weather(folder)


def _simulated() -> dict[str, dict[str, str]]:
    start, days = _FIRST_DAY.shifted(-LOOK_BACK.days), LOOK_BACK.days + _DAYS
    free, blocked = [], []
    for seed in _SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            fleet = {"first_day": start.date, "days": days, "heat_pumps": _FLEET, "seed": seed}
            free.append(_read(write_measured_fleet(Path(folder), observed_weather=True, **fleet)))
        houses = realistic_houses(_FLEET, changing_weather(seed), start.start.timestamp(), seed)
        blocked.append((figures.ripple_controlled_kw(houses, start, days), free[-1][1]))
    return {
        "Simulated, blocked daily": _column(blocked, _FIRST_DAY, is_blocked=True),
        "Simulated, never blocked": _column(free, _FIRST_DAY, is_blocked=False),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("first_day", nargs="?", type=date.fromisoformat)
    arguments = parser.parse_args()
    columns = {}
    if arguments.folder:
        if not arguments.first_day:
            parser.error("a folder needs the first day to score, such as 2020-01-21")
        columns["Measured"] = _column([_read(arguments.folder)], DeliveryDay(arguments.first_day), is_blocked=True)
    columns |= _simulated()
    print(f"| | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name in next(iter(columns.values())):
        print(f"| {name} | {' | '.join(column[name] for column in columns.values())} |")


if __name__ == "__main__":
    main()
