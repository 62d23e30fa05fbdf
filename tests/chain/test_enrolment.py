"""`flexclear-edge enrol` against the real API, and the agent that it sets up."""

import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme
from typer.testing import CliRunner

from central.assets.kinds import AssetKind
from central.operations import gateways
from central.system.child import Child, stop_all
from central.web.http.server import serving_http
from edge_agent.cli.app import app
from edge_agent.config.enrolled import with_enrolment
from edge_agent.config.settings import load_config
from protocol.clock import SystemClock
from protocol.faults import InputError
from protocol.keys import public_key_text, read_key_file
from tests.support.platforms.linked import Linked, block
from tests.support.waiting import free_port, wait_until

AGENT = """
gateway = "{name}"
key_file = "gateway.key"
store = "agent.db"
timing = {{ control_interval_s = 0.2, resend_interval_s = 0.5, trust_system_clock = true }}
[[assets]]
name = "pump of gw 1.ä"
kind = "heat_pump"
rated_kw = 4.0
device = {{ profile = "waveshare-relay", host = "127.0.0.1", port = {port}, unit = 2 }}
meter = {{ profile = "eastron-sdm630", host = "127.0.0.1", port = {port}, unit = 3 }}
"""
NAME = "gw 1.ä"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "agent.toml").write_text(AGENT.format(name=NAME, port=free_port()), encoding="utf-8")
    return tmp_path / "agent.toml"


def enrol(config, url, code, *options):
    return CliRunner().invoke(app, ["enrol", str(config), "--url", url, "--code", code, *map(str, options)])


def serve(centre):
    return centre.enter_context(serving_http(centre.platform, 0, dict, dict))


def test_an_agent_enrols_with_tls_gets_a_new_key_and_follows_rotations_that_it_missed(
    tmp_path, config, start_simulator
):
    simulator = start_simulator("heat_pumps = [{ unit = 2, meter_unit = 3, rated_kw = 4 }]")
    config.write_text(AGENT.format(name=NAME, port=simulator.port), encoding="utf-8")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca_file := tmp_path / "http-ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "http.pem")
    https = f'resend_interval_s = 3600\n[http]\ntls_certificate = "{pem}"\ntls_key = "{pem}"'
    with Linked(tmp_path / "platform", "mosquitto", https, SystemClock()) as centre:
        url, code = serve(centre), gateways.invite(*centre.desk, NAME).code
        assert "--ca-file" in enrol(config, url, code).stderr
        assert enrol(config, url, code, "--ca-file", ca_file).exit_code == 0
        assert (tmp_path / "agent.db.enrolment").stat().st_mode & 0o777 == 0o600

        old_key, code = (tmp_path / "gateway.key").read_text(), gateways.invite(*centre.desk, NAME).code
        assert enrol(config, url, code, "--ca-file", ca_file, "--new-key").exit_code == 0
        assert (tmp_path / "gateway.key").read_text() != old_key

        centre.store.fleet.put_asset(f"pump of {NAME}", NAME, AssetKind.HEAT_PUMP)
        gateways.rotate_centre_key(*centre.desk)
        gateways.rotate_centre_key(*centre.desk)
        agent = Child("the agent", [sys.executable, "-m", "edge_agent", "run", config], tmp_path / "agent.log")
        centre.callback(lambda: print(agent.output()))  # shown if the test failed
        centre.callback(stop_all, [agent])
        day = centre.platform.today().shifted(2)
        for step in (10, 20):
            centre.dispatcher.dispatch(day, block(NAME, [step]))
            wait_until(lambda: centre.store.schedules.calls(day.start, day.end)[0].accepted, "the acknowledgement")
            newest = gateways.rotate_centre_key(*centre.desk)
            wait_until(lambda key=newest: key in (tmp_path / "agent.db.centre-key").read_text(), "the new key")
        assert NAME in centre.store.fleet.last_heard()


def test_a_wrong_code_name_or_disk_changes_nothing_and_the_command_can_be_repeated(tmp_path, config, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with Linked(tmp_path / "platform") as centre:
        url = serve(centre)
        wrong = enrol(config, url, "AAAA-BBBB")
        assert (wrong.exit_code, "wrong, used or expired" in wrong.stderr) == (2, True)
        assert (
            "the code is for gateway 'other'" in enrol(config, url, gateways.invite(*centre.desk, "other").code).stderr
        )
        with pytest.raises(InputError, match="not enrolled"):
            with_enrolment(load_config(config), config)

        old_key, code = (tmp_path / "gateway.key").read_text(), gateways.invite(*centre.desk, NAME).code
        with monkeypatch.context() as patch:
            patch.setattr("edge_agent.cli.enrol._keep", full)
            assert "No space left" in str(enrol(config, url, code, "--new-key").exception)
        assert (tmp_path / "gateway.key").read_text() == old_key
        assert enrol(config, url, code, "--new-key").exit_code == 0
        assert centre.store.fleet.named(NAME).public_key == public_key_text(read_key_file(tmp_path / "gateway.key"))

    assert with_enrolment(load_config(config), config).broker.port == centre.port
    config.write_text('broker.host = "127.0.0.2"' + config.read_text(encoding="utf-8"), encoding="utf-8")
    broker = with_enrolment(load_config(config), config).broker
    assert (broker.host, broker.port, broker.username) == ("127.0.0.2", 1883, "gw%201%2E%C3%A4")


@pytest.mark.parametrize(
    ("url", "reason"),
    [("http://platform.invalid", "--allow-plain-http"), ("platform", "write https://"), ("https://a:b", "write https")],
)
def test_an_unsafe_or_malformed_address_is_refused_before_anything_is_sent(config, monkeypatch, url, reason):
    monkeypatch.setattr("http.client.HTTPConnection.request", lambda *_: pytest.fail("a request was made"))
    refused = enrol(config, url, "AAAA")
    assert (refused.exit_code, reason in refused.stderr) == (2, True)
    assert list(config.parent.iterdir()) == [config]


def test_a_redirect_is_not_followed(config):
    asked = []

    class Redirecting(BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Redirecting) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        refused = enrol(config, f"http://127.0.0.1:{server.server_port}", "AAAA")
        server.shutdown()
    assert (refused.exit_code, "redirects to '/elsewhere'" in refused.stderr, len(asked)) == (2, True, 1)
