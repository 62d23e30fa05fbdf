"""What an asset would do without a call: recent undisturbed days, corrected for the weather where it is known."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from statistics import fmean

from edge_agent.kinds.baseline_model import BaselineModel, StepWeather
from edge_agent.metering.baselines.regression import predict
from edge_agent.metering.baselines.samples import LOOK_BACK, slot_of, undisturbed
from edge_agent.store.history import StepRecord
from protocol.day import DeliveryDay

__all__ = ["LOOK_BACK", "BaselineModel", "learn"]

_DAYS_AVERAGED = 5


def learn(
    history: Iterable[StepRecord],
    weather: Mapping[datetime, StepWeather],
    day: DeliveryDay,
    baseline_model: BaselineModel,
    rated_w: float,
) -> tuple[int | None, ...]:
    """The power in W for each step of `day`, or `None` where `history`, oldest first, has nothing to go by.

    `weather` is keyed by the start of the step, and may have holes or be empty.
    """
    samples = undisturbed(history, day, baseline_model)
    slots = {start: slot_of(start, day, baseline_model) for start in map(day.time_of, range(day.steps))}
    by_weather_w = (
        predict(samples, weather, slots, baseline_model.influence) if baseline_model.influence and weather else {}
    )

    def expected_w(start: datetime) -> int | None:
        if start in by_weather_w:
            power_w = by_weather_w[start]
        elif recent := samples.get(slots[start], [])[::-1][:_DAYS_AVERAGED]:
            weights = [sample.trust * baseline_model.fading**age for age, sample in enumerate(recent)]
            power_w = fmean([sample.power_w for sample in recent], weights)
        else:
            return None
        return max(-int(rated_w), min(round(power_w), int(rated_w)))

    return tuple(map(expected_w, slots))
