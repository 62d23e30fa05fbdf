"""A village's day under the traffic light: an overload that is bought, one that is not, and a tap at noon."""

from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandapower

from central.assets.units import Floats
from central.grid.network import Network
from central.grid.profiles import Profiles, at_own_power_factor, profiles_text
from protocol.day import STEP, DeliveryDay

DAY = DeliveryDay(date(2027, 4, 20))
_HOUR = timedelta(hours=1)
# At this hour, the forecast puts 2.5 times the usual load on the afternoon.
_OUTLYING_HOUR = 10

_SETTINGS = f"""\
day = {DAY.date}
method = "milp"  # or "mol", "wmol"
spare_renewables = false

[limits]
max_voltage_pu = 1.06
margin_percent = 1
"""
_MEASURES = """\
# What the grid operator can do itself. It is tried in this order, before the market.

[[tap_changer]]
transformers = ["trafo-0"]

[[reactive_power]]
element = "storage-0"
supply_kvar = 10
absorb_kvar = 10

[[active_power]]
element = "storage-0"
up_kw = 5
down_kw = 5
"""
_PREQUALIFICATIONS = """\
provider,node
bakery,bus-2
dairy,bus-3
car-park,bus-3
solar-farm,bus-5
"""
_OFFERS = """\
provider,offer,node,direction,start,end,min_kw,max_kw,price_eur_mwh,lump_sum_eur
dairy,cooling,bus-3,up,07:00,07:30,2,12,180,0.5
bakery,oven,bus-2,up,07:00,07:30,4,15,260,
car-park,chargers,bus-3,up,07:00,07:30,5,20,450,2
car-park,chargers,bus-3,up,18:30,18:45,5,20,450,2
solar-farm,field,bus-5,down,12:00,13:00,0,40,90,
"""


def files() -> dict[str, str]:
    """By path within the folder."""
    texts = {
        "replay.toml": _SETTINGS,
        "grid.json": str(pandapower.to_json(_network())),
        "measures.toml": _MEASURES,
        "prequalifications.csv": _PREQUALIFICATIONS,
        "offers.csv": _OFFERS,
    }
    for hour in range(-24, 24):
        issued_at = DAY.start + hour * _HOUR
        name = f"forecasts/{issued_at.astimezone(ZoneInfo(DAY.timezone)):%Y-%m-%dT%H%M%z}.csv"
        texts[name] = profiles_text(_forecast(Path(name), issued_at, hour), DAY.timezone)
    return texts


def _network() -> Network:
    net = pandapower.create_empty_network(name="village")
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20, name="medium voltage"), vm_pu=1.02)
    for name in ("substation", "market square", "main street", "farm road", "solar farm"):
        pandapower.create_bus(net, 0.4, name=name)
    pandapower.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=0)
    for start, end, length_km in ((1, 2, 0.1), (2, 3, 0.1), (1, 4, 0.25), (4, 5, 0.25)):
        pandapower.create_line(net, start, end, length_km, "NAYY 4x150 SE")
    for bus in (2, 3, 4):
        pandapower.create_load(net, bus, p_mw=0.04, q_mvar=0.01)
    pandapower.create_sgen(net, 5, p_mw=0.05)
    pandapower.create_storage(net, 3, p_mw=0, max_e_mwh=0.05, name="the grid operator's battery")
    net.std_types = {kind: {} for kind in net.std_types}
    return net


def _forecast(path: Path, issued_at: datetime, hour: int) -> Profiles:
    """Its error grows with the time ahead."""
    ahead_h = np.arange(96) / 4
    clock_h = (hour + ahead_h) % 24
    street_kw = 60 + 70 * _bump(clock_h, 7.1, 1.5) + 85 * _bump(clock_h, 18.5, 2)
    street_kw += 76 * ((clock_h >= 7) & (clock_h < 7.5)) + 85 * (clock_h == 18.5)
    if hour == _OUTLYING_HOUR:
        street_kw *= 1 + 1.5 * _bump(clock_h, 16, 1) * (ahead_h < 8)
    feed_in_kw = {
        "load-0": -0.45 * street_kw,
        "load-1": -0.55 * street_kw,
        "load-2": np.full(96, -12.0),
        "sgen-0": 105 * _bump(clock_h, 13, 3.5),
    }
    random = np.random.default_rng(hour + 24)
    series = {
        name: at_own_power_factor((kw * (1 + random.normal(0, 0.0015) * ahead_h)).round(1))
        for name, kw in feed_in_kw.items()
    }
    return Profiles(path, issued_at, 24 * _HOUR // STEP, series)


def _bump(clock_h: Floats, peak_h: float, width_h: float) -> Floats:
    return np.asarray(np.exp(-(((clock_h - peak_h) / width_h) ** 2)))
