"""A platform with its fleet enrolled, the generated Mosquitto, and `flexclear serve` as a process."""

import getpass
import os
import shutil
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import trustme
from nacl.signing import SigningKey

from benchmarks.fleet.crowd import Client, Crowd
from benchmarks.fleet.gateway import Gateway
from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.dispatch.keyring import Login
from central.market.order import AssetState, BaselineMethod, Contract, Order
from central.market.party import COMMAND_LINE, Role
from central.operations import gateways, parties
from central.platform.platform import Platform
from central.server.init import init_platform
from central.system.child import Child, stop_all
from protocol.envelope import to_gateway
from protocol.keys import public_key_text
from tests.support.waiting import free_port, wait_until, wait_until_listening

ASSETS_PER_GATEWAY = 2
_STEPS = range(70, 74)
_CONNECTING_AT_ONCE = 50
_SETTINGS = """
[broker]
external.port = {port}
public = {{ host = "127.0.0.1", port = {tls_port} }}
logins_file = "mosquitto/passwords"
reload_command = ["sh", "-c", "kill -HUP $(cat mosquitto.pid)"]
"""


def assets_of(gateway: str) -> list[str]:
    return [f"{gateway}-pump-{number}" for number in range(ASSETS_PER_GATEWAY)]


class Rig:
    def __init__(self, folder: Path, size: int, stack: ExitStack) -> None:
        self.port, self._folder, self._stack = free_port(), folder, stack
        init_platform(folder, _SETTINGS.format(port=self.port, tls_port=free_port()))
        self.platform = stack.enter_context(Platform(folder))
        self.day = self.platform.today().shifted(1)
        self.unreceipted: set[str] = set()
        self.crowd = Crowd()
        stack.callback(self.crowd.close)
        keys = {f"gw-{number:06}": SigningKey.generate() for number in range(size)}
        with self.platform.store.transaction():
            parties.add_party(self.platform, COMMAND_LINE, "owner", Role.OWNER)
            enrolments = [self._enrol(name, key) for name, key in keys.items()]
        self.broker = self._start_mosquitto()
        self.centre = self._start(
            "the centre", [sys.executable, "-m", "central.cli", "serve", folder, "--port", "0"], "serve.log"
        )
        self.fleet: list[Gateway] = []
        for enrolment in enrolments:
            client = self.connect(Login(enrolment.username, enrolment.password), to_gateway(enrolment.gateway))
            self.fleet.append(Gateway(enrolment, keys[enrolment.gateway], client, self.unreceipted))
            if len(self.fleet) % _CONNECTING_AT_ONCE == 0:
                self.crowd.run_until(lambda client=client: client.is_ready, 30)
        assert self.crowd.run_until(lambda: all(each.client.is_ready for each in self.fleet), 30)
        wait_until(self._centre_is_idle, "the centre to catch up on its day", 60)

    def connect(self, login: Login, topic_filter: str) -> Client:
        return Client(self.crowd, self.port, login, topic_filter)

    def store_orders(self) -> None:
        """An hour's call for every asset, as a clearing would leave them. Nothing is owed yet."""
        first = Order(
            self.day.date, 0, 0, "", "", "street", "owner", "owner", 1.5, 0.0, 100.0, 0.0, -1.5,
            BaselineMethod.NOMINATED, {"grid": 1.0},
        )  # fmt: skip
        self.platform.store.orders.add(
            replace(first, step=step, seller=asset, gateway=gateway.name)
            for gateway in self.fleet
            for asset in assets_of(gateway.name)
            for step in _STEPS
        )

    def _enrol(self, name: str, key: SigningKey) -> gateways.Enrolment:
        enrolment = gateways.register_key(self.platform, COMMAND_LINE, name, public_key_text(key))
        for asset in assets_of(name):
            self.platform.store.fleet.put_asset(asset, name, AssetKind.HEAT_PUMP)
            terms = Asset(asset, name, "street", AssetKind.HEAT_PUMP, rated_kw=4.0, price_eur_mwh=100.0)
            self.platform.store.contracts.put([Contract(terms, "owner", state=AssetState.ACTIVE)])
        return enrolment

    def _start_mosquitto(self) -> Child:
        if not (program := shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))):
            sys.exit("Mosquitto is not installed.")
        gateways.write_broker_config(self.platform, COMMAND_LINE, out := self._folder / "mosquitto")
        certificate = trustme.CA().issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(out / "broker.crt")
        certificate.private_key_pem.write_to_path(out / "broker.key")
        with (out / "mosquitto.conf").open("a") as config:
            config.write(f"user {getpass.getuser()}\n")
        broker = self._start("Mosquitto", [program, "-c", out / "mosquitto.conf"], "mosquitto.log")
        wait_until_listening(broker, self.port)
        (self._folder / "mosquitto.pid").write_text(str(broker.process.pid))
        return broker

    def _start(self, name: str, command: list[str | Path], log: str) -> Child:
        child = Child(name, command, self._folder / log)
        self._stack.callback(stop_all, [child])
        return child

    def _centre_is_idle(self) -> bool:
        assert self.centre.running, self.centre.output()
        platform = self.platform
        has_closed = platform.clock.now() >= platform.gate_time(self.day)
        is_through = "clear" in platform.store.days.stages(self.day.date if has_closed else platform.today().date)
        return is_through and "connected to the broker" in self.centre.output()
