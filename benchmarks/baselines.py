"""The error of the agent's baselines against the simulator's physics: `python -m benchmarks.baselines`.

Each asset is simulated twice in the same weather: with calls, which gives its history, and without, which gives the
truth. As on a gateway, a day's baseline is made at 10:00 on the day before.
"""

import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from statistics import fmean

from edge_agent.baselines import HEAT_PUMP, LOOK_BACK, PV, Habit, learn
from edge_agent.history import StepRecord, StepWeather
from edge_agent.simulator.physics import PvPlant, SgReady, SmoothHouse
from edge_agent.simulator.settings import HeatPumpSettings, PvSettings, WeatherSettings
from edge_agent.simulator.weather import DAY_S, HOUR_S, Weather
from protocol.day import STEP, STEP_H, DeliveryDay
from protocol.messages import Quality

METHODS = ("same as yesterday", "history alone", "with a forecast", "with the true weather")

_RATED_KW = 8.0
_MADE_BEFORE = timedelta(hours=14)
_STEP_S = STEP.total_seconds()


@dataclass(frozen=True)
class Scene:
    name: str
    habit: Habit
    first_day: date
    mean_temperature_c: float
    share_of_days_called: float = 0.4
    known_for: timedelta = LOOK_BACK


SCENES = (
    Scene("heat pump, January", HEAT_PUMP, date(2027, 1, 1), 1.0),
    Scene("heat pump, October", HEAT_PUMP, date(2027, 10, 1), 10.0),
    Scene("heat pump, called daily", HEAT_PUMP, date(2027, 1, 1), 1.0, share_of_days_called=1.0),
    Scene("heat pump, one day known", HEAT_PUMP, date(2027, 1, 1), 1.0, 0.0, _MADE_BEFORE + timedelta(days=1)),
    Scene("PV, March", PV, date(2027, 3, 1), 6.0),
    Scene("PV, June", PV, date(2027, 6, 1), 18.0),
    Scene("PV, called daily", PV, date(2027, 6, 1), 18.0, share_of_days_called=1.0),
    Scene("PV, one day known", PV, date(2027, 6, 1), 18.0, 0.0, _MADE_BEFORE + timedelta(days=1)),
)


@dataclass(frozen=True)
class Score:
    """The mean absolute error and the bias as shares of the true mean power, and the share of steps left unknown."""

    error: float
    bias: float
    unknown: float


class _Fronts(Weather):
    """The simulator's weather, with spells of up to 7 K warmer or colder, and dull and bright days."""

    def temperature_c(self, time_s: float) -> float:
        return super().temperature_c(time_s) + 7 * self.swing("spells", time_s, 3 * DAY_S)

    def irradiance_w_m2(self, time_s: float, tilt_deg: float, azimuth_deg: float) -> float:
        return super().irradiance_w_m2(time_s, tilt_deg, azimuth_deg) * self.brightness(time_s)

    def brightness(self, time_s: float) -> float:
        return min(0.7 + 0.55 * self.swing("fronts", time_s, DAY_S), 1.0)

    def swing(self, stream: str, time_s: float, period_s: float) -> float:
        return 2 * self.noise(stream, time_s, period_s) - 1


def score(scene: Scene, seeds: Sequence[int], days: int) -> dict[str, Score]:
    pairs = defaultdict(list)
    for seed in seeds:
        for method, expected_w, true_w in _trials(scene, seed, days):
            pairs[method].append((expected_w, true_w))
    return {method: _score(pairs[method]) for method in METHODS}


def _score(pairs: Sequence[tuple[int | None, int]]) -> Score:
    known = [(abs(expected_w), abs(true_w)) for expected_w, true_w in pairs if expected_w is not None]
    total_w = sum(true_w for _, true_w in known)
    misses_w = [expected_w - true_w for expected_w, true_w in known]
    return Score(sum(map(abs, misses_w)) / total_w, sum(misses_w) / total_w, 1 - len(known) / len(pairs))


def _trials(scene: Scene, seed: int, days: int) -> Iterator[tuple[str, int | None, int]]:
    calendar = [DeliveryDay(scene.first_day).shifted(shift) for shift in range(-LOOK_BACK.days, days)]
    starts = [day.time_of(step) for day in calendar for step in range(day.steps)]
    settings = WeatherSettings(mean_temperature_c=scene.mean_temperature_c, cloudiness=0.3, seed=seed)
    weather = _Fronts(settings)
    called = _calls(scene, calendar, seed)
    measured_w, true_w = (_powers_w(scene, weather, starts, calls, seed) for calls in (called, set()))
    history = [StepRecord(start, measured_w[start], Quality.GOOD, start in called) for start in starts]
    outlooks = ({}, _forecast(weather, settings, starts), _observed(weather, starts))
    for day in calendar[LOOK_BACK.days :]:
        since, made_at = day.start - scene.known_for, day.start - _MADE_BEFORE
        steps = list(map(day.time_of, range(day.steps)))
        known = [record for record in history if since <= record.start < made_at]
        baselines_w = [[measured_w[_last_like(start, made_at)] for start in steps]]
        for outlook in outlooks:
            sent = {start: step for start, step in outlook.items() if since <= start < day.end}
            baselines_w.append(learn(known, sent, day, scene.habit, _RATED_KW * 1000))
        for method, baseline_w in zip(METHODS, baselines_w, strict=True):
            for start, expected_w in zip(steps, baseline_w, strict=True):
                if true_w[start]:
                    yield method, expected_w, true_w[start]


