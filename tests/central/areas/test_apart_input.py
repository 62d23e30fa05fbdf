"""Link files, keys and messages, without a broker."""

from types import SimpleNamespace

import numpy as np
import pytest
from nacl.signing import SigningKey

from central.areas.channel import topic_of
from central.areas.messages import MAX_ITERATIONS, Answered, Closing, Verdict
from central.clearing.areas.exchange import Layout
from central.formats.areas.case import MAX_TIES, MAX_TIES_OF_AREA
from protocol.envelope import RejectedError, reseal, sealed, verified
from tests.support.apart import Parties
from tests.support.commands import in_process
from tests.support.waiting import free_port

KEY = SigningKey(bytes(32))
HEAD = {"run": "a" * 32, "process": "b" * 32, "iteration": 1}


@pytest.fixture
def parties(tmp_path):
    return Parties(tmp_path, SimpleNamespace(port=free_port()))


def there_and_back(message):
    topic = topic_of("west", message)
    return verified(topic, sealed(topic, message, KEY), KEY.verify_key, type(message))


def test_the_largest_messages_fit_and_keep_every_bit():
    chance, rows = np.random.default_rng(1), Layout(MAX_TIES_OF_AREA, True).size

    def longest(*shape):
        return (-chance.uniform(1, 9, shape) * 1e-200).tolist()

    tables = {"target_kw": longest(rows, 100), "price_eur_mwh": longest(rows, 100)}
    penalty = np.exp(chance.uniform(-700, 700, (rows, 100))).tolist()
    for message in (
        Closing(**HEAD, scheduled_kw=longest(MAX_TIES_OF_AREA, 100), penalty=penalty, **tables),
        Verdict(**HEAD, ending="timed_out", history=longest(MAX_ITERATIONS, 5), missing=["x" * 64] * (MAX_TIES + 1)),
    ):
        assert there_and_back(message) == message


@pytest.mark.parametrize("value", [b"NaN", b"Infinity", b"1e999", b"1e16", b"null", b'"7"', b'7]],"bus":[[7'])
def test_a_value_that_is_no_plain_number_is_rejected(value):
    topic = topic_of("west", message := Answered(**HEAD, values_kw=[[7.5]]))
    payload = reseal(topic, sealed(topic, message, KEY).replace(b"7.5", value), KEY)
    with pytest.raises(RejectedError, match="malformed"):
        verified(topic, payload, KEY.verify_key, Answered)


def test_a_key_is_private_and_never_replaced(tmp_path):
    first, again = (in_process("areas-key", tmp_path / "link.key").stdout for _ in range(2))
    assert first == again != (tmp_path / "link.key").read_text()
    assert (tmp_path / "link.key").stat().st_mode & 0o777 == 0o600
    assert "cannot be written" in in_process("areas-key", tmp_path / "link.key/below").stderr


@pytest.mark.parametrize(
    ("party", "edit", "options", "fault"),
    [
        ("west", ('"west"', '"wets"'), (), "did you mean 'west'?"),
        ("west", ("^area.*", ""), (), "give area and coordinator_key"),
        ("west", ('_key = "', '_key = "x'), (), "this is not an Ed25519 key"),
        ("west", ("link.key", "../hub/link.key"), (), "two parties have the same key"),
        ("west", ("link.key", "lost.key"), (), "lost.key: the file is missing"),
        ("hub", ("^east.*", ""), (), "[area_keys] lacks east"),
        ("west", None, ("--max-iterations", 9), "only the coordinator"),
        ("hub", None, ("--max-iterations", 1001), "at most 1000"),
        ("hub", None, ("--method", "central"), "it applies only"),
    ],
)
def test_a_bad_link_is_refused_at_once(parties, party, edit, options, fault):
    if edit:
        parties.edit(f"{party}/link.toml", *edit)
    folder = parties.folder / party
    ended = in_process("areas", folder, "--link", folder / "link.toml", "--out", folder / "result", *options)
    assert (ended.returncode, (folder / "result").exists()) == (2, False)
    assert fault in ended.stderr
