"""What a broker may carry besides good messages."""

from datetime import timedelta

from nacl.signing import SigningKey

from protocol.envelope import FROM_ALL_GATEWAYS, seal, to_gateway
from protocol.messages import Report
from tests.support.peer import Peer
from tests.support.platforms.centre import DAY, NOW, dump, reading, report
from tests.support.waiting import wait_until


def test_bad_and_replayed_messages_change_nothing_and_stop_nobody(chain, caplog):
    with Peer(chain.broker, FROM_ALL_GATEWAYS) as tap, Peer(chain.broker, to_gateway("gw-1")) as receipts:
        chain.start_agent(step=47)
        chain.call()
        chain.readings_of(range(48, 49))
        chain.kill_agent()

        def drain():
            """The centre works in order, so this message's receipt shows that it has seen all before it."""
            marker = report()
            tap.send(*seal(marker, chain.key))
            wait_until(lambda: any(marker.id.encode() in payload for _, payload in receipts.heard), "a receipt")

        drain()
        before, replays = dump(chain.folder / "centre.db"), list(tap.heard)
        assert {topic.rsplit("/")[-1] for topic, _ in replays} >= {"acknowledgement", "report"}

        lie = Report(gateway="gw-1", issued_at=DAY.end, expires_at=DAY.end, readings=(reading("hp-1", 48, 1),))
        topic, signed = seal(lie, chain.key)
        bad = [
            (topic, b""),
            (topic, bytes(range(256))),
            (topic, b"x" * 300_000),
            (topic, signed.partition(b"\n")[2]),
            (topic.replace("report", "nonsense"), signed),
            seal(lie, SigningKey.generate()),
            seal(lie.model_copy(update={"expires_at": NOW - timedelta(hours=1)}), chain.key),
        ]
        for packet in (*bad, *reversed(replays)):
            tap.send(*packet)
        drain()

    assert dump(chain.folder / "centre.db") == before
    assert caplog.text.count("ignored a message") == len(bad)
    chain.start_agent(step=52)
    chain.wait_until_released()
    assert all(each.mean_power_w for each in chain.readings_of(range(53, 54)))
