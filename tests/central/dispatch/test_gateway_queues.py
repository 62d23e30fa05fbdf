from central.dispatch.counters import Counters
from central.dispatch.mqtt.gateway_queues import STRANGERS, GatewayQueues
from central.dispatch.settings import Limits


class Rig:
    def __init__(self, **limits):
        self.now_s = 0.0
        self.tally = Counters(lambda: self.now_s)
        self.lanes = GatewayQueues(Limits(**limits), self.tally, lambda: self.now_s)

    def put(self, gateway, numbers, size=0):
        for number in numbers:
            self.lanes.put(gateway, (gateway, b"%d" % number + bytes(size)))

    def take(self, most=10**6):
        return [topic for topic, _ in self.lanes.take(most, 0)]


def test_a_late_message_waits_for_one_of_each_lane_at_most():
    rig = Rig()
    rig.put("flood", range(10_000))
    rig.put("quiet", [0])
    assert rig.take(3) == ["flood", "quiet", "flood"]
    assert rig.tally.counts()["messages_dropped"] == 10_000 - 256


def test_a_weeks_backlog_passes_at_once():
    rig, taken = Rig(), []
    for first in range(0, 7 * 96, 32):
        rig.put("gw", range(first, first + 32), size=600)
        taken += rig.take()
    assert len(taken) == 7 * 96


def test_beyond_the_burst_messages_wait_for_the_rate_and_large_ones_count_more():
    rig = Rig(burst_messages=100, messages_per_s=10)
    rig.put("gw", range(100), size=5000)
    assert len(rig.take()) == 50
    rig.now_s += 1
    assert len(rig.take()) == 5
    assert rig.tally.counts()["messages_dropped"] == 0


def test_a_resend_of_what_still_waits_takes_no_place():
    rig = Rig()
    rig.put("gw", [1, 2] * 1000)
    assert len(rig.take()) == 2


def test_memory_is_bounded_and_a_crowd_leaves_room_for_a_quiet_gateway():
    rig = Rig()
    for number in range(60):
        rig.put(f"gw-{number}", range(4), size=250_000)
    rig.put("quiet", [0])
    taken = rig.take()
    assert "quiet" in taken
    assert len(taken) < 180


def test_a_bar_ends_and_never_falls_on_strangers():
    rig = Rig(bar_after_dropped=10, bar_s=300)
    for lane in ("gw", STRANGERS):
        rig.put(lane, range(300))
    assert rig.lanes.barred() == {"gw"}
    rig.now_s += 301
    assert rig.lanes.barred() == set()


def test_the_log_is_bounded_for_each_source_and_in_all(caplog):
    rig = Rig()
    for source in ["loud"] * 1000 + [f"gw-{number}" for number in range(1000)]:
        rig.tally.warn(source, "%s", source)
    assert (caplog.messages.count("loud"), len(caplog.messages)) == (10, 100)
    rig.now_s += 60
    rig.tally.warn("loud", "again")
    assert caplog.messages[100:] == ["1900 more warnings about messages were left out of this log", "again"]
