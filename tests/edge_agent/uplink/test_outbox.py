from contextlib import closing

from nacl.signing import SigningKey

from edge_agent.store.database import GatewayStore
from edge_agent.uplink.outbox import BATCH, Outbox
from protocol.messages import Acknowledgement, Report
from tests.edge_agent.gateway import GATEWAY_KEY, at, on_disk

HEADER = {"gateway": "gw-1", "issued_at": at(0), "expires_at": at(48)}


def fill(store, outbox, count):
    reports = [Report(readings=(), **HEADER) for _ in range(count)]
    with store.transaction():
        for report in reports:
            outbox.put(report)
    outbox.send()
    return reports


def test_a_message_is_resent_ever_more_rarely_until_its_receipt(store, outbox, uplink, clock):
    [report], minutes = fill(store, outbox, 1), []
    for minute in range(50):
        outbox.resend_if_due()
        minutes += [minute for message in uplink.take() if message == report]
        clock.advance(60)
    assert minutes == [0, 1, 3, 7, 15, 31, 47]
    outbox.receipted([report.id, "never sent"])
    clock.advance(3600)
    outbox.resend_if_due()
    outbox.reconnected()
    assert uplink.sent == []


def test_the_outbox_survives_a_restart(store, outbox, uplink, clock, store_path):
    reports = fill(store, outbox, 2)
    store.close()
    uplink.take()
    with closing(GatewayStore(store_path)) as reopened:
        Outbox(reopened, GATEWAY_KEY, uplink.publish, clock, 60).reconnected()
    assert uplink.sent == reports


def test_a_backlog_drains_in_order_as_fast_as_receipts_come(store, outbox, uplink):
    reports, arrived = fill(store, outbox, 3 * BATCH + 1), []
    while batch := uplink.take():
        assert len(batch) <= BATCH
        arrived += batch
        outbox.receipted(message.id for message in batch)
    assert arrived == reports


def test_an_acknowledgement_overtakes_a_backlog(store, outbox, uplink):
    fill(store, outbox, 2 * BATCH)
    uplink.take()
    outbox.put(acknowledgement := Acknowledgement(schedule_version=1, decisions=(), **HEADER))
    outbox.send()
    assert uplink.sent == [acknowledgement]


def test_expired_messages_are_given_up(store, outbox, uplink, clock, store_path, caplog):
    fill(store, outbox, 2)
    uplink.take()
    clock.moment = at(48)
    outbox.resend_if_due()
    outbox.drop_expired()
    assert (uplink.sent, on_disk(store_path, "SELECT * FROM outbox")) == ([], [])
    assert "gave up 2 messages" in caplog.text


def test_what_waited_goes_out_under_the_gateways_new_key(store, clock, uplink):
    message = Report(gateway="gw-1", issued_at=at(0), expires_at=at(1000), readings=())
    Outbox(store, SigningKey.generate(), uplink.publish, clock, 60).put(message)
    Outbox(store, GATEWAY_KEY, uplink.publish, clock, 60).reconnected()
    assert uplink.sent == [message]
