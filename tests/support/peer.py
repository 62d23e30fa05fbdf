"""A bare MQTT client that keeps what it hears."""

from protocol.link import Link
from tests.support.waiting import wait_until


class Peer:
    def __init__(self, broker, topic_filter):
        self.heard = []
        self._link = Link(broker.settings, topic_filter, lambda *packet: self.heard.append(packet), lambda: None)

    def __enter__(self):
        self._link.start()
        assert self._link.wait_until_ready(30)
        return self

    def __exit__(self, *_):
        self._link.stop()

    def send(self, topic, payload):
        wait_until(lambda: self._link.publish(topic, payload), "the broker to take a message")
