"""A gateway with one inverter and one heat pump, and the messages that a centre would send it."""

import sqlite3
import tomllib
from contextlib import closing
from datetime import date, timedelta

from nacl.signing import SigningKey

from edge_agent.config.settings import AgentConfig
from protocol.day import DeliveryDay
from protocol.envelope import unseal
from protocol.keys import public_key_text
from protocol.messages import Action, Call, Receipt, Schedule

DAY = DeliveryDay(date(2026, 1, 15))
CENTRE_KEY = SigningKey(bytes(32))
GATEWAY_KEY = SigningKey(bytes(range(32)))
BLOCKED, NORMAL = {0}, set()


def at(hours, day=DAY):
    return day.start + timedelta(hours=hours)


def config_toml(pv_port=5020, pump_port=5020, limits="", tables=""):
    return f"""\
gateway = "gw-1"
key_file = "gateway.key"
centre_public_key = "{public_key_text(CENTRE_KEY)}"
store = "agent.db"
{tables}
[[assets]]
name = "pv-1"
kind = "pv"
rated_kw = 10.0
device = {{ profile = "sunspec", host = "127.0.0.1", port = {pv_port}, unit = 1 }}
[[assets]]
name = "hp-1"
kind = "heat_pump"
rated_kw = 4.0
device = {{ profile = "waveshare-relay", host = "127.0.0.1", port = {pump_port}, unit = 2 }}
meter = {{ profile = "eastron-sdm630", host = "127.0.0.1", port = {pump_port}, unit = 3 }}
limits = {{ {limits} }}
"""


def config(store="agent.db", **options):
    return AgentConfig.model_validate(tomllib.loads(config_toml(**options)) | {"store": store})


def block(start_h, length_h, day=DAY, **changes):
    fields = {"id": f"block {start_h}+{length_h}", "asset": "hp-1", "action": Action.CAP_CONSUMPTION}
    return Call(**fields | {"start": at(start_h, day), "limits_w": (0,) * round(4 * length_h)} | changes)


def cap(start_h, *limits_w):
    name = f"cap {start_h} {limits_w}"
    return Call(id=name, asset="pv-1", action=Action.CAP_FEED_IN, start=at(start_h), limits_w=limits_w)


def schedule(version, *calls, **changes):
    fields = {"gateway": "gw-1", "issued_at": at(-12), "expires_at": at(1000)}
    return Schedule(**fields | {"version": version, "calls": calls} | changes)


def receipt(*messages):
    ids = tuple(message.id for message in messages)
    return Receipt(gateway="gw-1", issued_at=at(0), expires_at=at(1000), message_ids=ids)


def opened(topic, payload):
    return unseal(topic, payload, lambda _: GATEWAY_KEY.verify_key, at(-10_000))


def on_disk(path, sql=None):
    """What is committed, as another connection sees it."""
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall() if sql else list(connection.iterdump())


class Uplink:
    """Stands where the broker would, and keeps the messages."""

    def __init__(self):
        self.sent = []
        self.on_publish = lambda: None

    def publish(self, topic, payload):
        self.on_publish()
        self.sent.append(opened(topic, payload))
        return True

    def take(self):
        sent, self.sent = self.sent, []
        return sent
