from contextlib import contextmanager

import pytest

from protocol.link import Link
from tests.support.brokers import KINDS
from tests.support.waiting import wait_until


@contextmanager
def started(broker, on_message, on_ready=lambda: None):
    link = Link(broker.settings, "test/+", on_message, on_ready)
    link.start()
    try:
        yield link
    finally:
        link.stop()


@pytest.mark.parametrize("broker", KINDS, indirect=True)
def test_a_retained_message_reaches_a_later_subscriber(broker):
    echoed, heard = [], []
    with started(broker, lambda *packet: echoed.append(packet)) as sender:
        assert sender.wait_until_ready(30)
        assert sender.publish("test/a", b"state", retain=True)
        wait_until(lambda: echoed)
    with started(broker, lambda *packet: heard.append(packet)):
        assert wait_until(lambda: heard)[0] == ("test/a", b"state")


def test_a_failing_callback_does_not_end_the_connection(broker, caplog):
    heard = []
    with started(broker, lambda _, payload: heard.append(int(payload)), on_ready=lambda: 1 / 0) as link:
        assert link.wait_until_ready(30)
        link.publish("test/a", b"no number")
        link.publish("test/a", b"2")
        assert wait_until(lambda: heard) == [2]
    assert caplog.text.count("handling an MQTT event failed") == 2


def test_the_link_subscribes_again_after_an_outage_and_queues_nothing_meanwhile(broker):
    heard, connects = [], []
    with started(broker, lambda _, payload: heard.append(payload), lambda: connects.append(1)) as link:
        wait_until(lambda: connects)
        broker.stop()
        wait_until(lambda: not link.wait_until_ready(0))
        assert not link.publish("test/a", b"stale")
        broker.start()
        wait_until(lambda: len(connects) == 2)
        link.publish("test/a", b"fresh")
        assert wait_until(lambda: heard) == [b"fresh"]
