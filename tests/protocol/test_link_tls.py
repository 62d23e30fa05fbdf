"""TLS and logins, against a real Mosquitto."""

import shutil
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from protocol.faults import InputError
from protocol.link import BrokerSettings, Link
from protocol.settings import read_settings
from tests.support.brokers import Broker
from tests.support.waiting import wait_until

NOW = datetime.now(UTC)
CLIENT = {"certificate_file": "client.pem", "key_file": "client.key"}
STRANGER = {"certificate_file": "stranger.pem", "key_file": "stranger.key"}


def save(issued, stem):
    issued.cert_chain_pems[0].write_to_path(stem.with_suffix(".pem"))
    issued.private_key_pem.write_to_path(stem.with_suffix(".key"))


@pytest.fixture
def authority(tmp_path):
    ours, other = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(tmp_path / "ca.pem")
    other.cert_pem.write_to_path(tmp_path / "other-ca.pem")
    save(ours.issue_cert("gw-1", common_name="gw-1"), tmp_path / "client")
    save(other.issue_cert("gw-1"), tmp_path / "stranger")
    return ours


@pytest.fixture
def connect(tmp_path, authority):
    """Starts a broker with TLS and a link to it. Returns the link, once it is up or has failed, and what it hears."""
    with ExitStack() as stack:

        def start(options=("allow_anonymous true",), name="127.0.0.1", validity=None, **settings):
            save(authority.issue_cert(name, **validity or {}), tmp_path / "server")
            files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
            lines = [*options, *(f"{option} {tmp_path / file}" for option, file in files.items())]
            broker = stack.enter_context(Broker(tmp_path / "broker", "mosquitto", lines))
            chosen = BrokerSettings(**{"port": broker.port, "tls": True, "ca_file": "ca.pem"} | settings)
            heard = []
            link = Link(chosen.relative_to(tmp_path), "test/+", lambda _, payload: heard.append(payload), lambda: None)
            link.start()
            stack.callback(link.stop)
            wait_until(lambda: link.is_ready or link.trouble)
            return link, heard

        yield start


def test_messages_of_any_size_pass_in_order(connect):
    link, heard = connect()
    sent = [bytes([number]) * number**2 * 20 for number in range(1, 100)]
    assert all(link.publish("test/a", payload) for payload in sent)
    wait_until(lambda: len(heard) == len(sent))
    assert heard == sent


def test_without_a_ca_file_the_systems_authorities_count(connect, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert connect(ca_file=None)[0].is_ready


def test_the_systems_authorities_may_be_a_folder_of_hashed_names(connect, tmp_path, monkeypatch):
    (folder := tmp_path / "certs").mkdir()
    shutil.copy(tmp_path / "ca.pem", folder)
    subprocess.run(["openssl", "rehash", folder], check=True)
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(folder))
    assert connect(ca_file=None)[0].is_ready


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ca_file": "other-ca.pem"}, "set broker.ca_file to the authority"),
        ({"ca_file": None}, "set broker.ca_file to the authority"),
        ({"name": "broker.example"}, "not valid for '127.0.0.1': set broker.host"),
        ({"validity": {"not_before": NOW + timedelta(days=2)}}, "not yet valid: this machine's clock says"),
        ({"validity": {"not_after": NOW - timedelta(days=2)}}, "has expired: this machine's clock says"),
        ({"tls": False, "ca_file": None}, "it may want TLS"),
    ],
)
def test_a_broker_that_cannot_be_verified_is_not_used_and_the_log_says_why(connect, caplog, changes, words):
    link, _ = connect(**changes)
    assert not link.is_ready
    assert words in caplog.text


def test_tls_never_falls_back_to_a_plain_port(broker, authority, tmp_path):
    link = Link(BrokerSettings(port=broker.port, tls=True, ca_file=tmp_path / "ca.pem"), "test/+", print, print)
    link.start()
    try:
        assert "TLS" in wait_until(lambda: link.trouble)
    finally:
        link.stop()


