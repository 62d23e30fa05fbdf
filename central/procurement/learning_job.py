"""`python -m central.procurement.learning_job FOLDER`: a day's records and promises, in a process of its own."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from central.assets.history import WeatherHistory
from central.formats.writing import write_files
from central.orders import round_files as files
from central.pooling.record.day_record import HISTORY_DAYS, day_records
from central.procurement import promises
from central.procurement.record_files import write_records
from central.store.store import Store
from protocol.day import DeliveryDay


def learn(folder: Path) -> None:
    learning = files.LEARNING.validate_json((folder / files.LEARNING_FILE).read_bytes())
    day, assets = DeliveryDay(learning.day, learning.settings.timezone), learning.assets
    days = [day.shifted(-back) for back in range(HISTORY_DAYS, -1, -1)]
    with Store(Path(learning.store_file)) as store:
        history = store.histories.of([asset.name for asset in assets], days[:-1])
        records = day_records(replace(history, weather=_weather(store, days)), assets, day)
        texts = promises.promise_files(store, day, assets, history, records, learning.settings.pooling)
    write_records(records, folder / files.RECORDS_FOLDER)
    write_files(folder / files.RECORDS_FOLDER, texts)


def _weather(store: Store, days: Sequence[DeliveryDay]) -> WeatherHistory:
    """Each day's as it was forecast at its gate. Later corrections would make the past errors look too small."""
    first = days[0]
    values = np.full((first.step_of(days[-1].end), 2), np.nan, np.float32)
    for known in store.weather.between(first.start, days[-1].end):
        values[first.step_of(known.start)] = known.temperature_c, known.ghi_w_m2
    for day in days:
        for step, *forecast in json.loads(
            store.days.files(day.date, promises.FOLDER).get(promises.FORECAST_FILE, "[]")
        ):
            values[first.step_of(day.start) + step] = forecast
    return WeatherHistory(first.start, values[:, 0], values[:, 1])


if __name__ == "__main__":
    learn(Path(sys.argv[1]))
