"""The figures by which simulated heat pumps are compared with measured ones. All come from mean powers alone."""

import csv
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import fmean, median, quantiles

from edge_agent.kinds.baseline_model import StepWeather
from edge_agent.kinds.heat_pump import HEAT_PUMP
from edge_agent.metering.baselines import LOOK_BACK, learn
from edge_agent.simulator.physics import SgReady
from edge_agent.store.history import StepRecord
from protocol.day import STEP, STEP_H
from protocol.messages import Quality
from tests.support.files.measured_fleet import metered_kw

OFF_BELOW_KW = 0.4
# The hours in which ripple control blocks most of the measured Swiss pumps.
BLOCKED_HOURS = (7, 8, 18, 19, 22)

_STANDBY_BELOW_KW = 0.1
_MADE_BEFORE = timedelta(hours=14)


def read_drawn_kw(folder):
    """By asset and start."""
    drawn_kw = defaultdict(dict)
    with (folder / "readings.csv").open() as file:
        for row in csv.DictReader(file):
            drawn_kw[row["asset"]][datetime.fromisoformat(row["time"])] = -float(row["power_kw"])
    return dict(drawn_kw)


def read_weather(folder):
    """By quarter hour. An hourly row holds for four."""
    weather = {}
    with (folder / "weather.csv").open() as file:
        for row in csv.DictReader(file):
            start = datetime.fromisoformat(row["time"]).astimezone(UTC)
            step = StepWeather(float(row["temperature_c"]), None)
            weather |= {start + quarter * STEP: step for quarter in range(4)}
    return weather


def off_share(powers_kw):
    return fmean(power_kw < OFF_BELOW_KW for power_kw in powers_kw)


def standby_w(powers_kw):
    return 1000 * median([power_kw for power_kw in powers_kw if power_kw < _STANDBY_BELOW_KW] or [min(powers_kw)])


def running_kw(powers_kw):
    """The upper quartile, since a quarter hour with a start or a stop shows less than the pump draws."""
    return quantiles([power_kw for power_kw in powers_kw if power_kw >= OFF_BELOW_KW], n=4)[2]


def starts_a_day(powers_kw):
    """A pause that leaves no quarter hour off is not seen."""
    return sum(before < OFF_BELOW_KW <= after for before, after in pairwise(powers_kw)) / (len(powers_kw) * STEP_H / 24)


def run_min(powers_kw):
    """The mean length of a run, with each quarter hour counted by its share of the running power."""
    full_kw = running_kw(powers_kw)
    on_steps = sum(min(power_kw / full_kw, 1) for power_kw in powers_kw if power_kw >= OFF_BELOW_KW)
    return 24 * 60 * on_steps / len(powers_kw) / starts_a_day(powers_kw)


def backup_share(powers_kw):
    """Of the energy, what falls in quarter hours with over one and a half times the running power."""
    threshold_kw = 1.5 * running_kw(powers_kw)
    return sum(power_kw for power_kw in powers_kw if power_kw > threshold_kw) / sum(powers_kw)


def baselines_kw(drawn_kw, weather, days):
    """By start, what the agent expects at 10:00 on the day before, wherever there is a reading to compare with."""
    readings = sorted((start.astimezone(UTC), power_kw) for start, power_kw in drawn_kw.items())
    history = [StepRecord(start, round(-1000 * power_kw), Quality.GOOD, False) for start, power_kw in readings]
    rated_w, expected_kw = 1000 * max(drawn_kw.values()), {}
    for day in days:
        since, made_at, end = day.start - LOOK_BACK, day.start - _MADE_BEFORE, day.end
        known = [record for record in history if since <= record.start < made_at]
        sent = {start: step for start, step in weather.items() if since <= start < end}
        for step, power_w in enumerate(learn(known, sent, day, HEAT_PUMP, rated_w)):
            if power_w is not None and day.time_of(step) in drawn_kw:
                expected_kw[day.time_of(step)] = -power_w / 1000
    return expected_kw


def baseline_error(pumps, steps_averaged=1):
    """The mean absolute error of the summed power as a share of it. `pumps` are pairs of expected and drawn kW."""
    starts = sorted(set.intersection(*(set(expected_kw) for expected_kw, _ in pumps)))
    misses_kw = [sum(expected_kw[start] - drawn_kw[start] for expected_kw, drawn_kw in pumps) for start in starts]
    error_kw = sum(abs(sum(misses_kw[at : at + steps_averaged])) for at in range(0, len(starts), steps_averaged))
    return error_kw / sum(drawn_kw[start] for _, drawn_kw in pumps for start in starts)


def ripple_controlled_kw(houses, day, days):
    """For each house, by start, its power when it is blocked daily. The houses must stand at the start of `day`."""
    drawn_kw = [{} for _ in houses]
    for each in map(day.shifted, range(days)):
        for step in range(each.steps):
            start = each.local_time_of(step)
            for house in houses:
                house.state = SgReady.BLOCKED if start.hour in BLOCKED_HOURS else SgReady.NORMAL
            for own_kw, (power_kw,) in zip(drawn_kw, metered_kw(houses, start.timestamp(), 1), strict=True):
                own_kw[start] = power_kw
    return drawn_kw


def rebound(drawn_kw):
    """The fleet's power in the half hours after its daily blocks, over its mean power."""
    readings = [reading for own_kw in drawn_kw for reading in own_kw.items()]
    ends = {hour + 1 for hour in BLOCKED_HOURS} - set(BLOCKED_HOURS)
    after_kw = [power_kw for start, power_kw in readings if start.hour in ends and start.minute < 30]
    return fmean(after_kw) / fmean(power_kw for _, power_kw in readings)
