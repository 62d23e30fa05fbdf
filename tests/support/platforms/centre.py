"""A small fleet at the centre, and messages from its gateways."""

import sqlite3
from contextlib import closing
from datetime import date, timedelta

from nacl.signing import SigningKey

from central.assets.kinds import AssetKind
from central.market.result import AssetCall
from central.store import Store
from protocol.day import DeliveryDay
from protocol.keys import public_key_text
from protocol.messages import Acknowledgement, Decision, Quality, Reading, Report

DAY = DeliveryDay(date(2026, 3, 20))
NOW = DAY.start - timedelta(hours=10)
CENTRE_KEY = SigningKey.generate()
# Wildcards, separators and quotes must stay text in topics and SQL.
ODD = "gw/+#. '; --ä"
KEYS = {"gw-1": SigningKey.generate(), ODD: SigningKey.generate()}
ASSETS = {"pv-1": ("gw-1", AssetKind.PV), "hp-1": ("gw-1", AssetKind.HEAT_PUMP), "hp-2": (ODD, AssetKind.HEAT_PUMP)}


def open_store(path):
    store = Store(path)
    for gateway, key in KEYS.items():
        store.fleet.put_gateway(gateway, public_key_text(key))
    for asset, (gateway, kind) in ASSETS.items():
        store.fleet.put_asset(asset, gateway, kind)
    return store


def dump(path):
    """All that is committed, as another connection sees it."""
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def orders(asset, steps, limit_kw=0.0, power_kw=1.0):
    gateway, kind = ASSETS[asset]
    signed_kw = -power_kw if kind is AssetKind.PV else power_kw
    return [AssetCall(asset, gateway, "pool", step, signed_kw, 0.0, limit_kw, 0.0) for step in steps]


def header(gateway="gw-1", minute=0):
    return {"gateway": gateway, "issued_at": NOW + timedelta(minutes=minute), "expires_at": DAY.end}


def reading(asset, step, power_w, baseline_w=None):
    return Reading(
        asset=asset,
        start=DAY.time_of(step),
        mean_power_w=power_w,
        baseline_w=baseline_w,
        level_percent=100,
        quality=Quality.MISSING if power_w is None else Quality.GOOD,
    )


def report(*readings, **where):
    return Report(readings=readings, **header(**where))


def answer(schedule, refusal=None, minute=0):
    decisions = tuple(Decision(call_id=call.id, accepted=not refusal, reason=refusal) for call in schedule.calls)
    return Acknowledgement(schedule_version=schedule.version, decisions=decisions, **header(schedule.gateway, minute))
