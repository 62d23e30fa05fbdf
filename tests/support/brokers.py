"""A real MQTT broker that a test can stop and start again."""

import getpass
import os
import shutil
from contextlib import ExitStack

import pytest

from central.dispatch.mqtt.broker import embedded_broker
from central.system.child import Child, stop_all
from protocol.link import BrokerSettings
from tests.support.waiting import free_port, wait_until_listening

KINDS = ("embedded", "mosquitto")


class Broker:
    """Each start is on the same port, and with no retained message. `options` are lines for Mosquitto."""

    def __init__(self, folder, kind="embedded", options=("allow_anonymous true",)):
        self.settings = BrokerSettings(port=free_port())
        self.port = self.settings.port
        self._folder = folder
        self._kind = kind
        self._options = options
        self._running = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir(parents=True)
        if self._kind == "embedded":
            self._running.enter_context(embedded_broker(self._folder, self.port))
        else:
            self._start_mosquitto()

    def stop(self):
        self._running.close()

    def _start_mosquitto(self):
        program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
        if program is None:
            pytest.skip("Mosquitto is not installed")
        config = self._folder / "mosquitto.conf"
        lines = (f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *self._options)
        config.write_text("".join(f"{line}\n" for line in lines))
        child = Child("Mosquitto", [program, "-c", config], self._folder / "mosquitto.log")
        self._running.callback(stop_all, [child])
        wait_until_listening(child, self.port)
