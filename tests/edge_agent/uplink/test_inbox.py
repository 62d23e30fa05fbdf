import base64

import pytest
from nacl.signing import SigningKey

from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Timetable
from edge_agent.store.database import StoreError
from edge_agent.uplink.inbox import Inbox
from protocol.envelope import endorse, seal
from protocol.keys import public_key_text
from protocol.messages import Handover
from tests.edge_agent.gateway import CENTRE_KEY, GATEWAY_KEY, at, block, cap, config, on_disk, receipt, schedule

TOPIC = "flexclear/v1/down/gw-1/schedule"


@pytest.fixture
def receive(store, outbox, clock):
    """Each message meets a new inbox, as after a restart."""

    def receive(message):
        timetable = Timetable(store.commitments())
        settings, time = config(limits="max_calls_per_day = 1"), Timekeeper.simulated(clock)
        inbox = Inbox(
            settings, store, timetable, outbox, time, dict, lambda: None, lambda r: outbox.receipted(r.message_ids)
        )
        inbox.receive(*message if isinstance(message, tuple) else seal(message, CENTRE_KEY))
        assert list(timetable.commitments) == store.commitments()

    return receive


def signed(body):
    return TOPIC, base64.b64encode(CENTRE_KEY.sign(TOPIC.encode() + b"\n" + body).signature) + b"\n" + body


def test_a_schedule_is_on_disk_before_it_is_acknowledged(receive, uplink, store_path):
    seen = []
    uplink.on_publish = lambda: seen.extend(on_disk(store_path, "SELECT version, end_s FROM schedule, commitments"))
    receive(schedule(7, block(1, 1), block(5, 1)))
    [acknowledgement] = uplink.sent
    assert seen == [(7, at(2).timestamp())]
    assert acknowledgement.schedule_version == 7
    assert [each.accepted for each in acknowledgement.decisions] == [True, False]


def test_a_schedule_that_cannot_be_stored_is_not_acknowledged(receive, uplink, store_path):
    on_disk(store_path, "CREATE TRIGGER full BEFORE INSERT ON outbox BEGIN SELECT RAISE(ABORT, 'disk is full'); END")
    before = on_disk(store_path)
    with pytest.raises(StoreError):
        receive(schedule(1, block(1, 1)))
    assert (uplink.sent, on_disk(store_path)) == ([], before)


@pytest.mark.parametrize("receipted", [False, True])
def test_a_duplicate_gets_the_same_answer_and_changes_nothing(receive, uplink, store, clock, receipted):
    receive(schedule(1, block(1, 1), block(5, 1)))
    [first], before = uplink.take(), (store.schedule(), store.commitments())
    if receipted:
        receive(receipt(first))
    clock.moment = at(8)
    receive(schedule(1, block(5, 1), block(1, 1)))
    [second] = uplink.take()
    assert (second.id, second.decisions) == (first.id, first.decisions)
    assert (store.schedule(), store.commitments()) == before


def test_calls_carried_out_count_after_a_restart(receive, uplink, clock):
    receive(schedule(1, block(1, 1)))
    clock.moment = at(3)
    receive(schedule(2))
    receive(schedule(3, block(5, 1)))
    assert "would have 2 calls" in uplink.sent[-1].decisions[0].reason


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (schedule(4), "older than schedule 5"),
        (schedule(5), "came before with other calls"),
        (schedule(6, expires_at=at(0)), "expired"),
        (schedule(6, gateway="gw-2"), "unknown"),
        (seal(schedule(6), GATEWAY_KEY), "signature"),
        ((TOPIC, schedule(6).model_dump_json().encode()), "signature"),
        ((TOPIC, seal(schedule(6, gateway="gw-2"), CENTRE_KEY)[1]), "signature"),
        ((TOPIC, b""), "signature"),
        (signed(b'{"version": 6'), "malformed"),
        (signed(schedule(6, gateway="gw-2").model_dump_json().encode()), "names gateway 'gw-2'"),
        (schedule(6, *(cap(1, 0).model_copy(update={"id": str(n)}) for n in range(2500))), "too many"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_changes_nothing_is_logged_and_stops_nothing(
    receive, uplink, store_path, caplog, message, reason
):
    receive(schedule(5, block(1, 1)))
    before = on_disk(store_path)
    receive(message)
    assert on_disk(store_path) == before
    assert reason in caplog.text
    receive(schedule(6))
    assert [each.schedule_version for each in uplink.sent] == [5, 6]


def handover(*keys):
    successions = tuple(map(endorse, keys, keys[1:]))
    return seal(Handover(gateway="gw-1", issued_at=at(0), expires_at=at(1000), successions=successions), keys[-1])


@pytest.fixture
def start_inbox(store, outbox, clock, store_path):
    settings, time = config(store=store_path), Timekeeper.simulated(clock)
    return lambda: Inbox(settings, store, Timetable(), outbox, time, dict, lambda: None, lambda _: None)


def test_two_missed_rotations_are_followed_in_any_order_and_remembered(start_inbox, store):
    second, third = SigningKey.generate(), SigningKey.generate()
    inbox = start_inbox()
    inbox.receive(*seal(schedule(1), third))
    assert store.schedule() is None
    inbox.receive(*handover(CENTRE_KEY, second, third))
    assert store.schedule().version == 1

    restarted = start_inbox()
    restarted.receive(*handover(CENTRE_KEY, second))
    for version, key in ((2, third), (3, second), (4, CENTRE_KEY)):
        restarted.receive(*seal(schedule(version), key))
    assert store.schedule().version == 2


def test_a_handover_that_the_trusted_key_did_not_endorse_is_ignored(start_inbox, store):
    inbox, thief = start_inbox(), SigningKey.generate()
    claimed = endorse(thief, thief).model_copy(update={"previous_key": public_key_text(CENTRE_KEY)})
    forged = Handover(gateway="gw-1", issued_at=at(0), expires_at=at(1000), successions=(claimed,))
    topic, _ = unrelated = handover(SigningKey.generate(), thief)
    for packet in (seal(forged, thief), unrelated, (topic, b"\n{"), seal(schedule(1), thief)):
        inbox.receive(*packet)
    assert store.schedule() is None
    inbox.receive(*seal(schedule(1), CENTRE_KEY))
    assert store.schedule().version == 1


def test_the_highest_version_under_an_old_key_does_not_lock_the_gateway(start_inbox, store):
    inbox, new = start_inbox(), SigningKey.generate()
    inbox.receive(*seal(schedule(2**53 - 1, block(1, 1)), CENTRE_KEY))
    for packet in (handover(CENTRE_KEY, new), seal(schedule(7), new), seal(schedule(6, block(1, 1)), new)):
        inbox.receive(*packet)
    assert (store.schedule().version, store.commitments()) == (7, [])
