"""The HTTP client, against servers on the loopback address."""

import gzip
import logging
import os
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
import trustme

from central.grid.green.upload import Destination, UploadError, parse_address
from central.system.http import NoAnswerError, ask
from central.weather.fetching import get_json
from central.weather.settings import WeatherSettings
from tests.support import ROOT
from tests.support.waiting import wait_until

OK = b"HTTP/1.1 200 OK\r\n"
EMPTY_OBJECT = OK + b"Content-Length: 2\r\n\r\n{}"


class Handler(BaseRequestHandler):
    """Writes the server's `answer`, and then its `drip` until the client hangs up."""

    def handle(self):
        server, peer = self.server, self.request
        with suppress(OSError), server.tls.wrap_socket(peer, server_side=True) if server.tls else peer as line:
            server.requests.append(line.recv(2**16))
            line.sendall(server.answer)
            while server.drip and not server.ending.wait(0.02):
                line.sendall(server.drip)
        server.hung_up.set()


@pytest.fixture
def serve(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)

    def start(answer, drip=b"", tls=None):
        server = stack.enter_context(ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.answer, server.drip, server.tls, server.requests = answer, drip, tls, []
        server.ending, server.hung_up = threading.Event(), threading.Event()
        server.host = f"127.0.0.1:{server.server_address[1]}"
        server.url = f"{'https' if tls else 'http'}://{server.host}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(server.shutdown)
        stack.callback(server.ending.set)
        return server

    with ExitStack() as stack:
        yield start


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """A server's context, from an authority that the system trusts."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    return context


def get(server, **options):
    return ask("GET", f"{server.url}/path?key=sesame", {}, **{"timeout_s": 30, "most_bytes": 1000} | options)


@pytest.mark.parametrize("secure", [False, True], ids=["http", "https"])
@pytest.mark.parametrize("start", [OK + b"Slow: ", OK + b"\r\n"], ids=["head", "body"])
def test_an_answer_that_trickles_is_hung_up_on(serve, tls, secure, start):
    server = serve(start, b".", tls if secure else None)
    with pytest.raises(NoAnswerError, match=r"^it did not answer within 1 s$"):
        get(server, timeout_s=1, most_bytes=10**6)
    assert server.hung_up.wait(10) and server.requests


def test_stopping_hangs_up(serve):
    server, stopping = serve(OK + b"Slow: ", b"."), threading.Event()
    threading.Thread(target=lambda: wait_until(lambda: server.requests) and stopping.set()).start()
    with pytest.raises(NoAnswerError):
        get(server, timeout_s=3600, stopping=stopping)
    assert server.hung_up.wait(10)


def test_a_slow_look_up_is_given_up_and_nothing_is_sent_after_it(serve, monkeypatch):
    server, found, look_up = serve(EMPTY_OBJECT), threading.Event(), socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments: found.wait(30) and look_up(*arguments))
    with pytest.raises(NoAnswerError, match=r"within 0\.2 s"):
        get(server, timeout_s=0.2)
    found.set()
    assert server.hung_up.wait(10) and not any(server.requests)


def test_an_answer_is_cut_at_the_limit_and_never_decompressed(serve):
    assert get(endless := serve(OK + b"\r\n", b"." * 600)) == (200, b"." * 1000)
    assert endless.hung_up.wait(10)
    packed = gzip.compress(b"." * 100_000)
    server = serve(OK + b"Content-Encoding: gzip\r\n\r\n" + packed)
    assert get(server) == (200, packed)
    assert b"Accept-Encoding: identity" in server.requests[0]


def test_a_redirect_is_not_followed(serve):
    elsewhere = serve(EMPTY_OBJECT)
    assert get(serve(f"HTTP/1.1 307 Moved\r\nLocation: {elsewhere.url}\r\n\r\n".encode())) == (307, b"")
    assert elsewhere.requests == []


def test_the_systems_authorities_decide(serve, tls, monkeypatch):
    server = serve(EMPTY_OBJECT, tls=tls)
    assert get(server) == (200, b"{}")
    monkeypatch.delenv("SSL_CERT_FILE")
    with pytest.raises(NoAnswerError, match=r"it cannot be reached: .*CERTIFICATE_VERIFY_FAILED"):
        get(server)


def test_only_the_weather_takes_the_environments_proxy(serve, monkeypatch):
    server, proxy = serve(EMPTY_OBJECT), serve(EMPTY_OBJECT)
    monkeypatch.setenv("http_proxy", proxy.host)
    get(server)
    assert (len(server.requests), len(proxy.requests)) == (1, 0)
    get_json(server.url, {}, WeatherSettings())
    assert (len(server.requests), len(proxy.requests)) == (1, 1)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    get_json(server.url, {}, WeatherSettings())
    assert (len(server.requests), len(proxy.requests)) == (2, 1)


def test_a_proxy_that_is_of_no_use_is_a_failure_like_any_other(serve, tls, monkeypatch):
    server, proxy = serve(EMPTY_OBJECT, tls=tls), serve(b"HTTP/1.1 403 Forbidden\r\n\r\n")
    for scheme, text in (("http", "cannot be reached: Tunnel connection failed: 403"), ("socks5", "broke off")):
        monkeypatch.setenv("https_proxy", f"{scheme}://{proxy.host}")
        with pytest.raises(NoAnswerError, match=text):
            get(server, use_proxy=True)


def test_no_address_reaches_a_log_or_an_error(serve, caplog):
    caplog.set_level(logging.INFO)
    get(serve(EMPTY_OBJECT))
    with pytest.raises(NoAnswerError, match=r"^the exchange broke off \(RemoteProtocolError\)$"):
        get(serve(b"GET /path?key=sesame HTTP/1.1\r\n\r\n"))
    assert "sesame" not in caplog.text


def test_an_upload_names_the_host_that_refuses_the_connection():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(UploadError, match=rf"^{host} cannot be reached: \[Errno \d+\] Connection refused$"):
            Destination(parse_address(f"http://{host}"), "north", "sesame").upload("{}")


def test_httpx_is_not_loaded_before_it_is_used():
    modules = "central.server.serving, central.weather.fetching, central.grid.green.upload, central.demo.market"
    program = f"import sys, {modules}; sys.exit('httpx' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