def _last_like(start: datetime, made_at: datetime) -> datetime:
    while start >= made_at:
        start -= timedelta(days=1)
    return start


def _calls(scene: Scene, calendar: Sequence[DeliveryDay], seed: int) -> set[datetime]:
    """Two hours, from about 17:00 for a heat pump and about 12:00 for PV."""
    chance = random.Random(seed)
    called = set()
    for day in calendar:
        if chance.random() < scene.share_of_days_called:
            first = (48 if scene.habit is PV else 68) + chance.randint(-2, 2)
            called.update(map(day.time_of, range(first, first + 8)))
    return called


def _powers_w(
    scene: Scene, weather: Weather, starts: Sequence[datetime], called: set[datetime], seed: int
) -> dict[datetime, int]:
    begin_s = starts[0].timestamp()
    if scene.habit is PV:
        model = PvPlant(PvSettings(unit=1, rated_kw=_RATED_KW, azimuth=(180, 110, 240)[seed % 3]), weather, begin_s)
    else:
        model = SmoothHouse(HeatPumpSettings(unit=1, meter_unit=2, rated_kw=_RATED_KW), weather, begin_s)
    powers_w = {}
    for start in starts:
        if scene.habit is PV:
            model.limit_w = model.rated_w * (0.3 if start in called else 1.0)
        else:
            model.state = SgReady.BLOCKED if start in called else SgReady.NORMAL
        before_wh = model.energy_wh
        model.advance_to(start.timestamp() + _STEP_S)
        powers_w[start] = round((model.energy_wh - before_wh) / STEP_H) * (1 if scene.habit is PV else -1)
    return powers_w


def _observed(weather: Weather, starts: Sequence[datetime]) -> dict[datetime, StepWeather]:
    def mean_of(start: datetime) -> StepWeather:
        times_s = [start.timestamp() + _STEP_S * share for share in (1 / 6, 1 / 2, 5 / 6)]
        return StepWeather(
            fmean(map(weather.temperature_c, times_s)), fmean(weather.irradiance_w_m2(t, 0, 180) for t in times_s)
        )

    return {start: mean_of(start) for start in starts}


def _forecast(weather: _Fronts, settings: WeatherSettings, starts: Sequence[datetime]) -> dict[datetime, StepWeather]:
    """Off by up to 3 K and 30 % of the clear sky for half a day at a time, blind to single clouds, never corrected."""
    clear = Weather(settings.model_copy(update={"cloudiness": 0.0}))

    def guess(time_s: float) -> StepWeather:
        brightness = weather.brightness(time_s) + 0.3 * weather.swing("sun missed", time_s, 12 * HOUR_S)
        share = min(max(brightness, 0.1), 1.0) * (1 - settings.cloudiness / 2)
        air_c = weather.temperature_c(time_s) + 3 * weather.swing("air missed", time_s, 12 * HOUR_S)
        return StepWeather(air_c, share * clear.irradiance_w_m2(time_s, 0, 180))

    return {start: guess(start.timestamp() + _STEP_S / 2) for start in starts}


def _cost_ms(habit: Habit) -> float:
    day = DeliveryDay(date(2027, 1, 15))
    starts = [day.start + step * STEP for step in range(-LOOK_BACK // STEP, day.steps)]
    history = [StepRecord(start, -1000 - start.day, Quality.GOOD, False) for start in starts]
    weather = _observed(Weather(WeatherSettings()), starts)
    began_s = time.process_time()
    learn(history, weather, day, habit, _RATED_KW * 1000)
    return (time.process_time() - began_s) * 1000


def main() -> None:
    print(f"| Asset | {' | '.join(METHODS)} | forecast against yesterday |\n|---|{'--:|' * (len(METHODS) + 1)}")
    for scene in SCENES:
        scores = score(scene, seeds=(1, 2, 3), days=31)
        cells = [
            f"{own.error:.1%} ({own.bias:+.1%})" + (f", {own.unknown:.0%} unknown" if own.unknown >= 0.005 else "")
            for own in scores.values()
        ]
        ratio = scores["with a forecast"].error / scores["same as yesterday"].error
        print(f"| {scene.name} | {' | '.join(cells).replace('%', ' %')} | {ratio:.2f} |", flush=True)
    print(f"\nOne day's baseline takes {_cost_ms(HEAT_PUMP):.0f} ms for a heat pump and {_cost_ms(PV):.0f} ms for PV.")


if __name__ == "__main__":
    main()
