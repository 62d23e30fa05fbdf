import base64
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nacl.signing import SigningKey

from protocol.envelope import MAX_PAYLOAD_BYTES, RejectedError, follow, parse_topic, seal, to_gateway, topic_of, unseal
from protocol.messages import MESSAGE_TYPES, Receipt
from tests.support import ROOT

KEY = SigningKey(bytes(32))
NOW = datetime(2026, 1, 14, 12, tzinfo=UTC)
MANUAL = (ROOT / "docs/reference/protocol.md").read_text()
EXAMPLES = dict(re.findall(r"### ([\w-]+)\n.*?```json\n(.*?)```", MANUAL, re.DOTALL))
TOPICS = {kind.kind: f"flexclear/v1/{kind.direction}/gw-1/{kind.kind}" for kind in MESSAGE_TYPES}


def receive(topic, payload):
    return unseal(topic, payload, lambda _: KEY.verify_key, NOW)


def signed(kind, body):
    """As the manual describes it, without the code under test."""
    signature = KEY.sign(f"{TOPICS[kind]}\n{body}".encode()).signature
    return TOPICS[kind], base64.b64encode(signature) + f"\n{body}".encode()


def receipt(gateway="gw-1", ids=("a",)):
    return Receipt(gateway=gateway, issued_at=NOW, expires_at=NOW + timedelta(hours=1), message_ids=ids)


@pytest.mark.parametrize("kind", TOPICS)
def test_the_manuals_example_is_accepted_and_survives_a_round_trip(kind):
    message = receive(*signed(kind, EXAMPLES[kind]))
    assert json.loads(message.model_dump_json()) == json.loads(EXAMPLES[kind])
    assert receive(*seal(message, KEY)) == message


def test_unknown_keys_are_ignored_at_every_depth():
    body = EXAMPLES["schedule"].replace("{", '{"later": [1], ')
    assert receive(*signed("schedule", body)) == receive(*signed("schedule", EXAMPLES["schedule"]))


@pytest.mark.parametrize(
    ("kind", "old", "new", "reason"),
    [
        ("schedule", '"protocol": 1', '"protocol": 2', "malformed at 'protocol'"),
        ("schedule", '"version": 7', '"version": "7"', "malformed at 'version'"),
        ("schedule", '"version": 7', '"version": 0', "malformed at 'version'"),
        ("schedule", "11:00:00Z", "11:01:00Z", "quarter hour"),
        ("schedule", "11:00:00Z", "11:00:00", "timezone"),
        ("schedule", "2026-01-15T11", "9999-12-31T23", "year"),
        ("schedule", "[6000,", "[-1,", "limits_w"),
        ("schedule", "[6000,", "[NaN,", "limits_w"),
        ("schedule", "cap_feed_in", "boost", "action"),
        ("schedule", '"c2"', '"c1"', "same id"),
        ("schedule", '"gw-1"', '"gw-2"', "names gateway 'gw-2'"),
        ("schedule", "2026-01-18T17:00", "2026-01-14T12:00", "expired"),
        ("schedule", "[6000,", "[" * 5000, "malformed"),
        ("acknowledgement", '"accepted": true', '"accepted": false', "needs a reason"),
        ("report", '"mean_power_w": null', '"mean_power_w": 0', "null exactly when"),
    ],
    ids=lambda value: value[:30],
)
def test_a_signed_but_wrong_message_is_rejected(kind, old, new, reason):
    with pytest.raises(RejectedError, match=reason):
        receive(*signed(kind, EXAMPLES[kind].replace(old, new)))


@given(st.data())
def test_a_changed_body_breaks_the_signature(data):
    topic, payload = seal(receipt(), KEY)
    changed = bytearray(payload)
    changed[data.draw(st.integers(payload.index(b"\n"), len(payload) - 1))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(RejectedError, match="signature"):
        receive(topic, bytes(changed))


@given(st.sampled_from(list(TOPICS.values())) | st.text(), st.binary())
def test_noise_is_rejected(topic, payload):
    with pytest.raises(RejectedError):
        receive(topic, payload)


@pytest.mark.parametrize("topic", ["flexclear/v1/down/gw-2/receipt", TOPICS["schedule"], TOPICS["report"]])
def test_a_signature_holds_only_on_its_own_topic(topic):
    with pytest.raises(RejectedError, match="signature"):
        receive(topic, seal(receipt(), KEY)[1])


def test_only_the_senders_key_counts():
    with pytest.raises(RejectedError, match="signature"):
        receive(*seal(receipt(), SigningKey(bytes(range(32)))))
    with pytest.raises(RejectedError, match="unknown"):
        unseal(*seal(receipt(), KEY), lambda _: None, NOW)


def test_the_size_limit_holds_at_both_ends():
    with pytest.raises(ValueError, match="over the limit"):
        seal(receipt(ids=("x" * 200,) * 2000), KEY)
    with pytest.raises(RejectedError, match="larger than"):
        receive(*signed("receipt", EXAMPLES["receipt"] + " " * MAX_PAYLOAD_BYTES))


@given(st.text(min_size=1, max_size=200) | st.sampled_from(["a/b", "+", "#", "a.b", "%2F", "$SYS", "* >"]))
def test_any_gateway_name_is_one_plain_topic_level(name):
    topic = topic_of(receipt(name))
    assert re.fullmatch(r"flexclear/v1/down/[\w%~-]+/receipt", topic, re.ASCII)
    assert parse_topic(topic) == (name, Receipt)
    assert to_gateway(name) == topic.removesuffix("receipt") + "+"


def test_the_manuals_endorsement_is_made_as_it_says_and_leads_to_the_new_key():
    (change,) = json.loads(EXAMPLES["handover"])["successions"]
    signature = KEY.sign(f"flexclear/v1/succession\n{change['public_key']}".encode()).signature
    assert base64.b64decode(change["endorsement"]) == signature
    assert follow(change["previous_key"], signed("handover", EXAMPLES["handover"])[1]) == change["public_key"]
