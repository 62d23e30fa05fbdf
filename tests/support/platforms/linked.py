"""A platform whose link runs on the embedded broker, or on Mosquitto as `broker-config` sets it up."""

import getpass
import os
import shutil
from contextlib import ExitStack
from datetime import timedelta

import pytest
import trustme
from nacl.signing import SigningKey

from central.assets.kinds import AssetKind
from central.market.party import COMMAND_LINE
from central.market.result import AssetCall
from central.operations import gateways
from central.platform.platform import Platform
from central.server.link import create_keys, running_link
from central.store import Store
from central.system.child import Child, stop_all
from protocol.envelope import parse_topic, seal, to_gateway, unseal
from protocol.keys import parse_public_key, public_key_text
from protocol.link import BrokerSettings, Link
from protocol.messages import Receipt, Report
from tests.support.clocks import HandClock
from tests.support.platforms.centre import NOW
from tests.support.waiting import free_port, wait_until, wait_until_listening

_MOSQUITTO = """
external = {{ port = {port} }}
public = {{ host = "127.0.0.1", port = {tls_port}, ca_file = "ca.pem" }}
logins_file = "mosquitto/passwords"
reload_command = ["sh", "-c", "kill -HUP $(cat mosquitto.pid)"]
"""


def make_platform(folder, broker_table="", clock=None):
    create_keys(folder)
    (folder / "platform.toml").write_text(f"[broker]\n{broker_table}")
    Store(folder / "platform.db").close()
    return Platform(folder, clock or HandClock(NOW))


def block(gateway, steps):
    return [AssetCall(f"pump of {gateway}", gateway, "pool", step, 1.0, 0.0, 0.0, 0.0) for step in steps]


class Linked(ExitStack):
    """`desk` has a connection to the store of its own, as a command has."""

    def __init__(self, folder, kind="embedded", settings="", clock=None):
        super().__init__()
        self.folder, self.kind, self.clock = folder, kind, clock or HandClock(NOW)
        self.port, self.tls_port = free_port(), free_port()
        table = f"port = {self.port}\n" if kind == "embedded" else _MOSQUITTO.format(**vars(self))
        self.platform = self.enter_context(make_platform(folder, table + settings, self.clock))
        self.store = self.platform.store
        self.desk = (self.enter_context(Platform(folder, self.clock)), COMMAND_LINE)
        if kind == "mosquitto":
            authority, out = trustme.CA(), folder / "mosquitto"
            authority.cert_pem.write_to_path(folder / "ca.pem")
            gateways.write_broker_config(*self.desk, out)
            certificate = authority.issue_cert("127.0.0.1")
            certificate.cert_chain_pems[0].write_to_path(out / "broker.crt")
            certificate.private_key_pem.write_to_path(out / "broker.key")
            with (out / "mosquitto.conf").open("a") as config:
                config.write(f"user {getpass.getuser()}\n")
            self.start_mosquitto()
        self.dispatcher = self.enter_context(running_link(self.platform))
        assert self.dispatcher.wait_until_connected(30)

    def start_mosquitto(self):
        program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
        if program is None:
            pytest.skip("Mosquitto is not installed")
        command = [program, "-c", self.folder / "mosquitto/mosquitto.conf"]
        self.mosquitto = Child("Mosquitto", command, self.folder / "mosquitto.log")
        self.callback(stop_all, [self.mosquitto])
        wait_until_listening(self.mosquitto, self.port)
        (self.folder / "mosquitto.pid").write_text(str(self.mosquitto.process.pid))

    def enrol(self, *names):
        """Connected stand-ins for their agents, each with one heat pump."""
        played = []
        for name in names:
            key, code = SigningKey.generate(), gateways.invite(*self.desk, name).code
            self.store.fleet.put_asset(f"pump of {name}", name, AssetKind.HEAT_PUMP)
            played.append(PlayedGateway(self, gateways.enrol(self.desk[0], code, public_key_text(key)), key))
        for each in played:
            each.connect()
        for each in played:
            wait_until(lambda each=each: each.link.is_ready, f"the login of {each.name}")
        return played


class PlayedGateway:
    def __init__(self, linked, enrolment, key):
        self.linked, self.enrolment, self.key = linked, enrolment, key
        self.name, self.packets, self.link = enrolment.gateway, [], None

    def connect(self, topic_filter=None, **changes):
        """In place of its earlier connection."""
        if self.link:
            self.link.stop()
        got = self.enrolment
        values = {"host": got.broker_host, "port": got.broker_port, "username": got.username, "password": got.password}
        if got.broker_tls:
            (ca_file := self.linked.folder / "received-ca.pem").write_text(got.broker_ca)
            values |= {"tls": True, "ca_file": ca_file}
        packets = self.packets = []
        self.link = Link(
            BrokerSettings(**values | changes),
            topic_filter or to_gateway(self.name),
            lambda *packet: packets.append(packet),
            lambda: None,
        )
        self.linked.callback(self.link.stop)
        self.link.start()

    def heard(self, kind):
        key = parse_public_key(self.enrolment.centre_public_key)
        return [unseal(*one, lambda _: key, NOW) for one in list(self.packets) if parse_topic(one[0])[1] is kind]

    def report(self, *readings):
        now = self.linked.clock.now()
        return Report(gateway=self.name, issued_at=now, expires_at=now + timedelta(days=14), readings=readings)

    def deliver(self, message):
        """Until its receipt, which also shows that the centre has seen all that this gateway sent before."""

        def receipted():
            self.link.publish(*seal(message, self.key))
            return any(message.id in receipt.message_ids for receipt in self.heard(Receipt))

        wait_until(receipted, "a receipt")

    def wait_until_refused(self):
        wait_until(lambda: "refused the connection" in (self.link.trouble or ""), "the broker's refusal")
