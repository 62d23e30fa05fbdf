"""The service's link on both brokers: logins, access rules, revocation and restarts."""

import socket

import psutil
import pytest

from central.assets.kinds import AssetKind
from central.market.party import COMMAND_LINE
from central.operations import gateways
from central.server.link import running_link
from protocol.envelope import follow, seal, to_gateway
from protocol.faults import InputError
from protocol.keys import public_key_text
from protocol.messages import Forecast, Handover, Schedule
from tests.support.brokers import KINDS
from tests.support.peer import Peer
from tests.support.platforms.centre import DAY, KEYS, NOW, ODD, answer
from tests.support.platforms.linked import Linked, block, make_platform
from tests.support.waiting import wait_until

# What means something in a topic, a NATS subject, a password file or a configuration file.
ODDER = '$x: *> "%u\\' + ODD


@pytest.fixture(params=KINDS)
def start(request, tmp_path):
    return lambda settings="": Linked(tmp_path / "a platform", request.param, settings)


def test_a_login_reaches_only_its_own_topics(start):
    with start() as centre:
        own, other = centre.enrol(ODDER, "gw-2")
        centre.dispatcher.dispatch(DAY, block(ODDER, [70]) + block("gw-2", [70]))
        assert wait_until(lambda: own.heard(Schedule))[0].calls[0].asset == f"pump of {ODDER}"
        (schedule,) = wait_until(lambda: other.heard(Schedule))

        # Rightly signed, so that only the broker stands in their way.
        own.link.publish(*seal(answer(schedule), other.key))
        own.link.publish(other.packets[0][0], b"garbage", retain=True)
        own.deliver(own.report())
        other.deliver(other.report())
        assert centre.store.schedules.is_acknowledged("gw-2", NOW) is False
        assert other.heard(Schedule) == [schedule]

        for wide in (to_gateway("gw-2"), "#", "flexclear/v1/up/#", "$MQTT/#"):
            own.connect(wide)
            wait_until(lambda: own.link.is_ready or own.link.trouble, "the broker's answer")
            other.deliver(other.report())
            assert not [topic for topic, payload in own.packets if b"gw-2" in topic.encode() + payload]

        for wrong in ({"password": other.enrolment.password}, {"username": None, "password": None}):
            own.connect(**wrong)
            own.wait_until_refused()


def test_a_revoked_gateway_hears_the_cancellation_and_then_loses_its_login(start):
    with start("revocation_grace_s = 1") as centre:
        gone, staying = centre.enrol("gone", "staying")
        centre.dispatcher.dispatch(DAY, block("gone", [70]))
        wait_until(lambda: gone.heard(Schedule))
        gateways.revoke(*centre.desk, "gone")
        gone.wait_until_refused()
        assert gone.heard(Schedule)[-1].calls == ()
        assert centre.dispatcher.dispatch(DAY, block("gone", [70])) == []
        staying.deliver(staying.report())
        assert (staying.link.connections, centre.dispatcher.counters["connections"]) == (1, 1)


def test_a_new_enrolment_ends_the_old_login(start):
    with start() as centre:
        (old,) = centre.enrol("gw-1")
        (new,) = centre.enrol("gw-1")
        old.wait_until_refused()
        new.deliver(new.report())


def test_a_broker_that_restarts_empty_gets_everything_back_under_the_newest_key(start):
    with start() as centre:
        (gateway,) = centre.enrol("gw-1")
        gateway.link.stop()
        (schedule,) = centre.dispatcher.dispatch(DAY, block("gw-1", [70]))
        centre.store.schedules.acknowledge(answer(schedule))
        centre.dispatcher.send_forecast(DAY.start, [1.26, float("nan")], [-3, 500])
        gateways.rotate_centre_key(*centre.desk)
        newest = gateways.rotate_centre_key(*centre.desk)
        wait_until(lambda: centre.dispatcher.counters["handovers_sent"])

        centre.clock.moment = DAY.start
        if centre.kind == "embedded":
            (server,) = [each for each in psutil.Process().children() if each.cwd() == str(centre.folder / "broker")]
            server.kill()
        else:
            centre.mosquitto.process.kill()
            wait_until(lambda: centre.dispatcher.connected_since is None)
            centre.start_mosquitto()
        wait_until(lambda: centre.dispatcher.connected_since == DAY.start, "the new connection")

        gateway.connect()
        wait_until(lambda: len({topic for topic, _ in gateway.packets}) == 3, "all three retained messages")
        handover = next(payload for topic, payload in gateway.packets if topic.endswith(Handover.kind))
        assert follow(gateway.enrolment.centre_public_key, handover) == newest
        gateway.enrolment = gateway.enrolment.model_copy(update={"centre_public_key": newest})
        forecast = gateway.heard(Forecast)[0]
        assert gateway.heard(Schedule)[0] == schedule
        assert (forecast.temperature_c, forecast.irradiance_w_m2) == ((1.3, None), (None, 500))


def test_a_gateway_that_enrols_late_gets_its_calls_and_the_forecast(tmp_path):
    with Linked(tmp_path) as centre:
        centre.store.fleet.add_gateway("late")
        centre.store.fleet.put_asset("pump of late", "late", AssetKind.HEAT_PUMP)
        (schedule,) = centre.dispatcher.dispatch(DAY, block("late", [70]))
        centre.dispatcher.send_forecast(DAY.start, [1], [0])
        (late,) = centre.enrol("late")
        assert wait_until(lambda: late.heard(Schedule))[0] == schedule
        assert wait_until(lambda: late.heard(Forecast))[0].start == DAY.start


def test_a_flood_costs_its_sender_the_login_and_the_log_only_a_few_lines(start, caplog):
    with start("limits = { messages_per_s = 1, burst_messages = 100, bar_after_dropped = 100 }") as centre:
        flooding, quiet = centre.enrol("flooding", "quiet")
        topic, _ = seal(flooding.report(), flooding.key)
        for number in range(600):
            flooding.link.publish(topic, b"garbage %d" % number)
        quiet.deliver(quiet.report())
        flooding.wait_until_refused()
        counters = centre.dispatcher.counters
        assert counters["gateways_barred"] == 1
        # The quiet one was served while the flood's lane was still full.
        assert counters["messages_rejected"] < 100 + 256
        assert caplog.text.count("ignored a message") <= 10


def test_a_taken_port_is_bad_input(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        make_platform(tmp_path, f"port = {taken.getsockname()[1]}") as platform,
        pytest.raises(InputError, match=r"platform.toml: port \d+ is taken"),
        running_link(platform),
    ):
        pass


@pytest.mark.parametrize("key", ["centre.key", "logins.key"])
def test_a_missing_key_is_not_made_anew(tmp_path, key):
    with make_platform(tmp_path) as platform:
        (tmp_path / key).unlink()
        with pytest.raises(InputError, match=f"{key}: the key is missing"), running_link(platform):
            pass


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_an_anonymous_broker_needs_no_login(tmp_path, broker):
    with make_platform(tmp_path, f"anonymous = true\nexternal.port = {broker.port}") as platform:
        enrolment = gateways.register_key(platform, COMMAND_LINE, "gw-1", public_key_text(KEYS["gw-1"]))
        assert (enrolment.broker_port, enrolment.username, enrolment.password) == (broker.port, None, None)
        with running_link(platform) as dispatcher, Peer(broker, to_gateway("gw-1")) as gateway:
            dispatcher.dispatch(DAY, [])
            assert wait_until(lambda: gateway.heard)[0][0].endswith("schedule")
