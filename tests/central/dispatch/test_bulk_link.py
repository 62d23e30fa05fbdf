import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from central.dispatch.mqtt import frames
from central.dispatch.mqtt.bulk_link import BulkLink
from protocol.link import BrokerSettings
from tests.support.brokers import Broker
from tests.support.waiting import wait_until


@given(st.lists(st.integers(0, 400), max_size=8), st.integers(1, 500))
def test_a_stream_splits_alike_however_it_is_cut_and_long_bodies_are_cut_short(lengths, chunk):
    bodies = [bytes([200 + number]) * length for number, length in enumerate(lengths)]
    stream, splitter = b"".join(frames.frame(3, body, 2) for body in bodies), frames.Splitter(200)
    packets = [each for at in range(0, len(stream), chunk) for each in splitter.split(stream[at : at + chunk])]
    assert packets == [(3, 2, body[:200]) for body in bodies]


def test_a_malformed_length_is_an_error():
    with pytest.raises(ValueError, match="length"):
        list(frames.Splitter(200).split(b"\x30\xff\xff\xff\xff\x01"))


@pytest.mark.parametrize("tls", [False, True])
def test_a_burst_larger_than_the_sockets_buffers_arrives_whole_and_in_order(tmp_path, tls):
    authority, options = trustme.CA(), ["allow_anonymous true", "max_queued_messages 10000"]
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    sent = [b"%d" % number * (1 if number % 50 else 50_000) for number in range(2000)]
    with Broker(tmp_path / "broker", "mosquitto", options + [f"certfile {pem}", f"keyfile {pem}"] * tls) as broker:
        heard, address = [], BrokerSettings(port=broker.port, tls=tls, ca_file=tmp_path / "ca.pem" if tls else None)
        trunk = BulkLink(address, "test/+", lambda _, payload: heard.append(payload), lambda: None)
        trunk.start()
        try:
            assert trunk.wait_until_ready(30)
            assert all(trunk.publish("test/a", payload) for payload in sent)
            wait_until(lambda: len(heard) == len(sent) and trunk.backlog == 0)
        finally:
            trunk.stop()
    assert heard == sent
    assert not trunk.publish("test/a", b"too late")