@pytest.mark.parametrize(("identity", "admitted"), [(CLIENT, True), ({}, False), (STRANGER, False)])
def test_a_broker_can_require_a_client_certificate(connect, caplog, identity, admitted):
    link, _ = connect(["require_certificate true", "use_identity_as_username true"], **identity)
    assert link.is_ready == admitted
    assert ("client certificate" in caplog.text) != admitted


@pytest.mark.parametrize(("password", "admitted"), [("sesame ö", True), ("barley", False)])
def test_the_password_can_come_from_a_file(connect, tmp_path, caplog, password, admitted):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("Mosquitto is not installed")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "gw-1", "sesame ö"], check=True)
    (tmp_path / "password").write_text(f"{password}\n", encoding="utf-8")
    link, _ = connect([f"password_file {tmp_path / 'users'}"], username="gw-1", password_file="password")
    assert link.is_ready == admitted
    assert ("refused the connection: Not authorized" in caplog.text) != admitted
    assert password not in caplog.text


@pytest.mark.parametrize(
    ("files", "faults"),
    [
        ({"ca_file": "nowhere.pem"}, {"nowhere.pem": "is missing"}),
        ({"ca_file": "client.key"}, {"client.key": "no certificate in it"}),
        (CLIENT | {"certificate_file": "empty"}, {"empty": "no certificate in it"}),
        (CLIENT | {"key_file": "ca.pem"}, {"ca.pem": "no private key in it"}),
        (CLIENT | {"key_file": "stranger.key"}, {"stranger.key": "not the key of"}),
        (CLIENT | {"key_file": "locked.key"}, {"locked.key": "is encrypted"}),
        ({"password_file": "empty", "ca_file": "folder"}, {"empty": "on one line", "folder": "cannot be read"}),
    ],
)
def test_a_file_of_no_use_is_named_with_the_fix(tmp_path, authority, files, faults):
    (tmp_path / "empty").touch()
    (tmp_path / "folder").mkdir()
    key = serialization.load_pem_private_key((tmp_path / "client.key").read_bytes(), None)
    locked = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"x")
    (tmp_path / "locked.key").write_bytes(key.private_bytes(*locked))
    with pytest.raises(InputError) as refusal:
        Link(BrokerSettings(tls=True, username="gw-1", **files).relative_to(tmp_path), "test/+", print, print)
    assert [fault.file for fault in refusal.value.faults] == [tmp_path / name for name in faults]
    assert all(faults[fault.file.name] in fault.message for fault in refusal.value.faults)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('ca_file = "ca.pem"', "add tls = true"),
        ('tls = true\nkey_file = "a"', "go together"),
        ('username = "a"\npassword = "b"\npassword_file = "c"', "remove one"),
        ('password_file = "c"', "needs a username"),
        ('host = "mqtts://broker.example"', "write only its name"),
        ('host = "broker.example:8883"', "write only its name"),
        ("tls = true\ninsecure = true", "no such setting"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(tmp_path, text, words):
    (tmp_path / "broker.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_settings(tmp_path / "broker.toml", BrokerSettings)


def test_the_default_port_follows_tls_and_an_absolute_path_stays():
    assert [BrokerSettings(**given).port for given in ({}, {"tls": True}, {"tls": True, "port": 1})] == [1883, 8883, 1]
    settings = BrokerSettings(tls=True, ca_file="/ca.pem", **CLIENT).relative_to(Path("/site"))
    assert (settings.ca_file, settings.key_file) == (Path("/ca.pem"), Path("/site/client.key"))


@pytest.mark.parametrize(("host", "is_warned"), [("127.example.invalid", True), ("127.0.0.2", False)])
def test_a_password_without_tls_is_warned_of_unless_it_stays_on_this_machine(monkeypatch, caplog, host, is_warned):
    monkeypatch.setattr(Link, "_keep_up", lambda _: None)
    Link(BrokerSettings(host=host, username="a", password="b"), "topic", lambda *_: None, lambda: None).start()
    assert ("unencrypted" in caplog.text) is is_warned
