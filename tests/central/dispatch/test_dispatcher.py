"""The dispatcher on real brokers, with the test playing the gateway."""

import sqlite3

import pytest

from central.dispatch import Dispatcher
from protocol.envelope import seal, to_gateway, unseal
from protocol.messages import Receipt, Schedule
from tests.support.brokers import KINDS
from tests.support.clocks import HandClock
from tests.support.peer import Peer
from tests.support.platforms.centre import CENTRE_KEY, DAY, KEYS, NOW, ODD, answer, orders
from tests.support.waiting import wait_until

on_every_broker = pytest.mark.parametrize("broker", KINDS, indirect=True)


def dispatcher(store, broker, resend_interval_s=3600):
    return Dispatcher(store, CENTRE_KEY, broker.settings, HandClock(NOW), resend_interval_s)


def heard(peer, kind):
    messages = [unseal(*packet, lambda _: CENTRE_KEY.verify_key, NOW) for packet in list(peer.heard)]
    return [message for message in messages if isinstance(message, kind)]


def send_until_receipted(peer, message):
    def receipted():
        peer.send(*seal(message, KEYS[message.gateway]))
        return any(message.id in receipt.message_ids for receipt in heard(peer, Receipt))

    wait_until(receipted, "a receipt")


@on_every_broker
def test_a_schedule_is_resent_until_it_is_acknowledged(store, broker):
    with dispatcher(store, broker, resend_interval_s=0.05) as centre, Peer(broker, to_gateway(ODD)) as gateway:
        centre.dispatch(DAY, orders("hp-2", [70, 71]))
        wait_until(lambda: len(heard(gateway, Schedule)) >= 3, "resends")
        (schedule,) = set(heard(gateway, Schedule))
        send_until_receipted(gateway, answer(schedule))
        assert [sent.accepted for sent in store.schedules.calls(DAY.start, DAY.end)] == [True]
        assert [waiting.gateway for waiting in store.schedules.unacknowledged(NOW)] == ["gw-1"]


@on_every_broker
def test_an_acknowledged_schedule_returns_to_a_broker_that_lost_it(store, broker):
    with dispatcher(store, broker) as centre:
        centre.dispatch(DAY, orders("hp-1", [70]))
        schedule = store.schedules.newest("gw-1")
        store.schedules.acknowledge(answer(schedule))
        broker.stop()
        broker.start()
        with Peer(broker, to_gateway("gw-1")) as early:
            wait_until(lambda: early.heard, "the schedule")
    with Peer(broker, to_gateway("gw-1")) as late:
        assert wait_until(lambda: heard(late, Schedule), "the retained schedule") == [schedule]


def test_what_was_dispatched_offline_goes_out_after_a_restart(store, broker):
    broker.stop()
    with dispatcher(store, broker) as centre:
        schedule, _ = centre.dispatch(DAY, orders("hp-1", [70]))
    broker.start()
    with dispatcher(store, broker) as centre, Peer(broker, to_gateway("gw-1")) as gateway:
        assert centre.dispatch(DAY, orders("hp-1", [70])) == []
        assert wait_until(lambda: heard(gateway, Schedule), "the schedule")[0] == schedule


def test_leaving_a_gateway_out_cancels_its_calls(store, broker):
    centre = dispatcher(store, broker)
    centre.dispatch(DAY, orders("hp-1", [70]) + orders("hp-2", [70]))
    assert [(each.gateway, each.calls) for each in centre.dispatch(DAY, orders("hp-1", [70]))] == [(ODD, ())]


def test_a_failing_store_gives_no_receipt_and_stops_nothing(store, broker, monkeypatch, caplog):
    def disk_full(_):
        raise sqlite3.OperationalError("database or disk is full")

    with dispatcher(store, broker) as centre, Peer(broker, to_gateway("gw-1")) as gateway:
        assert centre.wait_until_connected(30)
        acknowledgement = answer(centre.dispatch(DAY, orders("hp-1", [70]))[0])
        with monkeypatch.context() as patch:
            patch.setattr(store.schedules, "acknowledge", disk_full)
            gateway.send(*seal(acknowledgement, KEYS["gw-1"]))
            wait_until(lambda: "disk is full" in caplog.text, "the failure")
        assert heard(gateway, Receipt) == []
        send_until_receipted(gateway, acknowledgement)
