"""The error of the agent's baselines against the simulator's physics: `python -m benchmarks.baselines`.

Each seed gives another weather, and another house or roof. That asset is simulated twice: with calls, which gives its
history, and without, which gives the truth. As on a gateway, a day's baseline is made at 10:00 on the day before.
"""

import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from statistics import fmean

from edge_agent.kinds.baseline_model import StepWeather
from edge_agent.kinds.heat_pump import HEAT_PUMP
from edge_agent.kinds.pv import PV
from edge_agent.metering.baselines import LOOK_BACK, BaselineModel, learn
from edge_agent.simulator.physics import CyclingHouse, PvPlant, SgReady
from edge_agent.simulator.settings import HeatPumpSettings, PvSettings, WeatherSettings
from edge_agent.simulator.weather import Weather
from edge_agent.store.history import StepRecord
from protocol.day import STEP, STEP_H, DeliveryDay
from protocol.messages import Quality
from tests.support.changing_weather import OWN_CLOUDINESS, changing_weather, forecast

METHODS = ("same as yesterday", "history alone", "with a forecast", "with the true weather")

# A heat pump's rating leaves room for its backup heater.
_RATED_KW, _COMPRESSOR_KW = 8.0, 3.0
_MADE_BEFORE = timedelta(hours=14)
_STEP_S = STEP.total_seconds()


@dataclass(frozen=True)
class Scene:
    name: str
    baseline_model: BaselineModel
    first_day: date
    share_of_days_called: float = 0.4
    known_for: timedelta = LOOK_BACK


SCENES = (
    Scene("heat pump, January", HEAT_PUMP, date(2027, 1, 1)),
    Scene("heat pump, October", HEAT_PUMP, date(2027, 10, 1)),
    Scene("heat pump, called daily", HEAT_PUMP, date(2027, 1, 1), share_of_days_called=1.0),
    Scene("heat pump, one day known", HEAT_PUMP, date(2027, 1, 1), 0.0, _MADE_BEFORE + timedelta(days=1)),
    Scene("PV, March", PV, date(2027, 3, 1)),
    Scene("PV, June", PV, date(2027, 6, 1)),
    Scene("PV, called daily", PV, date(2027, 6, 1), share_of_days_called=1.0),
    Scene("PV, one day known", PV, date(2027, 6, 1), 0.0, _MADE_BEFORE + timedelta(days=1)),
)


@dataclass(frozen=True)
class Score:
    """The mean absolute error and the bias as shares of the true mean power, and the share of steps left unknown."""

    error: float
    bias: float
    unknown: float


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
    weather = changing_weather(seed)
    called = _calls(scene, calendar, seed)
    measured_w, true_w = (_powers_w(scene, weather, starts, calls, seed) for calls in (called, set()))
    history = [StepRecord(start, measured_w[start], Quality.GOOD, start in called) for start in starts]
    foreseen = {start: StepWeather(*forecast(weather, start.timestamp() + _STEP_S / 2)) for start in starts}
    outlooks = ({}, foreseen, _observed(weather, starts))
    for day in calendar[LOOK_BACK.days :]:
        since, made_at = day.start - scene.known_for, day.start - _MADE_BEFORE
        steps = list(map(day.time_of, range(day.steps)))
        known = [record for record in history if since <= record.start < made_at]
        baselines_w = [[measured_w[_last_like(start, made_at)] for start in steps]]
        for outlook in outlooks:
            sent = {start: step for start, step in outlook.items() if since <= start < day.end}
            baselines_w.append(learn(known, sent, day, scene.baseline_model, _RATED_KW * 1000))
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
            first = (48 if scene.baseline_model is PV else 68) + chance.randint(-2, 2)
            called.update(map(day.time_of, range(first, first + 8)))
    return called


def _powers_w(
    scene: Scene, weather: Weather, starts: Sequence[datetime], called: set[datetime], seed: int
) -> dict[datetime, int]:
    begin_s = starts[0].timestamp()
    if scene.baseline_model is PV:
        roof = {"azimuth": (180, 110, 240)[seed % 3], "own_cloudiness": OWN_CLOUDINESS}
        model = PvPlant(PvSettings(unit=1, rated_kw=_RATED_KW, seed=seed, **roof), weather, begin_s)
    else:
        pump = HeatPumpSettings(unit=1, rated_kw=_COMPRESSOR_KW, behaviour="realistic", seed=seed)
        model = CyclingHouse(pump, weather, begin_s)
    powers_w = {}
    for start in starts:
        if scene.baseline_model is PV:
            model.limit_w = model.rated_w * (0.3 if start in called else 1.0)
        else:
            model.state = SgReady.BLOCKED if start in called else SgReady.NORMAL
        before_wh = model.energy_wh
        model.advance_to(start.timestamp() + _STEP_S)
        powers_w[start] = round((model.energy_wh - before_wh) / STEP_H) * (1 if scene.baseline_model is PV else -1)
    return powers_w


def _observed(weather: Weather, starts: Sequence[datetime]) -> dict[datetime, StepWeather]:
    def mean_of(start: datetime) -> StepWeather:
        times_s = [start.timestamp() + _STEP_S * share for share in (1 / 6, 1 / 2, 5 / 6)]
        return StepWeather(
            fmean(map(weather.temperature_c, times_s)), fmean(weather.irradiance_w_m2(t, 0, 180) for t in times_s)
        )

    return {start: mean_of(start) for start in starts}


def _cost_ms(baseline_model: BaselineModel) -> float:
    day = DeliveryDay(date(2027, 1, 15))
    starts = [day.start + step * STEP for step in range(-LOOK_BACK // STEP, day.steps)]
    history = [StepRecord(start, -1000 - start.day, Quality.GOOD, False) for start in starts]
    weather = _observed(Weather(WeatherSettings()), starts)
    began_s = time.process_time()
    learn(history, weather, day, baseline_model, _RATED_KW * 1000)
    return (time.process_time() - began_s) * 1000


def main() -> None:
    print(f"| Asset | {' | '.join(METHODS)} | forecast against yesterday |\n|---|{'--:|' * (len(METHODS) + 1)}")
    for scene in SCENES:
        scores = score(scene, seeds=range(1, 7), days=31)
        cells = [
            f"{own.error:.1%} ({own.bias:+.1%})" + (f", {own.unknown:.0%} unknown" if own.unknown >= 0.005 else "")
            for own in scores.values()
        ]
        ratio = scores["with a forecast"].error / scores["same as yesterday"].error
        print(f"| {scene.name} | {' | '.join(cells).replace('%', ' %')} | {ratio:.2f} |", flush=True)
    print(f"\nOne day's baseline takes {_cost_ms(HEAT_PUMP):.0f} ms for a heat pump and {_cost_ms(PV):.0f} ms for PV.")


if __name__ == "__main__":
    main()
