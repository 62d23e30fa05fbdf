"""Whatever comes from a broker, even with a true signature, is a message or a named refusal."""

import copy
import json
import os
import random
from collections import Counter
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nacl.signing import SigningKey

from central.areas import messages as area_messages
from central.areas.area_client import AreaClient
from central.clearing.areas.coordinator import Options, coordinate
from central.clearing.areas.participant import Participant
from central.dispatch.mqtt import frames
from central.formats.areas.case import read_area, read_terms
from protocol.envelope import RejectedError, follow, parse_topic, reseal, seal, unseal, verified
from protocol.messages import MESSAGE_TYPES, Handover, Schedule
from tests.samples.stored import FIRST, messages

EFFORT = int(os.environ.get("FUZZ_EFFORT", 1))
KEY, LONG_AGO = SigningKey(bytes(32)), datetime(2001, 1, 1, tzinfo=UTC)
_ODD = (
    *(None, True, [], {}, [[]], [None], [[1]], {"areas": 1}, 0, -1, 1.5, 2**53, 10**400, 1e308, -1e308, 5e-324),
    *(
        float("nan"),
        float("inf"),
        "",
        " ",
        "\0",
        "\ud800",
        "ä/+#",
        "x" * 600,
        "24:00-00:00",
        "\u0663:00-\u0664:00",
        "A" * 43 + "=",
    ),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "2999-12-31T23:45:00-23:45", "2027-02-30T00:00:00Z"),
    *("2000-01-01T00:00:00+23:45", "2027-03-16T00:00:00", "2027-03-16T23:59:60Z"),
)


def _changed(value, chance):
    """With one part, at any depth, replaced, dropped or repeated."""
    if not isinstance(value, dict | list) or not value or chance.random() < 0.08:
        return chance.choice(_ODD)
    changed, roll = value.copy(), chance.random()
    at = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if roll < 0.1:
        del changed[at]
    elif roll < 0.25 and isinstance(value, list):
        changed += [value[at]] * chance.choice((1, 3, 250))
    else:
        changed[at] = _changed(value[at], chance)
    return changed


def payloads(topic, body):
    chance = random.Random(topic)
    for _ in range(150 * EFFORT):
        data = json.dumps(_changed(body, chance)).encode()
        if chance.random() < 0.15:
            at = chance.randrange(len(data))
            data = (
                data[:at] + chance.choice((b"", b"\xff", b'"', b"[" * 3000, b"\n")) + data[at + chance.randrange(3) :]
            )
        yield reseal(topic, b"\n" + data, KEY)


def outcomes_of(receive, topic, body):
    receive(reseal(topic, b"\n" + json.dumps(body).encode(), KEY))
    outcomes = Counter()
    for payload in payloads(topic, body):
        try:
            receive(payload)
            outcomes["taken"] += 1
        except RejectedError as why:
            # It goes into a log.
            str(why).encode()
            outcomes["refused"] += 1
    return outcomes


def samples(of_areas):
    return [
        pytest.param(*each, id=each[0].rpartition("/")[2]) for each in messages() if ("/areas/" in each[0]) == of_areas
    ]


@pytest.mark.parametrize(("topic", "body"), samples(of_areas=False))
def test_changed_messages_of_gateways(topic, body):
    def receive(payload):
        if topic.endswith(Handover.kind):
            follow(body["successions"][0]["previous_key"], payload)
        message = unseal(topic, payload, lambda _: KEY.verify_key, LONG_AGO)
        # What is taken is also stored, and must be readable again.
        assert unseal(*seal(message, KEY), lambda _: KEY.verify_key, LONG_AGO) == message
        assert not isinstance(message, Schedule) or all(call.end > call.start for call in message.calls)

    assert outcomes_of(receive, topic, body)["refused"] > 50


@pytest.mark.parametrize(("topic", "body"), samples(of_areas=True))
def test_changed_messages_of_areas(topic, body):
    area, kind = topic.split("/")[-2:]
    terms, (model,) = read_terms(FIRST / "areas"), (each for each in area_messages.MESSAGE_TYPES if each.kind == kind)

    def receive(payload):
        match message := verified(topic, payload, KEY.verify_key, model):
            case area_messages.Opened():
                arrays = vars(message.opening(terms, area)).values()
            case area_messages.Signalled():
                arrays = vars(message.signal(terms, area)).values()
            case area_messages.Answered():
                arrays = [message.values(terms, area)]
            case _:
                arrays = []
        assert all(each is None or np.isfinite(each).all() for each in arrays)

    assert outcomes_of(receive, topic, body)["refused"] > 50


_LEVELS = (
    st.sampled_from(["flexclear/v1", "up", "down", "report", "schedule", "", "+", "#", "%", "%ff", "%2F"]) | st.text()
)


