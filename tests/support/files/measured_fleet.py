"""A folder like a set of measurements, made by the simulator's physics without a socket."""

import csv
import math
import random
from zoneinfo import ZoneInfo

from edge_agent.simulator.physics import CyclingHouse, PvPlant
from edge_agent.simulator.settings import HeatPumpSettings, PvSettings
from protocol.day import STEP, STEP_H, DeliveryDay
from tests.support.changing_weather import LATITUDE, LONGITUDE, OWN_CLOUDINESS, changing_weather, forecast, observed

TIMEZONE = "Europe/Berlin"

_STEP_S = STEP.total_seconds()
_ASSET_COLUMNS = ("asset", "gateway", "node", "kind", "rated_kw", "price", "latitude", "longitude", "tilt", "azimuth")


def write_measured_fleet(folder, *, first_day, days, heat_pumps=0, roofs=0, seed=0, nodes=1, observed_weather=False):
    """Writes readings.csv, assets.csv, weather.csv and market.toml for whole local days, and returns `folder`.

    The assets are `pump01`, `roof01` and so on, dealt out in turn to `node1` up to `nodes`. None is ever limited, and
    more assets or days leave the readings of the others as they are. As in measured sets, a heat pump's `rated_kw` is
    its highest reading, rounded up to 0.5 kW. weather.csv is an imperfect forecast, unless `observed_weather` is set.
    """
    calendar = [DeliveryDay(first_day, TIMEZONE).shifted(shift) for shift in range(days)]
    starts = [day.time_of(step) for day in calendar for step in range(day.steps)]
    times = [start.astimezone(ZoneInfo(TIMEZONE)).isoformat(timespec="minutes") for start in starts]
    weather, start_s = changing_weather(seed), starts[0].timestamp()
    houses = realistic_houses(heat_pumps, weather, start_s, seed)
    roof_settings = [_roof(seed, number) for number in range(roofs)]
    plants = [PvPlant(roof, weather, start_s) for roof in roof_settings]

    assets, readings = [], []

    def add(name, number, kind, rated_kw, details, powers_kw):
        asset = f"{name}{number + 1:02}"
        assets.append((asset, f"gateway-{asset}", f"node{number % nodes + 1}", kind, rated_kw, *details))
        readings.extend((asset, time, f"{power_kw:.3f}") for time, power_kw in zip(times, powers_kw, strict=True))

    for number, drawn_kw in enumerate(metered_kw(houses, start_s, len(starts))):
        rated_kw = math.ceil(2 * max(drawn_kw)) / 2
        add("pump", number, "heat_pump", rated_kw, (100, "", "", "", ""), [-each for each in drawn_kw])
    for number, (roof, fed_kw) in enumerate(zip(roof_settings, metered_kw(plants, start_s, len(starts)), strict=True)):
        add("roof", number, "pv", roof.rated_kw, (60, LATITUDE, LONGITUDE, roof.tilt, roof.azimuth), fed_kw)

    outlook = observed if observed_weather else forecast
    skies = (outlook(weather, start.timestamp() + _STEP_S / 2) for start in starts)
    weather_rows = ((time, f"{air_c:.1f}", round(sun)) for time, (air_c, sun) in zip(times, skies, strict=True))
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "readings.csv", ("asset", "time", "power_kw"), readings)
    _write(folder / "assets.csv", _ASSET_COLUMNS, assets)
    _write(folder / "weather.csv", ("time", "temperature_c", "ghi_w_m2"), weather_rows)
    (folder / "market.toml").write_text(f'timezone = "{TIMEZONE}"\n')
    return folder


def realistic_houses(count, weather, time_s, seed):
    return [CyclingHouse(_pump(seed, number), weather, time_s) for number in range(count)]


def metered_kw(models, start_s, steps):
    """For each model, its mean power in each quarter hour from `start_s`, without a sign."""
    powers_kw = [[] for _ in models]
    # Step by step rather than model by model, so that they share the work on the weather.
    for step in range(1, steps + 1):
        for model, own_kw in zip(models, powers_kw, strict=True):
            before_wh = model.energy_wh
            model.advance_to(start_s + step * _STEP_S)
            own_kw.append((model.energy_wh - before_wh) / STEP_H / 1000)
    return powers_kw


def _pump(seed, number):
    chance = random.Random(f"{seed}/pump/{number}")
    rated_kw = round(chance.uniform(2.5, 5.5), 1)
    return HeatPumpSettings(unit=1, rated_kw=rated_kw, behaviour="realistic", seed=chance.getrandbits(32))


def _roof(seed, number):
    chance = random.Random(f"{seed}/roof/{number}")
    shape = {"rated_kw": chance.randint(4, 15), "tilt": chance.randint(15, 45), "azimuth": chance.randint(120, 240)}
    return PvSettings(unit=1, own_cloudiness=OWN_CLOUDINESS, seed=chance.getrandbits(32), **shape)


def _write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