@given(st.lists(_LEVELS, max_size=6).map("/".join) | _LEVELS.map("flexclear/v1/up/{}/report".format))
def test_any_topic_is_ours_or_none(topic):
    if parsed := parse_topic(topic):
        gateway, kind = parsed
        assert kind in MESSAGE_TYPES and topic.endswith(kind.kind) and gateway.encode() is not None
    with pytest.raises(RejectedError):
        unseal(topic, b"\n{}", lambda _: KEY.verify_key, LONG_AGO)


def test_a_damaged_mqtt_stream_gives_the_same_packets_however_it_is_cut_or_a_named_error():
    chance, outcomes = random.Random(1), Counter()

    def packets(stream, chunk):
        splitter, found = frames.Splitter(40), []
        try:
            for at in range(0, len(stream), chunk):
                found += splitter.split(stream[at : at + chunk])
        except ValueError as error:
            return str(error)
        return found

    for _ in range(1500 * EFFORT):
        whole = (frames.publication(n + 1, "a/ä", chance.randbytes(n * 60), retain=False) for n in range(4))
        stream = bytearray(b"".join(whole))
        for _ in range(chance.randint(1, 4)):
            at = chance.choice((chance.randrange(24), chance.randrange(len(stream))))
            stream[at : at + chance.randrange(3)] = chance.choice((b"", b"\0", b"\xff" * 4, chance.randbytes(1)))
        found = packets(bytes(stream), len(stream))
        assert found == packets(bytes(stream), chance.randint(1, 50))
        outcomes[type(found)] += 1
        if isinstance(found, str):
            assert "malformed" in found
            continue
        for kind, flags, body in found:
            assert len(body) <= 40
            if kind == frames.PUBLISH:
                try:
                    confirmation = frames.open_publication(flags, body)[2]
                except ValueError as error:
                    assert "malformed" in str(error)
                else:
                    # A short one would put the broker out of step with all that follows.
                    assert len(confirmation) in (0, 4)
    assert outcomes[list] and outcomes[str]


def test_an_area_answers_or_refuses_a_signal_of_any_numbers_and_then_goes_on():
    terms, chance, sent = read_terms(FIRST / "areas"), random.Random(1), []
    ((topic, closing),) = (each for each in messages() if each[0].endswith("/closing"))
    party = SimpleNamespace(key=KEY, deadline_s=60)
    channel = SimpleNamespace(party=party, send=lambda _, message: sent.append(message))
    attendant, outcomes = AreaClient(terms, read_area(FIRST / "areas", terms, topic.split("/")[-2]), channel), Counter()
    attendant._take(area_messages.RollCall(run=closing["run"], process=None, iteration=0, beat=1))
    closing |= {"process": sent[0].process}
    for iteration in range(1, 20 * EFFORT):
        body, name = copy.deepcopy(closing), chance.choice(["scheduled_kw", "target_kw", "price_eur_mwh", "penalty"])
        row, size = chance.choice(body[name]), chance.choice((5e-324, 1e6, 1e15, 1e100, 1e308))
        row[chance.randrange(len(row))] = size * (1 if name == "penalty" else chance.choice((1, -1)))
        try:
            attendant._take(area_messages.Closing(**body | {"iteration": iteration}))
            outcomes["answered"] += 1
        except RejectedError:
            assert attendant.outcome is None
            outcomes["refused"] += 1
    assert outcomes["answered"] and outcomes["refused"]
    attendant._take(area_messages.Closing(**closing | {"iteration": 20 * EFFORT}))
    (totals,) = (body for own, body in messages() if own == topic.replace("down", "up").replace("closing", "totals"))
    assert sent[-1].cost_eur == pytest.approx(totals["cost_eur"], abs=1e-3)


def test_the_coordinator_goes_on_with_any_numbers_that_a_message_can_hold():
    terms, chance = read_terms(FIRST / "areas"), random.Random(1)
    true = {name: Participant(terms, read_area(FIRST / "areas", terms, name)).open() for name in terms.areas}
    head = {"run": "0" * 32, "process": None, "iteration": 1}

    def odd(values):
        values = np.array(values)
        values.flat[chance.randrange(values.size)] = chance.choice((0, 5e-324, 1e-99, -1, 1e15, -1e15))
        return values

    def opening(name):
        fields = {key: x if x is None else odd(x).tolist() for key, x in vars(true[name]).items()}
        return area_messages.Opened(**head, **fields).opening(terms, name)

    def answers(signals):
        for signal in signals.values():
            fields = {name: values.tolist() for name, values in vars(signal).items()}
            area_messages.Signalled(**head, **fields)
        return {name: odd(signal.target_kw.clip(-1e15, 1e15)) for name, signal in signals.items()}

    areas = SimpleNamespace(open=lambda: {name: opening(name) for name in true}, answer=answers, close=lambda _: {})
    for _ in range(10 * EFFORT):
        assert 0 < len(coordinate(terms, areas, Options(max_iterations=8)).history) <= 8
